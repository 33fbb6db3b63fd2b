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

export function isStandardError(error: unknown, ...names: StandardError[]): boolean {
  return error instanceof DBusError && names.some((name) => error.errorName === PREFIX + name);
}
