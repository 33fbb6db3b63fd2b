import { isMap } from 'node:util/types';
import { type UnixFd, Variant as OurVariant } from '../index.js';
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

/** One that did not come along, as a variant in a dict, is `undefined`. */
function takeDescriptor(descriptor: UnixFd): number | undefined {
  try {
    return descriptor.take();
  } catch {
    return undefined;
  }
}

function read(value: unknown, onDescriptor: OnDescriptor): unknown {
  if (typeof value !== 'object') return usesJsbi && typeof value === 'bigint' ? toJsbi(value) : value;
  if (value instanceof OurVariant) return new Variant((value as OurVariant).signature, read(value.value, onDescriptor));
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

/** A received body in dbus-next's shapes. Its descriptors become numbers, which the program must close. */
export function readBody(body: readonly unknown[]): unknown[] {
  return read(body, takeDescriptor) as unknown[];
}

export function closeDescriptors(body: readonly unknown[]): void {
  read(body, (descriptor) => descriptor.close());
}

/** Converts what dbus-next takes and we do not. Any other mistake is left for the encoder to name. */
type Write = (value: unknown) => unknown;

const asItIs: Write = (value) => value;
const writeText: Write = (value) =>
  typeof value === 'string' ? value.toWellFormed() : Buffer.isBuffer(value) ? value.toString() : value;

/** It may be a string, a JSBI or a Long. */
function writeLong(value: unknown): unknown {
  const digits = typeof value === 'bigint' ? '' : String(value);
  return /^(?:-?\d+|0x[\da-f]+)$/i.test(digits) ? BigInt(digits) : value;
}

function writeVariant(value: unknown): unknown {
  if (!(value instanceof Variant)) throw new Error(`expected a Variant for value (got ${typeof value})`);
  return new OurVariant(value.signature, writersOf(value.signature)[0]?.(value.value));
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
  return (tuple) => (Array.isArray(tuple) ? tuple.map((item, index) => (fields[index] ?? asItIs)(item)) : tuple);
}

function writerOf({ type, child }: SignatureTree): Write {
  const [element] = child;
  if (element === undefined) return LEAVES[type] ?? asItIs;
  if (type === '(') return tupleWriter(child.map(writerOf));
  const write = writerOf(element.type === '{' ? (element.child[1] as SignatureTree) : element);
  if (write === asItIs) return asItIs;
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

/** A body of dbus-next's shapes, in ours. */
export function writeBody(signature: string, body: unknown): unknown[] {
  return tupleWriter(writersOf(signature))(body) as unknown[];
}
