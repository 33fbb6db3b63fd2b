import { createHash } from 'node:crypto';
import { checkAbortSignal } from '../../base/abort.js';
import { now, Timer } from '../../base/timers.js';
import { type Bus, DBusError, NameFlags, RequestNameReply } from '../../index.js';
import { addCleanup, type Cleanup, unlessDisconnected } from '../shared/cleanup.js';

const POLL_INTERVAL = 10;

/** The mutex is held for a few calls, so a holder that takes longer has probably been suspended. */
const LONGEST_WAIT = 5000;

/**
 * Makes the programs that use this library take turns at changing one item. KeePassXC 2.7.4 crashes if two of them
 * delete the same item. The mutex is a name on the bus, so it is freed when its holder dies.
 *
 * It is advisory: a change goes ahead without it after `LONGEST_WAIT`, or in a sandbox that forbids owning the name.
 */
export class ItemMutex {
  readonly #bus: Bus;
  readonly #name: string;
  readonly #signal: AbortSignal;
  #held: Cleanup | undefined;

  constructor(bus: Bus, key: string, signal: AbortSignal) {
    this.#bus = bus;
    this.#name = `dbus_rx.secrets.Item_${createHash('sha256').update(key).digest('hex').slice(0, 32)}`;
    this.#signal = signal;
  }

  async acquire(): Promise<void> {
    // The bus's own queue would not do, since several holders can be on one connection.
    for (const deadline = now() + LONGEST_WAIT; now() < deadline;) {
      checkAbortSignal(this.#signal);
      const reply = await this.#bus.daemon.RequestName(this.#name, NameFlags.DoNotQueue).catch(ignoreRefusal);
      if (reply === undefined) return;
      if (reply === RequestNameReply.PrimaryOwner) {
        this.#held = addCleanup(this.#bus, () => this.#bus.releaseName(this.#name));
        return;
      }
      await new Promise<void>((resolve) => new Timer(POLL_INTERVAL, resolve));
    }
  }

  async release(): Promise<void> {
    if (this.#held !== undefined) await unlessDisconnected(this.#bus, this.#held.run());
  }
}

function ignoreRefusal(error: unknown): undefined {
  if (!(error instanceof DBusError)) throw error;
}
