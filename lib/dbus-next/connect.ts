import { existsSync, readFileSync } from 'node:fs';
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

/** What `dbus-launch` noted for this display. */
function addressOfDisplay(): string | undefined {
  const { DISPLAY = '', HOME = '' } = process.env;
  try {
    const machine = readFileSync('/var/lib/dbus/machine-id', 'utf8').trim();
    const notes = readFileSync(
      `${HOME}/.dbus/session-bus/${machine}-${/:(\d+)[^:]*$/.exec(DISPLAY)?.[1] ?? ''}`,
      'utf8',
    );
    return /^\s*DBUS_SESSION_BUS_ADDRESS=['"]?([^'"\n]+)/m.exec(notes)?.[1];
  } catch {
    return undefined;
  }
}

/** It throws where there is no bus at all, because programs catch that to run without one. */
export function sessionAddress(): string {
  const { DBUS_SESSION_BUS_ADDRESS: given, XDG_RUNTIME_DIR: folder } = process.env;
  const found = given ? given : addressOfDisplay();
  if (found !== undefined) return found;
  if (folder && existsSync(`${folder}/bus`)) return `unix:path=${encodeURIComponent(folder)}/bus`;
  throw new Error('could not get a dbus address: set DBUS_SESSION_BUS_ADDRESS, or run in a login session');
}

/** Resolves with the bus, and with whether it passes descriptors. It rejects with the system's own error, if there is one. */
export async function connectTo(
  given: string,
  { authMethods: auth, negotiateUnixFd }: SessionBusOptions,
): Promise<[bus: Bus, passesDescriptors: boolean]> {
  const address = given.replaceAll('unix:socket=', 'unix:path=');
  const able = negotiateUnixFd && (await connect(address, { auth, unixFds: true }).catch(() => undefined));
  if (able) return [able, true];
  try {
    return [await connect(address, { auth }), false];
  } catch (error) {
    for (let cause = error as Error | undefined; cause !== undefined; cause = cause.cause as Error | undefined)
      if ('syscall' in cause) throw cause;
    throw error;
  }
}
