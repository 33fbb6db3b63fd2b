import { isMap, isUint8Array } from 'node:util/types';
import { isPlainObject, setOwn } from '../base/plain-object.js';
import { copyBytes } from './copy-bytes.js';
import type { UnixFd } from './descriptors.js';
import { Variant } from './values.js';

/** `T` with every `Variant` replaced by its value. */
export type Unwrapped<T> =
  T extends Variant<string, infer V>
    ? Unwrapped<V>
    : T extends Uint8Array | UnixFd
      ? T
      : T extends ReadonlyMap<infer K, infer V>
        ? Map<K, Unwrapped<V>>
        : T extends object
          ? { [K in keyof T]: Unwrapped<T[K]> }
          : T;

/**
 * Returns a copy of `value` in which every `Variant`, at any depth, is replaced by its value.
 *
 * @example
 * unwrap({ Volume: new Variant('d', 0.5) }); // { Volume: 0.5 }
 */
export function unwrap<T>(value: T): Unwrapped<T> {
  return (value instanceof Variant ? unwrap<unknown>(value.value) : mapChildren(value, unwrap)) as Unwrapped<T>;
}

/** A deep copy of a D-Bus value. */
export function copyValue<T>(value: T): T {
  if (value instanceof Variant) return new Variant(value.signature as string, copyValue<unknown>(value.value)) as T;
  return (isUint8Array(value) ? copyBytes(value) : mapChildren(value, copyValue)) as T;
}

/** Copies an array, plain object or Map, applying `change` to each value. Returns anything else unchanged. */
function mapChildren(value: unknown, change: (inner: unknown) => unknown): unknown {
  if (typeof value !== 'object') return value;
  if (Array.isArray(value)) return value.map(change);
  if (isPlainObject(value)) {
    const changed = {};
    for (const key of Object.keys(value)) setOwn(changed, key, change(value[key]));
    return changed;
  }
  return isMap(value) ? new Map(Array.from(value, ([key, entry]) => [key, change(entry)])) : value;
}
