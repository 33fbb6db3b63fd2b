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
  /** The call that failed, if this is the error of a call. */
  declare readonly call?: FailedCall;
}

/** An error reply. A call rejects with one, and a handler throws one to send it. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export class DBusError extends LibraryError {
  override readonly name: string = 'DBusError';
  readonly code = 'ERR_DBUS_ERROR_REPLY';
  /** The D-Bus name of the error, such as `org.freedesktop.DBus.Error.ServiceUnknown`. */
  readonly errorName: string;
  /** The signature of `body`. */
  readonly signature: string;
  /** Every argument of the reply. By convention that is the message alone. */
  readonly body: readonly unknown[];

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

/** No reply came in time. The callee may still have done the work. */
export class CallTimeoutError extends LibraryError {
  override readonly name = 'CallTimeoutError';
  readonly code = 'ERR_DBUS_CALL_TIMEOUT';
}

/** No connection could be made. The message gives the reason for each address that was tried. */
export class ConnectError extends LibraryError {
  override readonly name = 'ConnectError';
  readonly code = 'ERR_DBUS_CONNECT';
}

/** The connection was closed or lost. When a fault ended it, that fault is the `cause`. */
export class ConnectionClosedError extends LibraryError {
  override readonly name = 'ConnectionClosedError';
  readonly code = 'ERR_DBUS_CONNECTION_CLOSED';
}

/** A value, name, rule or option of ours is not valid. The message names the place, and nothing was sent. */
export class MarshalError extends LibraryError {
  override readonly name = 'MarshalError';
  readonly code = 'ERR_DBUS_MARSHAL';
}

/** The other side sent bytes that break the specification, or a message other than the one agreed. */
export class ProtocolError extends LibraryError {
  override readonly name = 'ProtocolError';
  readonly code = 'ERR_DBUS_PROTOCOL';
}

/** A bounded queue is full. */
export class OverflowError extends LibraryError {
  override readonly name = 'OverflowError';
  readonly code = 'ERR_DBUS_OVERFLOW';
}

/** Another connection owns the name that was requested, and we did not ask to queue for it. */
export class NameTakenError extends LibraryError {
  override readonly name = 'NameTakenError';
  readonly code = 'ERR_DBUS_NAME_TAKEN';
}

/** Also for one from another realm, as Node's own are in a test's sandbox. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || isNativeError(value);
}

/** The text of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  if (isError(thrown)) return thrown.message;
  return typeof thrown === 'string' ? thrown : inspect(thrown, { depth: 0 });
}
