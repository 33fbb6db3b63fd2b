import { ConnectError, messageOf } from '../errors.js';
import { type Patience, tryAddresses } from '../transport/address-list.js';
import { UNKNOWN } from '../transport/credentials.js';
import { dial } from '../transport/dial.js';
import type { AuthMechanism } from '../transport/mechanisms.js';
import { checkKeys } from '../wire/options.js';
import { checkSignal } from './abort.js';
import { Connection } from './connection.js';
import { checkTimeout, DEFAULT_TIMEOUT } from './deadlines.js';
import { Session } from './session.js';
import { checkMechanisms, LINE_OPTION_KEYS, type LineOptions, type LineSettings, lineSettings } from './settings.js';
import { joinShared } from './shared.js';

export interface ConnectOptions extends LineOptions {
  /** Milliseconds for all of connecting, over all addresses: 25,000 unless given. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Rejects the attempt with the signal's reason. It has no effect once connected. */
  readonly signal?: AbortSignal | undefined;
  /** The mechanisms to try, in order: `['EXTERNAL', 'DBUS_COOKIE_SHA1', 'ANONYMOUS']` unless given. */
  readonly auth?: readonly AuthMechanism[] | undefined;
  /**
   * Gives a handle on the one connection that all shared handles to this address use. Closing a handle ends its own
   * streams, calls, exports and names, and closing the last one disconnects.
   */
  readonly shared?: boolean | undefined;
  /** Connects straight to another program and not to a bus: there is no Hello, and rules are kept on our side only. */
  readonly peer?: boolean | undefined;
}

interface Settings extends LineSettings {
  readonly auth: readonly AuthMechanism[];
  readonly peer: boolean;
}

const KEYS: readonly (keyof ConnectOptions)[] = ['timeout', 'signal', 'auth', 'shared', 'peer', ...LINE_OPTION_KEYS];

/** Connects to the first address of the list that leads to a working bus. */
function openConnection(addresses: string, settings: Settings, patience: Patience): Promise<Connection> {
  return tryAddresses(addresses, patience, async (address, signal) => {
    const connection = new Connection(
      await dial(address, settings.auth, signal),
      settings,
      settings.peer ? UNKNOWN : undefined,
    );
    if (settings.peer) return connection;
    try {
      await connection.hello();
      return connection;
    } catch (error) {
      connection.end(error);
      const advice = 'check that this is a message bus, and that its policy and limits admit this user';
      throw new ConnectError(`Hello failed (${messageOf(error)}); ${advice}`, { cause: error });
    }
  });
}

export async function openSession(addresses: string, options: ConnectOptions): Promise<Session> {
  checkKeys(options, KEYS, 'connection options');
  const patience = { timeout: checkTimeout(options.timeout), signal: options.signal };
  const settings = { ...lineSettings(options), auth: checkMechanisms(options.auth), peer: options.peer === true };
  checkSignal(options.signal);
  if (options.shared !== true) return new Session(await openConnection(addresses, settings, patience));
  const timeout = Math.max(patience.timeout, DEFAULT_TIMEOUT);
  return joinShared(addresses, JSON.stringify(settings), patience, (signal) =>
    openConnection(addresses, settings, { timeout, signal }),
  );
}
