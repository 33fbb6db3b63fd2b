import { BoundedCache } from '../base/bounded-cache.js';
import { setOwn } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { messageOf, ProtocolError } from '../errors.js';
import { FD_NOT_RECEIVED } from './descriptors.js';
import { MAX_DEPTH } from './limits.js';
import { OBJECT_PATH } from './names.js';
import { type Reader, UnreadableBodyError } from './reader.js';
import { type BasicCode, parseIgnoringNesting, type ParsedSignature, type Type } from './signature.js';
import { Variant } from './values.js';

type Decoder<T = unknown> = (reader: Reader) => T;

/** Parses a signature that a peer sent. Throws `ProtocolError` if it is invalid. */
export function parseReceivedSignature(signature: string): ParsedSignature {
  try {
    return parseIgnoringNesting(signature);
  } catch (error) {
    throw new ProtocolError(messageOf(error));
  }
}

function readableTypes(signature: string): readonly Type[] {
  const { types, nestingError } = parseReceivedSignature(signature);
  if (nestingError !== undefined) throw new UnreadableBodyError(nestingError);
  return types;
}

/** The depth of a value in an `a{sv}`: an array, an entry and a variant. */
const VARDICT_DEPTH = 3;

const BASIC_DECODERS: Record<BasicCode, Decoder> = {
  y: (reader) => reader.uint8(),
  n: (reader) => reader.int16(),
  q: (reader) => reader.uint16(),
  i: (reader) => reader.int32(),
  u: (reader) => reader.uint32(),
  x: (reader) => reader.int64(),
  t: (reader) => reader.uint64(),
  d: (reader) => reader.double(),
  s: (reader) => reader.string(),
  o: (reader) => reader.name(OBJECT_PATH),
  b: (reader) => {
    const value = reader.uint32();
    if (value > 1) reader.fail(`a boolean must be 0 or 1, got ${value}`);
    return value === 1;
  },
  g: (reader) => {
    const signature = reader.signature();
    readableTypes(signature);
    return signature;
  },
  h: (reader) => {
    const index = reader.uint32();
    const descriptor = reader.resolveFd?.(index, reader.depth >= VARDICT_DEPTH);
    if (descriptor === undefined) throw new UnreadableBodyError(FD_NOT_RECEIVED);
    return descriptor;
  },
};

/** Builds the decoder of a type. `depth` is the number of containers around `type` in its signature. */
function compile(type: Type, depth: number): Decoder {
  switch (type.kind) {
    case 'basic':
      return BASIC_DECODERS[type.code];
    case 'variant':
      return (reader) => readVariant(reader, reader.signature(), depth);
    case 'array':
      if (type.signature === 'ay') return (reader) => reader.byteArray();
      return arrayDecoder(compile(type.element, depth + 1), type.element.alignment);
    case 'dict': {
      const dictDecoder = 'sog'.includes(type.key) ? objectDecoder : mapDecoder;
      return dictDecoder(BASIC_DECODERS[type.key], compile(type.value, depth + 2));
    }
    case 'struct':
      return tupleDecoder(type.fields, depth + 1);
  }
}

function arrayDecoder(element: Decoder, alignment: number): Decoder {
  return (reader) => {
    const outer = reader.enterArray(alignment);
    const array: unknown[] = [];
    while (reader.position < reader.end) array.push(element(reader));
    reader.end = outer;
    return array;
  };
}

function objectDecoder(key: Decoder, value: Decoder): Decoder {
  return (reader) => {
    const outer = reader.enterArray(8);
    const object = {};
    while (reader.position < reader.end) {
      reader.align(8);
      setOwn(object, key(reader) as string, value(reader));
    }
    reader.end = outer;
    return object;
  };
}

function mapDecoder(key: Decoder, value: Decoder): Decoder {
  return (reader) => {
    const outer = reader.enterArray(8);
    const map = new Map<unknown, unknown>();
    while (reader.position < reader.end) {
      reader.align(8);
      map.set(key(reader), value(reader));
    }
    reader.end = outer;
    return map;
  };
}

/** Reads a struct or a body. Both start at a multiple of eight. */
function tupleDecoder(types: readonly Type[], depth: number): Decoder<unknown[]> {
  const fields = types.map((type) => compile(type, depth));
  return (reader) => {
    reader.structsLeft--;
    if (reader.structsLeft < 0) throw new UnreadableBodyError('the message has too many nested structs for its size');
    reader.align(8);
    const tuple = new Array<unknown>(fields.length);
    let index = 0;
    for (const field of fields) tuple[index++] = field(reader);
    return tuple;
  };
}

const variantDecoders = new BoundedCache(512, (signature) => {
  const [type, ...rest] = readableTypes(signature);
  if (type === undefined || rest.length > 0) {
    throw new ProtocolError(`a variant must hold one complete type, got ${show(signature)}`);
  }
  return { decode: compile(type, 0), depth: type.depth };
});

/** Reads the value of a variant whose signature has just been read, inside `depth` containers. */
export function readVariant(reader: Reader, signature: string, depth: number): Variant {
  const content = variantDecoders.get(signature);
  const outer = reader.depth;
  reader.depth = outer + depth + 1;
  if (reader.depth + content.depth > MAX_DEPTH) {
    throw new UnreadableBodyError(`a value nests more than ${MAX_DEPTH} deep`);
  }
  const value = content.decode(reader);
  reader.depth = outer;
  return new Variant(signature, value);
}

const bodyDecoders = new BoundedCache(512, (signature) => tupleDecoder(readableTypes(signature), 0));

/** Reads the rest of the reader's bytes as a body of this signature. */
export function readBody(reader: Reader, signature: string): unknown[] {
  const body = bodyDecoders.get(signature)(reader);
  if (reader.position !== reader.end) reader.fail(`the body is longer than its signature ${show(signature)} needs`);
  return body;
}
