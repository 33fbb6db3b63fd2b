import { MarshalError, messageOf } from '../errors.js';
import { BadValue } from '../wire/bad-value.js';
import { parseSingleType } from '../wire/signature.js';
import type { Input, Value } from '../wire/values.js';

/** A D-Bus type that is read as `Out` and written from `In`. The functions of `types` make these. */
export class TypeMapping<Out = unknown, In = never> {
  /** The one complete type that it has on the wire. */
  readonly signature: string;
  /** Turns what the signature is read as into your value. With `strict`, a vardict key of another type is an error. */
  readonly decode: (wire: unknown, strict?: boolean) => Out;
  /** Turns your value into one that the signature accepts. */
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

/** What a single type is read as. */
export type Read<T> = T extends string ? Value<T> : T extends TypeMapping<infer Out> ? Out : never;

/** What a single type is written from. */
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

/** Throws `BadValue`. */
export function encodeAs(type: SingleType, value: unknown): unknown {
  return typeof type === 'string' ? value : type.encode(value as never);
}

/** As `encodeAs`, for a value under an index or key, which an error then names. */
export function encodeUnder(key: unknown, type: SingleType, value: unknown): unknown {
  try {
    return encodeAs(type, value);
  } catch (error) {
    throw BadValue.under(key, error);
  }
}
