import { isUint8Array } from 'node:util/types';
import { wrongValue } from '../../base/checks.js';

/** Bytes to send: a `Buffer`, a `Uint8Array`, or an array of numbers from 0 to 255. */
export type Bytes = Uint8Array | readonly number[];

const isByte = (value: unknown): boolean => typeof value === 'number' && (value & 0xff) === value;

/** Returns a copy of the bytes. */
export function checkBytes(bytes: Bytes, place: string): Buffer {
  if (isUint8Array(bytes) || (Array.isArray(bytes) && Array.from(bytes).every(isByte))) return Buffer.from(bytes);
  throw wrongValue(bytes, 'a Uint8Array, or an array of numbers from 0 to 255', place);
}
