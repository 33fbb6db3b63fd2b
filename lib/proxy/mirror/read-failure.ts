import { now } from '../../base/timers.js';
import { isStandardError } from '../../base/standard-errors.js';
import { DBusError, ProtocolError } from '../../errors.js';

/** After this many milliseconds of failed reads, the cause no longer looks temporary. */
const PERSISTENT_AFTER = 4000;

/**
 * Why a read failed:
 * - `'absent'`: the service has no such property. Some services say the same of a missing interface.
 * - `'unexported'`: the service has no such object or interface.
 * - `'refused'`: the service answered with an error of its own, as when a getter throws.
 * - `'busy'`: the bus or the service is at one of its limits.
 * - `'unanswered'`: no usable reply came, as when the call timed out or the service exited.
 */
export type FailureKind = 'absent' | 'unexported' | 'refused' | 'busy' | 'unanswered';

/** One or more reads that failed in a row. */
export interface ReadFailure {
  /** The method of the latest read, such as `GetAll`. */
  readonly member: string;
  /** Why the latest read failed. */
  readonly kind: FailureKind;
  readonly count: number;
  /** When the first of the reads failed, by `now()`. */
  readonly since: number;
}

/** Implementations name these errors differently, and some put them in namespaces of their own. */
export function classifyReadError(error: unknown): FailureKind {
  if (isStandardError(error, 'LimitsExceeded')) return 'busy';
  if (!(error instanceof DBusError) || isStandardError(error, 'NoReply', 'ServiceUnknown', 'NameHasNoOwner'))
    return 'unanswered';
  if (isStandardError(error, 'InvalidArgs') || error.errorName.endsWith('.UnknownProperty')) return 'absent';
  return /\.Unknown(?:Object|Interface|Method)$/.test(error.errorName) ? 'unexported' : 'refused';
}

/** Whether an error is what a wrong path, a wrong definition or a missing permission would cause. */
export function suggestsMistake(error: unknown): boolean {
  if (error instanceof ProtocolError || isStandardError(error, 'AccessDenied')) return true;
  return ['absent', 'unexported'].includes(classifyReadError(error));
}

/** Whether reads have failed for too long to expect that to stop. A busy bus is always expected to recover. */
export function isPersistent({ kind, since }: ReadFailure): boolean {
  return kind !== 'busy' && now() - since >= PERSISTENT_AFTER;
}
