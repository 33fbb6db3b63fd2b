import { inspect } from 'node:util';
import { isNativeError } from 'node:util/types';

/** The method call that an error belongs to. Its arguments are left out, since they can hold secrets. */
export interface FailedCall {
  /** The bus name that was called. It is `undefined` on a direct connection. */
  readonly destination: string | undefined;
  /** The path of the object that was called. */
  readonly path: string;
  /** The interface of the method. For `Get` and `Set` that is `org.freedesktop.DBus.Properties`. */
  readonly interface: string | undefined;
  /** The name of the method. */
  readonly member: string;
  /** For `Get` and `Set`, the name of the property. */
  readonly property?: string;
}

/** The base of every error class of this library. */
export abstract class LibraryError extends Error {
  /** The name of the error's class, such as `'CallTimeoutError'`. */
  abstract override readonly name: string;
  /** A constant for each class, in the style of Node's own errors, such as `'ERR_DBUS_CALL_TIMEOUT'`. */
  abstract readonly code: string;
  /** The call that failed, if this is the error of a call. */
  declare readonly call?: FailedCall;
}

/** A D-Bus error reply. A call rejects with it, and a service's handler throws it to send that reply. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export class DBusError extends LibraryError {
  override readonly name: string = 'DBusError';
  override readonly code = 'ERR_DBUS_ERROR_REPLY';
  /** The D-Bus name of the error, such as `org.freedesktop.DBus.Error.ServiceUnknown`. */
  readonly errorName: string;
  /** The signature of `body`. */
  readonly signature: string;
  /** The arguments of the reply. By convention the only argument is the error's message. */
  readonly body: readonly unknown[];

  /** Creates an error for a handler to throw. `options.signature` and `options.body` replace the reply's arguments. */
  constructor(
    errorName: string,
    message: string = errorName,
    options: ErrorOptions & { signature?: string; body?: readonly unknown[]; sender?: string | undefined } = {},
  ) {
    super(message, options);
    this.errorName = errorName;
    this.signature = options.signature ?? 's';
    this.body = options.body ?? [message];
    // A subclass written for 0.1.0, which had no `sender`, may have a getter of that name.
    if (!('sender' in this)) Object.assign(this, { sender: options.sender });
  }
}

// TypeScript lets a subclass redeclare an interface's property as a getter or a bare field, but not a class's.
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export interface DBusError {
  /**
   * The unique name of the service that sent the error, or `org.freedesktop.DBus`. It is `undefined` for an error from
   * a direct peer, and for one that this process created.
   */
  readonly sender?: string | undefined;
}

/**
 * A timeout passed while waiting for a reply, for room to send a `noReply` call, or for a value in `stream.after`. The
 * callee may still do the work.
 */
export class CallTimeoutError extends LibraryError {
  override readonly name = 'CallTimeoutError';
  override readonly code = 'ERR_DBUS_CALL_TIMEOUT';
}

/** No connection could be made. The message gives the reason for each address that was tried. */
export class ConnectError extends LibraryError {
  override readonly name = 'ConnectError';
  override readonly code = 'ERR_DBUS_CONNECT';
}

/** The connection was closed or lost. If an error ended the connection, that error is the `cause`. */
export class ConnectionClosedError extends LibraryError {
  override readonly name = 'ConnectionClosedError';
  override readonly code = 'ERR_DBUS_CONNECTION_CLOSED';
}

/** The program passed an invalid value, name, rule or option. The message says which, and nothing was sent. */
export class MarshalError extends LibraryError {
  override readonly name = 'MarshalError';
  override readonly code = 'ERR_DBUS_MARSHAL';
}

/** The other side sent bytes that break the specification, or a message with an unexpected signature. */
export class ProtocolError extends LibraryError {
  override readonly name = 'ProtocolError';
  override readonly code = 'ERR_DBUS_PROTOCOL';
}

/** A queue has reached its limit: too many messages are waiting to be read, or to be sent. */
export class OverflowError extends LibraryError {
  override readonly name = 'OverflowError';
  override readonly code = 'ERR_DBUS_OVERFLOW';
}

/** Another connection owns the name that was requested, and the request did not ask to queue for it. */
export class NameTakenError extends LibraryError {
  override readonly name = 'NameTakenError';
  override readonly code = 'ERR_DBUS_NAME_TAKEN';
}

/** Like `instanceof Error`, but also true for an error from another realm, as Node's own errors are under Jest. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || isNativeError(value);
}

/** Returns a message for any thrown value, whether or not it is an `Error`. */
export function messageOf(thrown: unknown): string {
  if (isError(thrown)) return thrown.message;
  return typeof thrown === 'string' ? thrown : inspect(thrown, { depth: 0 });
}
