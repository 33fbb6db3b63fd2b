import { is } from '../../base/checks.js';
import { MarshalError, type PropertiesOf } from '../../index.js';
import { NetworkManagerError } from './error.js';
import { plainSettings, type RawSettings, WIFI_SECURITY } from './profile.js';
import type { AccessPoint } from './wireless-interfaces.js';

/**
 * What a network asks of a device that joins. `'owe'` is encrypted but has no password. A network that offers both WPA2
 * and WPA3 is `'wpa2'`.
 */
export type WifiSecurity = 'open' | 'owe' | 'wep' | 'wpa' | 'wpa2' | 'wpa3' | 'enterprise';

/** The values of the setting `key-mgmt`. An open network has none. */
export const KEY_MANAGEMENT = {
  open: undefined,
  owe: 'owe',
  wep: 'none',
  wpa: 'wpa-psk',
  wpa2: 'wpa-psk',
  wpa3: 'sae',
  enterprise: 'wpa-eap',
} satisfies Record<WifiSecurity, string | undefined>;

export function securityOf({ Flags, WpaFlags, RsnFlags }: PropertiesOf<typeof AccessPoint>): WifiSecurity {
  if (RsnFlags.has('key-mgmt-psk')) return 'wpa2';
  if (RsnFlags.has('key-mgmt-sae')) return 'wpa3';
  if (WpaFlags.has('key-mgmt-psk')) return 'wpa';
  const offered = new Set([...WpaFlags, ...RsnFlags]);
  if (offered.has('key-mgmt-802-1x') || offered.has('key-mgmt-eap-suite-b-192')) return 'enterprise';
  if (offered.has('key-mgmt-owe')) return 'owe';
  return Flags.has('privacy') ? 'wep' : 'open';
}

export function securityOfProfile(settings: RawSettings): WifiSecurity {
  const saved = plainSettings(settings)[WIFI_SECURITY]?.['key-mgmt'];
  const choices = ['open', 'owe', 'wep', 'wpa2', 'wpa3'] as const;
  return choices.find((security) => KEY_MANAGEMENT[security] === saved) ?? 'enterprise';
}

/** Whether a network has one WPA password for everybody. */
export const isPersonal = (security: WifiSecurity): boolean => security.startsWith('wpa');

export const isPasswordless = (security: WifiSecurity): boolean => security === 'open' || security === 'owe';

/** Access points of one name are one network if the same credentials are good for them. */
export function credentialsFor(security: WifiSecurity): string {
  if (isPersonal(security)) return 'password';
  return isPasswordless(security) ? 'none' : security;
}

/** Unlike the other checks, this one does not show the value. */
export function checkPasswordType(password: unknown, place: string): void {
  if (password !== undefined && !is.text.accepts(password))
    throw new MarshalError(`${place}: expected ${is.text.expected}, got another ${typeof password}`);
}

/** Refuses a password that no network with this key management can have. */
export function checkPassword(password: string, keyManagement: string | undefined): void {
  const bytes = Buffer.byteLength(password);
  if (bytes === 0) throw new NetworkManagerError('invalid-password', 'a password cannot be empty');
  if (keyManagement === 'sae' || (bytes >= 8 && bytes <= 63) || /^[\da-f]{64}$/i.test(password)) return;
  throw new NetworkManagerError('invalid-password', 'a WPA2 password has 8 to 63 bytes, or 64 hexadecimal digits');
}
