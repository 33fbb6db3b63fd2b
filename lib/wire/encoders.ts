import { isMap, isUint8Array } from 'node:util/types';
import { BoundedCache } from '../base/bounded-cache.js';
import { isPlainObject } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { MarshalError, messageOf } from '../errors.js';
import { InvalidValue, FIELD_NAMES } from './invalid-value.js';
import { BASIC_ENCODERS, type Encoder, basicFromString } from './basic-encoders.js';
import { MAX_DEPTH } from './limits.js';
import { type BasicCode, parseSignature, parseSingleType, type Type } from './signature.js';
import { Variant } from './values.js';
import type { Writer } from './writer.js';

/** Builds the encoder of a type. `depth` is the number of containers around `type` in its signature. */
function compile(type: Type, depth: number): Encoder {
  switch (type.kind) {
    case 'basic':
      return BASIC_ENCODERS[type.code];
    case 'variant':
      return variantEncoder(depth);
    case 'array':
      if (type.signature === 'ay') return encodeBytes;
      return arrayEncoder(compile(type.element, depth + 1), type.element.alignment, `an array ("${type.signature}")`);
    case 'dict':
      return dictEncoder(type.key, compile(type.value, depth + 2), type.signature);
    case 'struct':
      return structEncoder(type.fields, depth + 1, type.signature);
  }
}

function arrayEncoder(element: Encoder, alignment: number, expected: string): Encoder {
  return (writer, array) => {
    if (!Array.isArray(array)) throw InvalidValue.expected(expected, array);
    const mark = writer.beginArray(alignment);
    let index = 0;
    try {
      for (; index < array.length; index++) element(writer, array[index]);
    } catch (error) {
      throw InvalidValue.prependKey(index, error);
    }
    writer.endArray(mark, alignment);
  };
}

const encodeByteList = arrayEncoder(BASIC_ENCODERS.y, 1, 'a Uint8Array or an array of bytes');

function encodeBytes(writer: Writer, value: unknown): void {
  if (isUint8Array(value)) writer.byteArray(value);
  else encodeByteList(writer, value);
}

function dictEncoder(keyCode: BasicCode, encodeValue: Encoder, signature: string): Encoder {
  const encodeKey = BASIC_ENCODERS[keyCode];
  const encodeEntry = (writer: Writer, key: unknown, value: unknown): void => {
    if (value === undefined) return;
    try {
      writer.align(8);
      encodeKey(writer, key);
    } catch (error) {
      throw InvalidValue.prependKey(
        key,
        error instanceof InvalidValue ? new InvalidValue(`bad key: ${error.message}`) : error,
      );
    }
    try {
      encodeValue(writer, value);
    } catch (error) {
      throw InvalidValue.prependKey(key, error);
    }
  };
  return (writer, dict) => {
    const mark = writer.beginArray(8);
    if (isPlainObject(dict)) {
      for (const name of Object.keys(dict)) encodeEntry(writer, basicFromString(name, keyCode), dict[name]);
    } else if (isMap(dict)) {
      for (const [key, value] of dict) encodeEntry(writer, key, value);
    } else {
      throw InvalidValue.expected(`a plain object or a Map ("${signature}")`, dict);
    }
    writer.endArray(mark, 8);
  };
}

function structEncoder(types: readonly Type[], depth: number, signature: string): Encoder {
  const fields = types.map((type) => compile(type, depth));
  return (writer, struct) => {
    if (!Array.isArray(struct) || struct.length !== fields.length) {
      throw InvalidValue.expected(`an array of ${fields.length} for the struct "${signature}"`, struct);
    }
    writer.align(8);
    let index = 0;
    try {
      for (const field of fields) {
        field(writer, struct[index]);
        index++;
      }
    } catch (error) {
      throw InvalidValue.prependKey((struct as { [FIELD_NAMES]?: string[] })[FIELD_NAMES]?.[index] ?? index, error);
    }
  };
}

/** Returns a `Variant` unchanged, and wraps a value that only one D-Bus type fits, such as a string. */
function toVariant(value: unknown): Variant {
  return value instanceof Variant ? (value as Variant) : new Variant(inferSignature(value), value);
}

function inferSignature(value: unknown): string {
  if (typeof value === 'string') return 's';
  if (typeof value === 'boolean') return 'b';
  if (isUint8Array(value)) return 'ay';
  if (isPlainObject(value)) return 'a{sv}';
  if (Array.isArray(value) && value.every((item) => typeof item === 'string')) return 'as';
  const example = exampleVariant(value);
  throw new InvalidValue(`expected a variant, got ${show(value)}, whose D-Bus type cannot be told: write ${example}`);
}

function exampleVariant(value: unknown): string {
  if (typeof value === 'bigint') return `new Variant('x', ${show(value)})`;
  if (typeof value !== 'number') return 'new Variant(signature, value)';
  if (!Number.isInteger(value) || value < -0x80000000 || value > 0xffffffff) return `new Variant('d', ${value})`;
  return `new Variant('${value < 0 ? 'i' : 'u'}', ${value})`;
}

const variantEncoders = new BoundedCache(512, (signature) => {
  try {
    const type = parseSingleType(signature);
    return { encode: compile(type, 0), depth: type.depth };
  } catch (error) {
    throw new InvalidValue(messageOf(error));
  }
});

function variantEncoder(depth: number): Encoder {
  return (writer, input) => {
    const { signature, value } = toVariant(input);
    const content = variantEncoders.get(signature);
    const outer = writer.depth;
    writer.depth = outer + depth + 1;
    if (writer.depth + content.depth > MAX_DEPTH) throw new InvalidValue(`the value nests more than ${MAX_DEPTH} deep`);
    writer.signature(signature);
    content.encode(writer, value);
    writer.depth = outer;
  };
}

export const encodeVariant = variantEncoder(0);

/** Checks a body against its signature and writes it, or throws `MarshalError`. */
type BodyEncoder = (writer: Writer, body: unknown) => void;

const bodyEncoders = new BoundedCache(512, (signature): BodyEncoder => {
  const encoders = parseSignature(signature).map((type) => compile(type, 0));
  return (writer, body) => {
    if (!Array.isArray(body)) throw new MarshalError(`body: expected an array of arguments, got ${show(body)}`);
    if (body.length !== encoders.length) {
      const expected = `${encoders.length} argument${encoders.length === 1 ? '' : 's'}`;
      throw new MarshalError(`body: expected ${expected} for the signature ${show(signature)}, got ${body.length}`);
    }
    let index = 0;
    try {
      for (const encode of encoders) {
        encode(writer, body[index]);
        index++;
      }
    } catch (error) {
      throw InvalidValue.toMarshalError(`argument ${index}`, error);
    }
  };
});

/** The encoder of a signature. Throws `MarshalError` if the signature is not valid. */
export function bodyEncoder(signature: string): BodyEncoder {
  return bodyEncoders.get(signature);
}
