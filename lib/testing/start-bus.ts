import { rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkChoice, checkKeys } from '../base/options.js';
import { Acceptor } from '../transport/acceptor.js';
import { escapeValue } from '../transport/address.js';
import { type RunningBus, spawnDaemon } from './spawn-daemon.js';
import { handleBusCall } from './bus-methods.js';
import { Router } from './router.js';

/** The options of `startBus`. */
export interface TestBusOptions {
  /** `'embedded'`, the default, runs in this process. `'dbus-daemon'` starts the real bus, which must be installed. */
  readonly engine?: 'embedded' | 'dbus-daemon' | undefined;
  /** The path of the socket, by default in a new temporary folder. To test a restart, use the same path again. */
  readonly socket?: string | undefined;
  /** Lets the embedded bus pass file descriptors and report process IDs, as dbus-daemon does. Needs `koffi`. */
  readonly unixFds?: boolean | undefined;
}

/** A private bus for tests. Only the user who started it can connect. `await using` closes it. */
export interface TestBus extends AsyncDisposable {
  /** The address to pass to `connect`, or to another program as `DBUS_SESSION_BUS_ADDRESS`. */
  readonly address: string;
  /** Disconnects every client and removes the socket. Calling it again does nothing more. */
  close(): Promise<void>;
}

async function startEmbedded(listen: string, unixFds: boolean): Promise<RunningBus> {
  const router = new Router(handleBusCall);
  const acceptor = await Acceptor.start(listen, { auth: ['EXTERNAL'], timeout: 30_000, unixFds }, (accepted) =>
    router.accept(accepted),
  );
  const stop = (): Promise<void> => {
    acceptor.close();
    return router.close();
  };
  return { address: acceptor.address, stop };
}

/**
 * Starts a private bus for tests. The bus has no security policy, and does not activate services.
 *
 * The embedded bus implements `Hello`, names with their queues and flags, match rules, routing, the bus's own signals
 * and monitoring. It fills in each message's sender, and fails the pending calls to a client that disconnects. As on
 * dbus-daemon, any message to a name without an owner gets an error. A unique name such as `:1`, which the
 * specification forbids, may be a destination or appear in a rule. Any other malformed destination disconnects the
 * sender.
 *
 * Unlike dbus-daemon, it has no limit on rules or pending calls, refuses `eavesdrop='true'`, and disconnects a client
 * that gives a name such as `:1` as the sender of its own message.
 *
 * @example
 * const testBus = await startBus();
 * const bus = await connect(testBus.address);
 */
export async function startBus(options: TestBusOptions = {}): Promise<TestBus> {
  checkKeys(options, ['engine', 'socket', 'unixFds'], 'startBus options');
  const engine = checkChoice(options.engine ?? 'embedded', ['embedded', 'dbus-daemon'], 'engine');
  const folder = await mkdtemp(join(tmpdir(), 'dbus-rx-'));
  const removeFolder = (): void => {
    process.off('exit', removeFolder);
    rmSync(folder, { recursive: true, force: true });
  };
  process.on('exit', removeFolder);
  try {
    const listen = `unix:path=${escapeValue(options.socket ?? join(folder, 'bus'))}`;
    const { address, stop } = await (engine === 'embedded'
      ? startEmbedded(listen, options.unixFds === true)
      : spawnDaemon(folder, listen));
    let closed: Promise<void> | undefined;
    const close = (): Promise<void> => (closed ??= stop().finally(removeFolder));
    return { address, close, [Symbol.asyncDispose]: close };
  } catch (error) {
    removeFolder();
    throw error;
  }
}
