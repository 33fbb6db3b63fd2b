import { type WaitOptions, withTimeout } from '../base/timeout.js';
import { ConnectError, MarshalError } from '../errors.js';
import type { Connection } from './connection.js';
import { Handle } from './handle.js';

type Connect = (signal: AbortSignal) => Promise<Connection>;

/** A connection for the `shared` option, which may still be connecting. */
interface SharedConnection {
  /** The connection's settings as JSON. Every later caller must ask for the same settings. */
  readonly settings: string;
  readonly connection: Promise<Connection>;
  /** Aborts the attempt to connect. */
  readonly controller: AbortController;
  /** How many callers are waiting for `connection`. */
  waiting: number;
}

const byAddress = new Map<string, SharedConnection>();

function startConnecting(address: string, settings: string, connect: Connect): SharedConnection {
  const controller = new AbortController();
  const shared = { settings, connection: connect(controller.signal), controller, waiting: 0 };
  const forget = (): void => {
    if (byAddress.get(address) === shared) byAddress.delete(address);
  };
  controller.signal.addEventListener('abort', forget);
  shared.connection.then((connection) => {
    controller.signal.removeEventListener('abort', forget);
    connection.lifetime.onEnd(forget);
  }, forget);
  byAddress.set(address, shared);
  return shared;
}

/** Stops connecting, because every caller has given up. A connection that opened anyway is closed if it is unused. */
function abandon(shared: SharedConnection): void {
  shared.controller.abort();
  shared.connection.then(
    (connection) => (connection.handles.isEmpty && shared.waiting === 0 ? connection.close() : undefined),
    () => undefined,
  );
}

/** Returns a new handle on the shared connection to an address. Each caller waits with its own timeout and signal. */
export async function joinShared(
  address: string,
  settings: string,
  wait: WaitOptions,
  connect: Connect,
): Promise<Handle> {
  const shared = byAddress.get(address) ?? startConnecting(address, settings, connect);
  if (shared.settings !== settings) {
    throw new MarshalError(`shared: the connection to ${address} is open with other options: ${shared.settings}`);
  }
  const timedOut = (): Error => new ConnectError(`cannot connect to ${address}: timed out after ${wait.timeout} ms`);
  shared.waiting++;
  try {
    const connection = await withTimeout(shared.connection, wait, timedOut);
    if (!connection.lifetime.hasEnded) return Handle.of(connection);
  } catch (error) {
    if (shared.waiting === 1) abandon(shared);
    throw error;
  } finally {
    shared.waiting--;
  }
  // The connection's last handle was closed while we waited, so start again.
  return joinShared(address, settings, wait, connect);
}
