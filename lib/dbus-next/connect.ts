import { type AuthMechanism, type Bus, connect } from '../index.js';

/** An authentication mechanism, such as `'EXTERNAL'`. */
export type AuthMethod = AuthMechanism;

/** The options of `systemBus`. */
export interface SystemBusOptions {
  /**
   * Turns on the passing of file descriptors. Where that is not possible, such as without the package `koffi`, the bus
   * connects without it.
   */
  negotiateUnixFd?: boolean;
}

/** The options of `sessionBus`. */
export interface SessionBusOptions extends SystemBusOptions {
  /** The authentication mechanisms to try, in order. */
  authMethods?: AuthMethod[];
  /** The address to connect to, instead of the session bus's address. */
  busAddress?: string;
}

/** Connects without a timeout. It rejects with the system's own error, such as `ENOENT`, if there is one. */
export async function connectTo(address: string, given: SessionBusOptions, signal: AbortSignal): Promise<Bus> {
  const options = { auth: given.authMethods, timeout: Infinity, signal };
  try {
    if (!given.negotiateUnixFd) return await connect(address, options);
    return await connect(address, { ...options, unixFds: true }).catch(() => connect(address, options));
  } catch (error) {
    for (let cause = error as Error | undefined; cause !== undefined; cause = cause.cause as Error | undefined)
      if ('syscall' in cause) throw cause;
    throw error;
  }
}
