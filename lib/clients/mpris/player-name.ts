import type { Report } from '../../base/report.js';
import type { Subscription } from '../../base/rx.js';
import { type Bus, CallTimeoutError, ConnectionClosedError, NameTakenError } from '../../index.js';
import { unlessDisconnected } from '../shared/cleanup.js';
import { NAMESPACE } from './interfaces.js';

/** The bus name of a served player. If the wanted name is taken, it gets a suffix such as `.instance1234`. */
export class PlayerName {
  readonly #bus: Bus;
  readonly #wanted: string;
  readonly #report: Report;
  #attempt = 0;
  #watch: Subscription | undefined;
  #isReleased = false;

  constructor(bus: Bus, wanted: string, report: Report) {
    this.#report = report;
    this.#bus = bus;
    this.#wanted = wanted;
  }

  /** The name without the namespace. In sandboxes several programs have one process id, so a counter may follow it. */
  get short(): string {
    if (this.#attempt === 0) return this.#wanted;
    return `${this.#wanted}.instance${process.pid}${this.#attempt > 1 ? `_${this.#attempt}` : ''}`;
  }

  get #full(): string {
    return `${NAMESPACE}.${this.short}`;
  }

  /** Requests the first name that is free. If another program has that name after a reconnection, it requests the next. */
  async request(): Promise<void> {
    this.#watch?.unsubscribe();
    try {
      await this.#bus.requestName(this.#full);
    } catch (error) {
      // The caller's timeout may be longer than that of a call.
      if (error instanceof CallTimeoutError && !this.#isReleased) return this.request();
      if (!(error instanceof NameTakenError) || this.#isReleased) throw error;
      // The connection would otherwise go on asking for a name that we once had.
      if (this.#watch) void this.#releaseName();
      this.#attempt++;
      return this.request();
    }
    this.#watchOwner();
  }

  /** Releases the name, even if its request is still pending. */
  async release(): Promise<void> {
    this.#isReleased = true;
    this.#watch?.unsubscribe();
    await unlessDisconnected(this.#bus, this.#releaseName());
  }

  #releaseName(): Promise<unknown> {
    return this.#bus.releaseName(this.#full).catch(() => undefined);
  }

  #watchOwner(): void {
    if (this.#isReleased) return;
    const next = (owner: string | undefined): void => {
      if (owner === undefined || owner === this.#bus.uniqueName) return;
      this.request().catch((error: unknown) => {
        if (error instanceof ConnectionClosedError) this.#watchOwner();
        else if (!this.#isReleased) this.#report(error);
      });
    };
    this.#watch = this.#bus.watchName(this.#full).subscribe({ next, error: () => undefined });
  }
}
