import { wrongValue } from '../../base/checks.js';

/** A UUID in full, or a short one of 16 or 32 bits: `'180D'`, `'0x180d'` or `0x180d`. */
export type Uuid = string | number;

const SHORT = /^(?:0x)?([\da-f]{4}|[\da-f]{8})$/;
const FULL = /^([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})$/;

/** Returns a UUID as BlueZ writes it: in full, and in lower case. Throws `MarshalError` if it is not a UUID. */
export function fullUuid(uuid: Uuid): string {
  let text = typeof uuid === 'string' ? uuid.toLowerCase() : '';
  if (Number.isInteger(uuid)) text = uuid.toString(16).padStart(8, '0');
  const short = SHORT.exec(text)?.[1];
  if (short !== undefined) return `${short.padStart(8, '0')}-0000-1000-8000-00805f9b34fb`;
  const groups = FULL.exec(text)?.slice(1);
  if (groups !== undefined) return groups.join('-');
  throw wrongValue(uuid, 'a UUID of 4, 8 or 32 hexadecimal digits', 'uuid');
}
