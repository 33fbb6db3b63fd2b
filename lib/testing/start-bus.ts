import { rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkChoice, checkKeys } from '../base/options.js';
import { Acceptor } from '../transport/acceptor.js';
import { escapeValue } from '../transport/address.js';
import { spawnDaemon } from './spawn-daemon.js';
import { handleBusCall } from './bus-methods.js';
import { Router } from './router.js';

export interface TestBusOptions {
  /** `'embedded'`, the default, runs in this process and needs nothing installed. `'dbus-daemon'` starts the real one. */
  readonly engine?: 'embedded' | 'dbus-daemon' | undefined;
  /** The path of its socket: one in a new temporary folder unless given. Use it again to test a restart. */
  readonly socket?: string | undefined;
  /** Makes the embedded bus pass file descriptors and know process IDs, which needs `koffi`. dbus-daemon always does. */
  readonly unixFds?: boolean | undefined;
}

/** A private bus for tests, which only its owner can reach. */
export interface TestBus extends AsyncDisposable {
  /** Pass it to `connect`, or to another program as `DBUS_SESSION_BUS_ADDRESS`. */
  readonly address: string;
  /** Disconnects every client and removes the socket. It can be called again. */
  close(): Promise<void>;
}

async function startEmbedded(
  listen: string,
  unixFds: boolean,
): Promise<{ address: string; stop: () => Promise<void> }> {
  const router: Router = new Router((client, call) => handleBusCall(router, client, call));
  const acceptor = await Acceptor.start(listen, { auth: ['EXTERNAL'], timeout: 30_000, unixFds }, (accepted) =>
    router.accept(accepted),
  );
  return { address: acceptor.address, stop: () => (acceptor.close(), router.close()) };
}

/**
 * Starts a private bus. It is for tests: it has no policy, and does not start services.
 *
 * @example
 * await using testBus = await startBus();
 * await using bus = await connect(testBus.address);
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
