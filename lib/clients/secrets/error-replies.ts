// The error replies which say that the keyring has changed during an operation.
import { isServiceGone, isUnknownMember } from '../../base/service-errors.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { DBusError } from '../../index.js';

const PREFIX = 'org.freedesktop.Secret.Error.';

const hasName = (error: unknown, name: string): boolean => hasErrorName(error, PREFIX + name);

export const isLocked = (error: unknown): boolean => hasName(error, 'IsLocked');

/** Whether an item or a collection does not exist. */
export const isMissing = (error: unknown): boolean => isUnknownMember(error) || hasName(error, 'NoSuchObject');

/** Whether the session has ended, with or without its service. */
export const isSessionLost = (error: unknown): boolean => isServiceGone(error) || hasName(error, 'NoSession');

/** The error for a lock that the service did not report, but that made it leave something out of a reply. */
export const lockedMeanwhile = (path: string): DBusError => new DBusError(`${PREFIX}IsLocked`, `${path} is locked`);

/** For `catch`: turns the error for a missing object into `undefined`. */
export function ignoreMissing(error: unknown): undefined {
  if (!isMissing(error)) throw error;
}
