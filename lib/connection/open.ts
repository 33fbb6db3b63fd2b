import { ConnectError, MarshalError, messageOf } from '../errors.js';
import { type Patience, tryAddresses } from '../transport/address-list.js';
import { dial } from '../transport/dial.js';
import { AUTH_MECHANISMS, type AuthMechanism } from '../transport/mechanisms.js';
import { checkChoice, checkKeys } from '../wire/options.js';
import { show } from '../wire/show.js';
import { type ByteOrder, isLittleEndian } from '../wire/writer.js';
import { checkSignal } from './abort.js';
import { Connection } from './connection.js';
import { checkTimeout, DEFAULT_TIMEOUT } from './deadlines.js';
import { Session } from './session.js';
import { joinShared } from './shared.js';

export interface ConnectOptions {
  /** Milliseconds for all of connecting, over all addresses: 25,000 unless given. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Rejects the attempt with the signal's reason. It has no effect once connected. */
  readonly signal?: AbortSignal | undefined;
  /** The byte order of what we send: `'little'` unless given. */
  readonly byteOrder?: ByteOrder | undefined;
  /** The mechanisms to try, in order: `['EXTERNAL', 'DBUS_COOKIE_SHA1', 'ANONYMOUS']` unless given. */
  readonly auth?: readonly AuthMechanism[] | undefined;
  /**
   * Gives a handle on the one connection that all shared handles to this address use. Closing a handle ends its own
   * streams, calls, exports and names, and closing the last one disconnects.
   */
  readonly shared?: boolean | undefined;
}

interface Settings {
  readonly littleEndian: boolean;
  readonly auth: readonly AuthMechanism[];
}

const KEYS: readonly (keyof ConnectOptions)[] = ['timeout', 'signal', 'byteOrder', 'auth', 'shared'];

export function checkMechanisms(auth: unknown = AUTH_MECHANISMS): AuthMechanism[] {
  if (!Array.isArray(auth) || auth.length === 0) {
    throw new MarshalError(`auth: expected a list of mechanisms, like ["EXTERNAL"], got ${show(auth)}`);
  }
  return auth.map((mechanism) => checkChoice(mechanism, AUTH_MECHANISMS, 'auth'));
}

/** Connects to the first address of the list that leads to a working bus. */
function openConnection(addresses: string, settings: Settings, patience: Patience): Promise<Connection> {
  return tryAddresses(addresses, patience, async (address, signal) => {
    const connection = new Connection(await dial(address, settings.auth, signal), settings.littleEndian);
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
  const settings = { littleEndian: isLittleEndian(options.byteOrder), auth: checkMechanisms(options.auth) };
  checkSignal(options.signal);
  if (options.shared !== true) return new Session(await openConnection(addresses, settings, patience));
  const timeout = Math.max(patience.timeout, DEFAULT_TIMEOUT);
  return joinShared(addresses, JSON.stringify(settings), patience, (signal) =>
    openConnection(addresses, settings, { timeout, signal }),
  );
}
