import { ConnectError, MarshalError, messageOf } from '../errors.js';
import { tryAddresses } from '../transport/address-list.js';
import { dial } from '../transport/dial.js';
import { AUTH_MECHANISMS, type AuthMechanism } from '../transport/mechanisms.js';
import { checkChoice, checkKeys } from '../wire/options.js';
import { show } from '../wire/show.js';
import { type ByteOrder, isLittleEndian } from '../wire/writer.js';
import { checkSignal } from './abort.js';
import { Connection } from './connection.js';
import { checkTimeout } from './deadlines.js';

export interface ConnectOptions {
  /** Milliseconds for all of connecting, over all addresses: 25,000 unless given. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Rejects the attempt with the signal's reason. It has no effect once connected. */
  readonly signal?: AbortSignal | undefined;
  /** The byte order of what we send: `'little'` unless given. */
  readonly byteOrder?: ByteOrder | undefined;
  /** The mechanisms to try, in order: `['EXTERNAL', 'DBUS_COOKIE_SHA1', 'ANONYMOUS']` unless given. */
  readonly auth?: readonly AuthMechanism[] | undefined;
}

const KEYS: readonly (keyof ConnectOptions)[] = ['timeout', 'signal', 'byteOrder', 'auth'];

export function checkMechanisms(auth: unknown = AUTH_MECHANISMS): AuthMechanism[] {
  if (!Array.isArray(auth) || auth.length === 0) {
    throw new MarshalError(`auth: expected a list of mechanisms, like ["EXTERNAL"], got ${show(auth)}`);
  }
  return auth.map((mechanism) => checkChoice(mechanism, AUTH_MECHANISMS, 'auth'));
}

/** Connects to the first address of the list that leads to a working bus. */
export async function openConnection(addresses: string, options: ConnectOptions): Promise<Connection> {
  checkKeys(options, KEYS, 'connection options');
  const patience = { timeout: checkTimeout(options.timeout), signal: options.signal };
  const littleEndian = isLittleEndian(options.byteOrder);
  const mechanisms = checkMechanisms(options.auth);
  checkSignal(options.signal);

  return tryAddresses(addresses, patience, async (address, signal) => {
    const connection = new Connection(await dial(address, mechanisms, signal), littleEndian);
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
