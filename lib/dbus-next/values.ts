import { isMap, isUint8Array } from 'node:util/types';
import { type UnixFd, Variant as CoreVariant } from '../index.js';
import loadJsbi from './load-jsbi.cjs';
import { parseSignature, type SignatureTree } from './signature.js';
import { Variant } from './variant.js';

let usesJsbi = false;

/** With `true`, 64-bit integers are read as JSBI objects instead of as `bigint`. That needs the package `jsbi`. */
export function setBigIntCompat(state: boolean): void {
  if (typeof state !== 'boolean') throw new Error('dbus.setBigIntCompat() must be called with a boolean parameter');
  usesJsbi = state;
}

const toJsbi = (value: bigint): unknown => loadJsbi().BigInt(`${value}`);

type OnDescriptor = (descriptor: UnixFd) => unknown;

/** Returns `undefined` for a descriptor that was not received, which only a variant in a dict can have. */
function takeDescriptor(descriptor: UnixFd): number | undefined {
  try {
    return descriptor.take();
  } catch {
    return undefined;
  }
}

function read(value: unknown, onDescriptor: OnDescriptor): unknown {
  if (typeof value !== 'object') return usesJsbi && typeof value === 'bigint' ? toJsbi(value) : value;
  if (value instanceof CoreVariant)
    return new Variant((value as CoreVariant).signature, read(value.value, onDescriptor));
  if (Array.isArray(value)) return value.map((item) => read(item, onDescriptor));
  if (Object.getPrototypeOf(value) === Object.prototype) {
    // A spread makes even `__proto__` an own key, which can then be assigned to.
    const dict: Record<string, unknown> = { ...value };
    for (const key of Object.keys(dict)) dict[key] = read(dict[key], onDescriptor);
    return dict;
  }
  if (Buffer.isBuffer(value)) return value;
  if (!isMap(value)) return onDescriptor(value as UnixFd);
  const dict: Record<string, unknown> = {};
  for (const [key, item] of value) dict[key as string] = read(item, onDescriptor);
  return dict;
}

/** Converts a received body to dbus-next's values. Its descriptors become numbers, which the program must close. */
export function readBody(body: readonly unknown[]): unknown[] {
  return read(body, takeDescriptor) as unknown[];
}

export function closeDescriptors(body: readonly unknown[]): void {
  read(body, (descriptor) => descriptor.close());
}

/** Converts a value that dbus-next accepts and dbus-rx does not. The encoder reports any value that is wrong. */
type Write = (value: unknown) => unknown;

const unchanged: Write = (value) => value;
const writeText: Write = (value) =>
  typeof value === 'string' ? value.toWellFormed() : Buffer.isBuffer(value) ? value.toString() : value;

/** A 64-bit integer may also be a string, a JSBI or a Long. */
function writeLong(value: unknown): unknown {
  const digits = typeof value === 'bigint' ? '' : String(value);
  return /^(?:-?\d+|0x[\da-f]+)$/i.test(digits) ? BigInt(digits) : value;
}

/** dbus-next reads the indexes below `length`, whatever the value is. So `''` and a value without a length are empty. */
function writeBytes(value: unknown): unknown {
  if (isUint8Array(value) || Array.isArray(value) || value === null || value === undefined) return value;
  const bytes = value as ArrayLike<unknown>;
  return Array.from({ length: bytes.length }, (_, index) => bytes[index]);
}

function writeVariant(value: unknown): unknown {
  if (!(value instanceof Variant)) throw new Error(`expected a Variant for value (got ${typeof value})`);
  return new CoreVariant(value.signature, writersOf(value.signature)[0]?.(value.value));
}

const LEAVES: Partial<Record<string, Write>> = {
  b: (value) => (value === 0 || value === 1 ? value === 1 : value),
  s: writeText,
  o: writeText,
  g: writeText,
  x: writeLong,
  t: writeLong,
  v: writeVariant,
};

function tupleWriter(fields: readonly Write[]): Write {
  return (tuple) => (Array.isArray(tuple) ? tuple.map((item, index) => (fields[index] ?? unchanged)(item)) : tuple);
}

function writerOf({ type, child }: SignatureTree): Write {
  const [element] = child;
  if (element === undefined) return LEAVES[type] ?? unchanged;
  if (type === '(') return tupleWriter(child.map(writerOf));
  if (element.type === 'y') return writeBytes;
  const write = writerOf(element.type === '{' ? (element.child[1] as SignatureTree) : element);
  if (write === unchanged) return unchanged;
  if (element.type !== '{') return (array) => (Array.isArray(array) ? array.map((item) => write(item)) : array);
  return (dict) =>
    typeof dict === 'object' && dict !== null && !Array.isArray(dict) && !isMap(dict)
      ? Object.fromEntries(Object.entries(dict).map(([key, item]) => [key, write(item)]))
      : dict;
}

const MAX_SIGNATURES = 512;
const writers = new Map<string, Write[]>();

function writersOf(signature: string): Write[] {
  if (writers.size > MAX_SIGNATURES) writers.clear();
  let found = writers.get(signature);
  if (found === undefined) writers.set(signature, (found = parseSignature(signature).map(writerOf)));
  return found;
}

/** Converts a body of dbus-next's values for dbus-rx to encode. */
export function writeBody(signature: string, body: unknown): unknown[] {
  return tupleWriter(writersOf(signature))(body) as unknown[];
}

function hasDescriptorInVariant(value: unknown): boolean {
  if (value instanceof CoreVariant) return hasDescriptors((value as CoreVariant).signature, [value.value]);
  return (
    typeof value === 'object' &&
    value !== null &&
    !isUint8Array(value) &&
    Object.values(value).some(hasDescriptorInVariant)
  );
}

/** Whether the type `h` occurs in a body from `writeBody`, or in one of its variants. */
export function hasDescriptors(signature: string, body: unknown): boolean {
  return signature.includes('h') || hasDescriptorInVariant(body);
}
