import { DBusError } from '../errors.js';

/** The errors under `org.freedesktop.DBus.Error` that we send or act on. */
export type StandardError =
  | 'AccessDenied'
  | 'Failed'
  | 'LimitsExceeded'
  | 'MatchRuleInvalid'
  | 'MatchRuleNotFound'
  | 'NotSupported'
  | 'UnixProcessIdUnknown'
  | 'InteractiveAuthorizationRequired'
  | 'InvalidArgs'
  | 'NameHasNoOwner'
  | 'NoReply'
  | 'PropertyReadOnly'
  | 'ServiceUnknown'
  | 'UnknownInterface'
  | 'UnknownProperty'
  | 'UnknownMethod'
  | 'UnknownObject';

const PREFIX = 'org.freedesktop.DBus.Error.';

export function standardError(name: StandardError, message: string): DBusError {
  return new DBusError(PREFIX + name, message);
}

/** Whether an error is an error reply of this name. */
export function hasErrorName(error: unknown, name: string): boolean {
  return error instanceof DBusError && error.errorName === name;
}

export function isStandardError(error: unknown, ...names: StandardError[]): boolean {
  return names.some((name) => hasErrorName(error, PREFIX + name));
}
