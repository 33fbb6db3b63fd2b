import { messageOf } from '../errors.js';
import { InvalidValue } from './invalid-value.js';
import { NEEDS_UNIX_FDS } from './descriptors.js';
import { OBJECT_PATH } from './names.js';
import { type BasicCode, parseSignature } from './signature.js';
import type { Writer } from './writer.js';

/** Checks a value and writes it, or throws {@link InvalidValue}. */
export type Encoder = (writer: Writer, value: unknown) => void;

function integer(value: unknown, min: number, max: number, code: string): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  throw InvalidValue.expected(`an integer from ${min} to ${max} (type "${code}")`, value);
}

function int64Encoder(min: bigint, max: bigint, code: string): Encoder {
  return (writer, value) => {
    const big = typeof value === 'number' && Number.isSafeInteger(value) ? BigInt(value) : value;
    if (typeof big !== 'bigint' || big < min || big > max) {
      throw InvalidValue.expected(`a bigint or safe integer from ${min} to ${max} (type "${code}")`, value);
    }
    writer.int64(big);
  };
}

export const BASIC_ENCODERS: Record<BasicCode, Encoder> = {
  y: (writer, value) => writer.uint8(integer(value, 0, 0xff, 'y')),
  n: (writer, value) => writer.int16(integer(value, -0x8000, 0x7fff, 'n')),
  q: (writer, value) => writer.int16(integer(value, 0, 0xffff, 'q')),
  i: (writer, value) => writer.int32(integer(value, -0x80000000, 0x7fffffff, 'i')),
  u: (writer, value) => writer.int32(integer(value, 0, 0xffffffff, 'u')),
  x: int64Encoder(-(2n ** 63n), 2n ** 63n - 1n, 'x'),
  t: int64Encoder(0n, 2n ** 64n - 1n, 't'),
  d: (writer, value) => {
    if (typeof value !== 'number') throw InvalidValue.expected('a number', value);
    writer.double(value);
  },
  b: (writer, value) => {
    if (typeof value !== 'boolean') throw InvalidValue.expected('a boolean', value);
    writer.int32(value ? 1 : 0);
  },
  s: (writer, value) => {
    if (typeof value !== 'string') throw InvalidValue.expected('a string', value);
    writer.string(value);
  },
  o: (writer, value) => {
    if (typeof value !== 'string' || !OBJECT_PATH.test(value)) throw InvalidValue.expected(OBJECT_PATH.expected, value);
    writer.string(value);
  },
  g: (writer, value) => {
    if (typeof value !== 'string') throw InvalidValue.expected('a signature', value);
    try {
      parseSignature(value);
    } catch (error) {
      throw new InvalidValue(messageOf(error));
    }
    writer.signature(value);
  },
  h: (writer, value) => {
    const fd = typeof value === 'object' && value !== null ? (value as { fd?: unknown }).fd : value;
    if (typeof fd !== 'number' || fd !== (fd | 0) || fd < 0) {
      throw InvalidValue.expected('an open UnixFd or FileHandle, or the number of a descriptor', value);
    }
    if (writer.outgoingFds === undefined) throw new InvalidValue(NEEDS_UNIX_FDS);
    writer.int32(writer.outgoingFds.add(fd));
  },
};

/** Converts a property name, such as `'76'`, to a dict key of type `code`. A name that does not fit is unchanged. */
export function basicFromString(name: string, code: BasicCode): unknown {
  if (code === 's' || code === 'o' || code === 'g') return name;
  if (code === 'b') return name === 'true' || name === 'false' ? name === 'true' : name;
  if (code === 'x' || code === 't') return /^(?:0|-?[1-9]\d*)$/.test(name) ? BigInt(name) : name;
  return String(Number(name)) === name ? Number(name) : name;
}
