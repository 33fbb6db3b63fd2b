import { checkChoice, checkCount } from '../base/options.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import type { Credentials } from '../transport/credentials.js';
import { AUTH_MECHANISMS, type AuthMechanism } from '../transport/mechanisms.js';
import { MAX_MESSAGE_SIZE } from '../wire/limits.js';
import { type ByteOrder, isLittleEndian } from '../wire/writer.js';

/** The options that `connect` and `listen` have in common. */
export interface SocketOptions {
  /** The byte order of outgoing messages. The default is `'little'`. */
  readonly byteOrder?: ByteOrder | undefined;
  /** Enables passing file descriptors (type `h`). This needs Linux, a unix socket and the package `koffi`. */
  readonly unixFds?: boolean | undefined;
  /**
   * How many calls may await a reply at once; more are queued. The default is `Infinity`, or 128 for `systemBus`.
   *
   * Signals, replies and calls to the bus itself pass the queue. The bus counts a call that has timed out or was
   * aborted until its callee answers, so that call keeps its place for up to a second. A callee that is slower can
   * still make some calls get `LimitsExceeded`.
   *
   * A call to one of the connection's own names never waits, so it cannot starve the calls that its handler makes. Once
   * half of the places are taken, such a call and its reply do not pass through the bus. They keep their order, but
   * neither a monitor nor the bus's policy sees them.
   */
  readonly maxPendingCalls?: number | undefined;
  /** An incoming message of more bytes than this ends the connection, unread. The default is 128 MiB. */
  readonly maxMessageSize?: number | undefined;
}

export const SOCKET_OPTION_KEYS: readonly (keyof SocketOptions)[] = [
  'byteOrder',
  'unixFds',
  'maxPendingCalls',
  'maxMessageSize',
];

/** The limits that the other side is known to enforce. */
export interface Limits {
  readonly maxPendingCalls: number;
  readonly maxSendSize: number;
}

const NO_LIMITS: Limits = { maxPendingCalls: Infinity, maxSendSize: MAX_MESSAGE_SIZE };

/** The defaults of dbus-daemon, which a system bus keeps. It disconnects a client that sends a larger message. */
export const SYSTEM_BUS_LIMITS: Limits = { maxPendingCalls: 128, maxSendSize: 32 * 1024 * 1024 };

/** `SocketOptions` after checking, with the defaults filled in. */
export interface SocketSettings extends Limits {
  readonly littleEndian: boolean;
  readonly unixFds: boolean;
  readonly maxMessageSize: number;
}

export interface ConnectionSettings extends SocketSettings {
  /** The other side's credentials on a direct connection, and `undefined` on a bus. */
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
