import { MarshalError, messageOf } from '../errors.js';
import { InvalidValue } from '../wire/invalid-value.js';
import { parseSingleType } from '../wire/signature.js';
import type { Input, Value } from '../wire/values.js';

/** Maps a D-Bus type to your own: it is read as `Out` and written from `In`. The functions of `types` create these. */
export class TypeMapping<Out = unknown, In = never> {
  /** The signature on the wire, which is one complete type. */
  readonly signature: string;
  /** Converts a received value to yours. With `strict`, a variant of another type than the declared one throws. */
  readonly decode: (wire: unknown, strict?: boolean) => Out;
  /** Converts your value to one that can be sent under the signature. */
  readonly encode: (value: In) => unknown;

  /** @internal */
  constructor(signature: string, decode: (wire: never, strict?: boolean) => Out, encode: (value: In) => unknown) {
    this.signature = parseSingleType(signature).signature;
    this.decode = decode as (wire: unknown) => Out;
    this.encode = encode;
    Object.freeze(this);
  }
}

/** One complete type: a signature such as `'a{sv}'`, or a mapping to a type of your own. */
export type SingleType = string | TypeMapping;

/** The type that you receive for a signature or a mapping, such as `Read<'x'>` or `Read<typeof Point>`. */
export type Read<T> = T extends string ? Value<T> : T extends TypeMapping<infer Out> ? Out : never;

/** The type that you may send for a signature or a mapping. For example, `Written<'x'>` is `bigint | number`. */
export type Written<T> = T extends string ? Input<T> : T extends TypeMapping<unknown, infer In> ? In : never;

export function signatureOf(type: SingleType): string {
  return typeof type === 'string' ? type : type.signature;
}

/** Returns `type` if it is a single type, and otherwise throws an error that starts with `place`. */
export function checkType(type: unknown, place: string): SingleType {
  if (type instanceof TypeMapping) return type as TypeMapping;
  try {
    return parseSingleType(type).signature;
  } catch (error) {
    throw new MarshalError(`${place}: ${messageOf(error)}`);
  }
}

export function decodeAs(type: SingleType, wire: unknown, strict?: boolean): unknown {
  return typeof type === 'string' ? wire : type.decode(wire, strict);
}

/** Applies a type's mapping, if it has one. Throws `InvalidValue` if the mapping refuses the value. */
export function encodeAs(type: SingleType, value: unknown): unknown {
  return typeof type === 'string' ? value : type.encode(value as never);
}

/** Like `encodeAs`, for an item of a container. An error then names the item's index or key. */
export function encodeUnder(key: unknown, type: SingleType, value: unknown): unknown {
  try {
    return encodeAs(type, value);
  } catch (error) {
    throw InvalidValue.prependKey(key, error);
  }
}
