/**
 * Mappings between D-Bus types and your own. A definition accepts one wherever it accepts a single type.
 * @module
 */
import { isUtf8 } from 'node:buffer';
import { isMap } from 'node:util/types';
import { isPlainObject, setOwn } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { MarshalError, messageOf, ProtocolError } from '../errors.js';
import { InvalidValue, FIELD_NAMES } from '../wire/invalid-value.js';
import { MAX_DEPTH } from '../wire/limits.js';
import { type Value, Variant } from '../wire/values.js';
import { defineArguments, namedArgumentStructs } from './definition.js';
import { encodeInVariant, isNoValue, readFromVariant, readStrictly } from './in-variant.js';
import {
  checkType,
  decodeAs,
  encodeAs,
  encodeUnder,
  type Read,
  signatureOf,
  type SingleType,
  TypeMapping,
  type Written,
} from './mapping.js';
import type { NamedArguments } from './spec.js';

export { enumeration as enum, flags } from './enum-and-flags.js';

type Fields = Readonly<Record<string, SingleType>>;
type Dict = Record<string, unknown>;

function checkTypesByName(fields: Fields, place: string): Map<string, SingleType> {
  if (!isPlainObject(fields)) throw new MarshalError(`${place}: expected types by name, got ${show(fields)}`);
  return new Map(Object.entries(fields).map(([name, type]) => [name, checkType(type, `${place} ${show(name)}`)]));
}

/**
 * Maps a struct to an object. The order of the keys is the order of the fields.
 *
 * @example
 * const Point = types.struct({ x: 'i', y: 'i' }); // (ii)
 */
export function struct<const F extends Fields>(
  fields: F,
): TypeMapping<{ -readonly [K in keyof F]: Read<F[K]> }, { readonly [K in keyof F]: Written<F[K]> }>;
export function struct(fields: Fields): TypeMapping {
  const entries = [...checkTypesByName(fields, 'struct')];
  const names = entries.map(([name]) => name);
  if (names.some((name) => /^\d+$/.test(name))) {
    throw new MarshalError('struct: a field cannot be named by a number, because JavaScript reorders such keys');
  }
  return new TypeMapping(
    `(${entries.map(([, type]) => signatureOf(type)).join('')})`,
    (tuple: unknown[], strict) => {
      const object = {};
      entries.forEach(([name, type], index) => setOwn(object, name, decodeAs(type, tuple[index], strict)));
      return object;
    },
    (object: unknown) => {
      if (typeof object !== 'object' || object === null || Array.isArray(object)) {
        throw InvalidValue.expected(`an object with ${names.join(', ')}`, object);
      }
      const tuple = entries.map(([name, type]) => encodeUnder(name, type, (object as Dict)[name]));
      return Object.assign(tuple, { [FIELD_NAMES]: names });
    },
  );
}

/** Maps each item of an array, as in `types.array(Point)`. */
export function array<const T extends SingleType>(element: T): TypeMapping<Read<T>[], readonly Written<T>[]>;
export function array(element: SingleType): TypeMapping {
  const type = checkType(element, 'array');
  return new TypeMapping(
    `a${signatureOf(type)}`,
    (items: Iterable<unknown>, strict) => Array.from(items, (item) => decodeAs(type, item, strict)),
    (items: unknown) => {
      if (!Array.isArray(items)) throw InvalidValue.expected('an array', items);
      return items.map((item, index) => encodeUnder(index, type, item));
    },
  );
}

/** Maps each value of a dict. A dict with string keys is read as an object, and any other as a `Map`. */
export function dict<K extends string, const T extends SingleType>(
  key: K,
  value: T,
): TypeMapping<
  K extends 's' | 'o' | 'g' ? Record<string, Read<T>> : Map<Value<K>, Read<T>>,
  Readonly<Record<string, Written<T> | undefined>> | ReadonlyMap<Written<K>, Written<T> | undefined>
>;
export function dict(key: string, value: SingleType): TypeMapping {
  const type = checkType(value, 'dict');
  const convert = (source: unknown, change: (key: unknown, value: unknown) => unknown): unknown => {
    if (isMap(source)) return new Map(Array.from(source, ([name, entry]) => [name, change(name, entry)]));
    if (!isPlainObject(source)) throw InvalidValue.expected('a plain object or a Map', source);
    return Object.fromEntries(Object.entries(source).map(([name, entry]) => [name, change(name, entry)]));
  };
  return new TypeMapping(
    `a{${signatureOf(checkType(key, 'dict key'))}${signatureOf(type)}}`,
    (source, strict) => convert(source, (_, entry) => decodeAs(type, entry, strict)),
    (source) => convert(source, (name, entry) => (entry === undefined ? entry : encodeUnder(name, type, entry))),
  );
}

/**
 * Maps a signature, or another mapping, to a type of your own through two functions.
 *
 * @example
 * const Time = types.custom('x', { decode: (ms) => new Date(Number(ms)), encode: (date) => date.getTime() });
 */
export function custom<const T extends SingleType, Out, In = Out>(
  base: T,
  convert: { readonly decode: (wire: Read<T>) => Out; readonly encode: (value: In) => Written<T> },
): TypeMapping<Out, In>;
export function custom(
  base: SingleType,
  convert: { readonly decode: (wire: never) => unknown; readonly encode: (value: never) => unknown },
): TypeMapping {
  const type = checkType(base, 'custom');
  if (typeof convert.decode !== 'function' || typeof convert.encode !== 'function') {
    throw new MarshalError(`custom: expected the functions decode and encode, got ${show(convert)}`);
  }
  return new TypeMapping(
    signatureOf(type),
    (wire, strict) => convert.decode(decodeAs(type, wire, strict) as never),
    (value) => {
      let encoded: unknown;
      try {
        encoded = convert.encode(value);
      } catch (cause) {
        throw new InvalidValue(`cannot encode ${show(value)}: ${messageOf(cause)}`, { cause });
      }
      return encodeAs(type, encoded);
    },
  );
}

/**
 * Maps a variant to a tagged union. A signature without a case is read as `{ tag: 'unknown', value: Variant }`.
 *
 * @example
 * const Setting = types.union({ text: 's', count: 'u' }); // { tag: 'text', value: string } | ...
 */
export function union<const C extends Fields>(
  cases: C,
): TypeMapping<
  { [K in keyof C]: { tag: K; value: Read<C[K]> } }[keyof C] | { tag: 'unknown'; value: Variant },
  | { [K in keyof C]: { readonly tag: K; readonly value: Written<C[K]> } }[keyof C]
  | { readonly tag: 'unknown'; readonly value: Variant }
>;
export function union(cases: Fields): TypeMapping {
  const byTag = checkTypesByName(cases, 'union');
  const bySignature = new Map(Array.from(byTag, ([tag, type]) => [signatureOf(type), { tag, type }]));
  if (byTag.has('unknown')) throw new MarshalError('union: the tag "unknown" is kept for signatures that no case has');
  if (bySignature.size < byTag.size) throw new MarshalError('union: two cases have the same signature');
  return new TypeMapping(
    'v',
    (variant: Variant, strict) => {
      const found = bySignature.get(variant.signature);
      return found
        ? { tag: found.tag, value: decodeAs(found.type, variant.value, strict) }
        : { tag: 'unknown', value: variant };
    },
    (tagged: unknown) => {
      const { tag, value } = Object(tagged) as { tag: string; value: unknown };
      if (tag === 'unknown') return value;
      const type = byTag.get(tag);
      if (type !== undefined) return encodeInVariant(type, value);
      throw InvalidValue.expected(`{ tag, value } with a tag of ${[...byTag.keys()].join(', ')}`, tagged);
    },
  );
}

/** Skips a key whose mapping throws, such as an empty string for a URL, so that the other keys are still read. */
function setIfReadable(object: Dict, key: string, type: SingleType, variant: Variant): void {
  try {
    const value = readFromVariant(type, variant);
    if (value !== undefined) setOwn<unknown>(object, key, value);
  } catch {
    // The key stays absent.
  }
}

/**
 * Maps an `a{sv}` to an object with plain, optional values. A key that is not declared keeps its `Variant`.
 *
 * @example
 * const Options = types.vardict({ handle_token: 's', modal: 'b', timeout: 'u' });
 */
export function vardict<const F extends Fields>(
  keys: F,
): TypeMapping<{ -readonly [K in keyof F]?: Read<F[K]> }, { readonly [K in keyof F]?: Written<F[K]> | undefined }>;
export function vardict(keys: Fields): TypeMapping {
  const known = checkTypesByName(keys, 'vardict');
  const encoders = new Map(Array.from(known, ([key, type]) => [key, variant(type)]));
  return new TypeMapping(
    'a{sv}',
    (variants: Record<string, Variant>, strict) => {
      const object = {};
      for (const [key, variant] of Object.entries(variants)) {
        const type = known.get(key);
        if (type === undefined) setOwn(object, key, variant);
        else if (strict) setOwn(object, key, readStrictly(key, type, variant));
        else if (!isNoValue(type, variant)) setIfReadable(object, key, type, variant);
      }
      return object;
    },
    (object: unknown) => {
      if (!isPlainObject(object)) throw InvalidValue.expected('a plain object', object);
      const variants = {};
      for (const [key, value] of Object.entries(object)) {
        if (value === undefined) continue;
        const encoder = value instanceof Variant ? undefined : encoders.get(key);
        setOwn(variants, key, encoder ? encodeUnder(key, encoder, value) : value);
      }
      return variants;
    },
  );
}

/** Maps bytes that end in NUL, such as GLib's file names, to a string. Reading throws if the bytes are not UTF-8. */
export const byteString: TypeMapping<string, string> = new TypeMapping(
  'ay',
  (bytes: Buffer) => {
    const text = bytes.includes(0) ? bytes.subarray(0, bytes.indexOf(0)) : bytes;
    if (!isUtf8(text)) throw new ProtocolError(`a byte string is not UTF-8: ${show(text)}; declare it as "ay"`);
    return text.toString();
  },
  (text: unknown) => {
    if (typeof text === 'string' && text.isWellFormed() && !text.includes('\0')) return Buffer.from(`${text}\0`);
    throw InvalidValue.expected('text without NUL', text);
  },
);

/** Maps a variant that always holds one type to a plain value of that type. */
export function variant<const T extends SingleType>(content: T): TypeMapping<Read<T>, Written<T>>;
export function variant(content: SingleType): TypeMapping {
  const type = checkType(content, 'variant');
  return new TypeMapping(
    'v',
    (wire: Variant, strict) => (strict ? readStrictly('the variant', type, wire) : readFromVariant(type, wire)),
    (value) => (signatureOf(type) === 'v' ? encodeAs(type, value) : encodeInVariant(type, value)),
  );
}

/**
 * Refers to a type that is not defined yet, for recursive shapes such as `type Nested = Nested[]`.
 *
 * @example
 * const Tree: TypeMapping<Nested, Nested> = types.array(types.variant(types.lazy('av', () => Tree)));
 */
export function lazy<const T extends SingleType>(signature: string, get: () => T): TypeMapping<Read<T>, Written<T>>;
export function lazy(signature: string, get: () => SingleType): TypeMapping {
  if (typeof get !== 'function') throw new MarshalError(`lazy: expected a function, got ${show(get)}`);
  let type: SingleType | undefined;
  const resolve = (): SingleType => {
    type ??= checkType(get(), 'lazy');
    if (signatureOf(type) === signature) return type;
    throw new MarshalError(`lazy: expected the signature ${show(signature)}, got ${show(signatureOf(type))}`);
  };
  // Stops a value that contains itself before the stack overflows.
  let depth = 0;
  return new TypeMapping(
    signature,
    (wire, strict) => decodeAs(resolve(), wire, strict),
    (value) => {
      if (depth === MAX_DEPTH) throw new InvalidValue(`the value nests more than ${MAX_DEPTH} deep`);
      depth++;
      try {
        return encodeAs(resolve(), value);
      } finally {
        depth--;
      }
    },
  );
}

/** Like `vardict`, for an `a(sv)`, which is how systemd takes properties. If a key repeats, its last value is read. */
export function pairs<const F extends Fields>(
  keys: F,
): TypeMapping<{ -readonly [K in keyof F]?: Read<F[K]> }, { readonly [K in keyof F]?: Written<F[K]> | undefined }>;
export function pairs(keys: Fields): TypeMapping {
  const { decode, encode } = vardict(Object.fromEntries(checkTypesByName(keys, 'pairs')));
  return new TypeMapping(
    'a(sv)',
    (entries: [string, Variant][], strict) => decode(Object.fromEntries(entries), strict),
    // An error in a pair then names its key.
    (object) =>
      Object.entries(encode(object) as Dict).map((pair) =>
        Object.defineProperty(pair, FIELD_NAMES, { value: [pair[0], pair[0]] }),
      ),
  );
}

/**
 * Maps a whole list of arguments or results to one object. The order of the keys is their order on the wire.
 *
 * @example
 * const GetUser = { in: 's', out: types.named({ uid: 'u', home: 's' }) };
 */
export function named<const F extends Fields>(
  fields: F,
): NamedArguments<{ -readonly [K in keyof F]: Read<F[K]> }, { readonly [K in keyof F]: Written<F[K]> }>;
export function named(fields: Fields): unknown {
  const list = Array.from(checkTypesByName(fields, 'named'), ([name, type]) => ({ name, type }));
  if (list.length === 0) throw new MarshalError('named: expected at least one field');
  const args = defineArguments(list, 'named');
  namedArgumentStructs.set(args, struct(fields));
  return args;
}
