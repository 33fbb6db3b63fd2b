/**
 * Why a network could not be joined, or a profile could not be activated or changed.
 *
 * - `'wrong-password'`: the network has refused the password, or the profile lacks a secret.
 * - `'invalid-password'`: the password is empty, is for an open network, or has an impossible length. WPA2 takes 8 to
 *   63 bytes, or 64 hex digits. Nothing has changed.
 * - `'password-required'`: the network needs a password, and none was given or saved. Nothing has changed.
 * - `'unsupported-security'`: the network uses WEP or 802.1X. Create its profile with `nmcli` or `Settings`, and then
 *   join without `password`. Nothing has changed.
 * - `'not-found'`: the network is not in range.
 * - `'no-address'`: the link came up, but the device got no address. NetworkManager waits 45 seconds for DHCP.
 * - `'radio-off'`: Wi-Fi or all networking is turned off, in software or by a switch.
 * - `'no-device'`: there is no suitable device, or NetworkManager does not manage it.
 * - `'no-permission'`: polkit or the bus has refused.
 * - `'no-profile'`: no profile has that UUID or name, or several have that name.
 * - `'interrupted'`: another request has taken the device, or NetworkManager has stopped. Nothing is reconnected.
 * - `'failed'`: any other failure of an activation. The message has NetworkManager's word for it.
 */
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
