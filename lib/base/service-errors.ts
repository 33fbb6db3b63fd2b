// The errors that say that a service is not there, or not ready, and not that it has refused a call.
import { CallTimeoutError, ConnectionClosedError, DBusError } from '../errors.js';
import { isStandardError } from './standard-errors.js';

/** Whether the bus did not deliver a call, because the service is not running and could not be started. */
export function isServiceAbsent(error: unknown): boolean {
  const hasFailedToStart =
    error instanceof DBusError && error.errorName.startsWith('org.freedesktop.DBus.Error.Spawn.');
  return hasFailedToStart || isStandardError(error, 'ServiceUnknown', 'NameHasNoOwner');
}

/** Whether the service is absent, or the service or our connection ended before the reply. */
export function isServiceGone(error: unknown): boolean {
  return isServiceAbsent(error) || isStandardError(error, 'NoReply') || error instanceof ConnectionClosedError;
}

/** Whether the service lacks the object, interface or method. GLib answers `UnknownMethod` for all three. */
export function isUnknownMember(error: unknown): boolean {
  return isStandardError(error, 'UnknownObject', 'UnknownInterface', 'UnknownMethod');
}

/** Whether the service is gone, is too busy to answer, or has its name but has not yet exported the object. */
export function isServiceUnavailable(error: unknown): boolean {
  return isServiceGone(error) || isUnknownMember(error) || error instanceof CallTimeoutError;
}
