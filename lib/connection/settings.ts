import { checkChoice, checkCount } from '../base/options.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import type { Credentials } from '../transport/credentials.js';
import { AUTH_MECHANISMS, type AuthMechanism } from '../transport/mechanisms.js';
import { MAX_MESSAGE_SIZE } from '../wire/limits.js';
import { type ByteOrder, isLittleEndian } from '../wire/writer.js';

/** The options of a connection, whichever side made it. */
export interface SocketOptions {
  /** The byte order of what we send: `'little'` unless given. */
  readonly byteOrder?: ByteOrder | undefined;
  /** Passes file descriptors (type `h`). It needs Linux, a unix socket and the package `koffi`. */
  readonly unixFds?: boolean | undefined;
  /** How many calls may await a reply at once. The rest wait their turn. It is 128 for `systemBus`, else `Infinity`. */
  readonly maxPendingCalls?: number | undefined;
  /** The most bytes that an incoming message may have: 128 MiB unless given. A larger one ends the connection. */
  readonly maxMessageSize?: number | undefined;
}

export const SOCKET_OPTION_KEYS: readonly (keyof SocketOptions)[] = [
  'byteOrder',
  'unixFds',
  'maxPendingCalls',
  'maxMessageSize',
];

/** What the other side is known to enforce. */
export interface Limits {
  readonly maxPendingCalls: number;
  readonly maxSendSize: number;
}

export const NO_LIMITS: Limits = { maxPendingCalls: Infinity, maxSendSize: MAX_MESSAGE_SIZE };

/** dbus-daemon's defaults, which a system bus has. It drops a client that sends a larger message. */
export const SYSTEM_BUS_LIMITS: Limits = { maxPendingCalls: 128, maxSendSize: 32 * 1024 * 1024 };

/** The options, checked and with their defaults. */
export interface SocketSettings extends Limits {
  readonly littleEndian: boolean;
  readonly unixFds: boolean;
  readonly maxMessageSize: number;
}

export interface ConnectionSettings extends SocketSettings {
  /** Who the other side is, if it is a peer and not a bus. */
  readonly peer: Credentials | undefined;
  readonly widenAfter: number;
}

export function socketSettings(options: SocketOptions, limits: Limits = NO_LIMITS): SocketSettings {
  return {
    littleEndian: isLittleEndian(options.byteOrder),
    unixFds: checkChoice(options.unixFds ?? false, [true, false], 'unixFds'),
    maxPendingCalls: checkCount(options.maxPendingCalls ?? limits.maxPendingCalls, 'maxPendingCalls'),
    maxMessageSize: Math.min(checkCount(options.maxMessageSize ?? Infinity, 'maxMessageSize'), MAX_MESSAGE_SIZE),
    maxSendSize: limits.maxSendSize,
  };
}

export function checkMechanisms(auth: unknown = AUTH_MECHANISMS): AuthMechanism[] {
  if (!Array.isArray(auth) || auth.length === 0) {
    throw new MarshalError(`auth: expected a list of mechanisms, like ["EXTERNAL"], got ${show(auth)}`);
  }
  return auth.map((mechanism) => checkChoice(mechanism, AUTH_MECHANISMS, 'auth'));
}
