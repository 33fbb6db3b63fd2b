import { wrongValue } from '../../base/checks.js';
import { DBusError } from '../../index.js';

const ERROR_NAMES = {
  'not-permitted': 'NotPermitted',
  'not-authorized': 'NotAuthorized',
  'not-supported': 'NotSupported',
  'invalid-length': 'InvalidValueLength',
  'invalid-offset': 'InvalidOffset',
  'in-progress': 'InProgress',
} as const;

/** Throw this from a characteristic's `read` or `write`, to refuse the request with a chosen ATT error. */
export class AttError extends DBusError {
  /** Always `'AttError'`. */
  override readonly name = 'AttError';

  /** `reason` is a standard reason, or an application's own error code from 0x80 to 0x9f. */
  constructor(
    reason:
      | 'not-permitted'
      | 'not-authorized'
      | 'not-supported'
      | 'invalid-length'
      | 'invalid-offset'
      | 'in-progress'
      | number,
  ) {
    const isValid =
      typeof reason === 'number'
        ? Number.isInteger(reason) && reason >= 0x80 && reason <= 0x9f
        : Object.hasOwn(ERROR_NAMES, reason);
    if (!isValid)
      throw wrongValue(reason, `one of ${Object.keys(ERROR_NAMES).join(', ')}, or 0x80 to 0x9f`, 'AttError');
    // bluetoothd reads an application's code from the message of `Failed`.
    const [name, message] =
      typeof reason === 'number' ? ['Failed', `0x${reason.toString(16)}`] : [ERROR_NAMES[reason], reason];
    super(`org.bluez.Error.${name}`, message);
  }
}
