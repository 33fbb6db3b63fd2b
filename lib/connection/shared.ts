import { type WaitOptions, withTimeout } from '../base/timeout.js';
import { ConnectError, MarshalError } from '../errors.js';
import type { Connection } from './connection.js';
import { Handle } from './handle.js';

interface Shared {
  /** The options that the connection was made with, which every later holder must agree to. */
  readonly settings: string;
  readonly connection: Promise<Connection>;
  readonly controller: AbortController;
  waiting: number;
  isOpen: boolean;
}

const byAddress = new Map<string, Shared>();

function start(address: string, settings: string, open: (signal: AbortSignal) => Promise<Connection>): Shared {
  const controller = new AbortController();
  const shared: Shared = { settings, connection: open(controller.signal), controller, waiting: 0, isOpen: false };
  const forget = (): void => {
    if (byAddress.get(address) === shared) byAddress.delete(address);
  };
  controller.signal.addEventListener('abort', forget);
  shared.connection.then((connection) => {
    shared.isOpen = true;
    connection.lifetime.onEnd(forget);
  }, forget);
  byAddress.set(address, shared);
  return shared;
}

/** A handle on the one shared connection to an address. Each caller waits with its own timeout and signal. */
export async function joinShared(
  address: string,
  settings: string,
  wait: WaitOptions,
  open: (signal: AbortSignal) => Promise<Connection>,
): Promise<Handle> {
  const shared = byAddress.get(address) ?? start(address, settings, open);
  if (shared.settings !== settings) {
    throw new MarshalError(`shared: the connection to ${address} is open with other options: ${shared.settings}`);
  }
  shared.waiting++;
  let connection: Connection;
  try {
    const timedOut = (): Error => new ConnectError(`cannot connect to ${address}: timed out after ${wait.timeout} ms`);
    connection = await withTimeout(shared.connection, wait, timedOut);
  } catch (error) {
    if (--shared.waiting === 0) abandon(shared);
    throw error;
  }
  shared.waiting--;
  // Its last holder may have closed it while we waited.
  return connection.lifetime.hasEnded ? joinShared(address, settings, wait, open) : Handle.of(connection);
}

/** Nobody waits any more. A connection that opened all the same is closed, unless it has found a holder. */
function abandon(shared: Shared): void {
  shared.connection.then(
    (connection) => (connection.handles.isEmpty && shared.waiting === 0 ? connection.close() : undefined),
    () => undefined,
  );
  if (!shared.isOpen) shared.controller.abort();
}
