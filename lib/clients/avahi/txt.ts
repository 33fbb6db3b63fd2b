import { isUint8Array } from 'node:util/types';
import { checkValue, is } from '../../base/checks.js';
import { MarshalError } from '../../index.js';

/** A TXT record to publish. `true` publishes a key without a value, and `false` or `undefined` leaves the key out. */
export type Txt = Readonly<Record<string, string | Uint8Array | boolean | undefined>>;

const LONGEST_ENTRY = 255;
/** What fits in a multicast DNS packet, by RFC 6763. */
const LONGEST_RECORD = 8900;
/** Avahi sends no record that does not fit in one frame. RFC 6763 gives this size for Ethernet. */
const LONGEST_SENT_RECORD = 1300;

function encodeEntry(key: string, value: unknown): Buffer {
  if (!/^[ -<>-~]+$/.test(key)) throw new MarshalError(`txt: the key "${key}" is not printable ASCII without "="`);
  if (value !== true && typeof value !== 'string' && !isUint8Array(value))
    throw new MarshalError(`txt.${key}: expected a string, bytes or a boolean, got ${typeof value}`);
  const entry = value === true ? Buffer.from(key) : Buffer.concat([Buffer.from(`${key}=`), Buffer.from(value)]);
  if (entry.length > LONGEST_ENTRY)
    throw new MarshalError(`txt.${key}: key and value take ${entry.length} bytes, and ${LONGEST_ENTRY} fit`);
  return entry;
}

export function encodeTxt(txt: Txt): Buffer[] {
  checkValue(txt, is.record("values by key, like { path: '/' }"), 'txt');
  const entries = Object.entries(txt)
    .filter(([, value]) => value !== undefined && value !== false)
    .map(([key, value]) => encodeEntry(key, value));
  const size = entries.reduce((sum, entry) => sum + 1 + entry.length, 0);
  if (size > LONGEST_RECORD) throw new MarshalError(`txt: the record takes ${size} bytes, and ${LONGEST_RECORD} fit`);
  if (size > LONGEST_SENT_RECORD) {
    const advice = `other machines may never get one of more than ${LONGEST_SENT_RECORD}`;
    process.emitWarning(`a TXT record for Avahi takes ${size} bytes, and ${advice}`, 'DBusClientWarning');
  }
  return entries;
}

/** As RFC 6763 requires, this skips an entry that has no key, or that repeats a key in upper or lower case. */
export function decodeTxt<T>(entries: readonly Buffer[], read: (value: Buffer) => T): Record<string, T | true> {
  const pairs = new Map<string, [string, T | true]>();
  for (const entry of entries) {
    const split = entry.indexOf('=');
    const key = entry.toString('utf8', 0, split < 0 ? entry.length : split);
    if (key !== '' && !pairs.has(key.toLowerCase()))
      pairs.set(key.toLowerCase(), [key, split < 0 || read(entry.subarray(split + 1))]);
  }
  return Object.fromEntries(pairs.values());
}
