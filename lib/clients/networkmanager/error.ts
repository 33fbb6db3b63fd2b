/** Why a job of NetworkManager's failed. The manual describes each reason. */
export type FailureReason =
  | 'wrong-password'
  | 'invalid-password'
  | 'password-required'
  | 'unsupported-security'
  | 'not-found'
  | 'no-address'
  | 'radio-off'
  | 'no-device'
  | 'no-permission'
  | 'no-profile'
  | 'interrupted'
  | 'failed';

/** A network could not be joined, or a profile could not be activated or changed. It never contains a password. */
export class NetworkManagerError extends Error {
  /** Always `'NetworkManagerError'`. */
  override readonly name = 'NetworkManagerError';
  /** Identifies this error without `instanceof`. */
  readonly code = 'ERR_DBUS_NETWORKMANAGER';
  /** The cause, for a program to act on. */
  readonly reason: FailureReason;

  /** Creates the error for `reason`. */
  constructor(reason: FailureReason, message: string, options?: { readonly cause?: unknown }) {
    super(message, options);
    this.reason = reason;
  }
}
