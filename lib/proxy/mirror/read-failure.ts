import { isStandardError } from '../../calls/standard-errors.js';
import { DBusError } from '../../errors.js';

/**
 * Why a read failed. The property is `'absent'`, or its object or interface is `'gone'`. The others may pass: the service
 * has `'refused'` for a reason of its own, the bus or the service is `'busy'`, or the call was `'lost'`.
 */
export type Failure = 'absent' | 'gone' | 'refused' | 'busy' | 'lost';

/** Implementations name these errors differently, and some put them in namespaces of their own. */
export function classifyReadError(error: unknown): Failure {
  if (isStandardError(error, 'LimitsExceeded')) return 'busy';
  if (!(error instanceof DBusError) || isStandardError(error, 'NoReply', 'ServiceUnknown', 'NameHasNoOwner'))
    return 'lost';
  if (isStandardError(error, 'InvalidArgs') || error.errorName.endsWith('.UnknownProperty')) return 'absent';
  return /\.Unknown(?:Object|Interface|Method)$/.test(error.errorName) ? 'gone' : 'refused';
}
