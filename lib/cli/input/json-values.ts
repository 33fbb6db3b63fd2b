import { isPlainObject } from '../../base/plain-object.js';
import { show } from '../../base/show.js';
import { MarshalError, messageOf } from '../../errors.js';
import type { ArgumentList } from '../../schema/argument-list.js';
import { pickOverload } from '../../schema/overloads.js';
import { isValidSignature, parseSignature, parseSingleType, type Type } from '../../wire/signature.js';
import { Variant } from '../../wire/values.js';
import { UsageError } from '../command.js';
import { basicFromWord } from './word-values.js';

/**
 * Parses JSON, and returns a `bigint` for an integer that a number might round. Node 20 does not show a reviver the
 * source text, so such an integer is first turned into a string that starts with NUL, which no D-Bus string contains.
 */
function parseExactly(text: string): unknown {
  const quoted = text.replace(/"(?:[^"\\]|\\.)*"|-?[\d.eE+-]+/g, (token) =>
    /^-?[1-9]\d{15,}$/.test(token) ? JSON.stringify(`\0${token}`) : token,
  );
  try {
    return JSON.parse(quoted, (_, value: unknown) =>
      typeof value === 'string' && /^\0-?\d+$/.test(value) ? BigInt(value.slice(1)) : value,
    );
  } catch (error) {
    throw new UsageError(`the arguments are not valid JSON: ${messageOf(error)}`);
  }
}

/** Whether JSON has a variant's notation, `{"type":"u","data":5}`. An object with another word as `type` is a dict. */
function isTypedValue(json: Record<string, unknown>): boolean {
  const { type } = json;
  const isOneType = typeof type === 'string' && isValidSignature(type) && parseSignature(type).length === 1;
  return isOneType && 'data' in json && Object.keys(json).length === 2;
}

function convertVariant(json: unknown): unknown {
  if (typeof json === 'number' || typeof json === 'bigint') {
    throw new UsageError(`a number in a variant needs its type, as in {"type":"u","data":${json}}`);
  }
  if (!isPlainObject(json)) return json;
  const isTyped = isTypedValue(json);
  const type = parseSingleType(isTyped ? json.type : 'a{sv}');
  return new Variant(type.signature, convert(type, isTyped ? json.data : json));
}

/** Converts parsed JSON to a type. JSON of the wrong shape is left as it is: the encoder's error says where it is. */
function convert(type: Type, json: unknown): unknown {
  switch (type.kind) {
    case 'basic': {
      if ('sogb'.includes(type.code) || (typeof json !== 'string' && typeof json !== 'bigint')) return json;
      // Leading zeros are dropped, since a quoted number is decimal and not octal.
      return basicFromWord(type.code, String(json).replace(/^([-+]?)0+(?=\d)/, '$1'));
    }
    case 'variant':
      return convertVariant(json);
    case 'array':
      return Array.isArray(json) ? json.map((item) => convert(type.element, item)) : json;
    case 'dict':
      return isPlainObject(json)
        ? Object.fromEntries(Object.entries(json).map(([key, item]) => [key, convert(type.value, item)]))
        : json;
    case 'struct':
      return convertEach(type.fields, json);
  }
}

function convertEach(types: readonly Type[], json: unknown): unknown {
  return Array.isArray(json) && json.length === types.length
    ? types.map((type, index) => convert(type, json[index]))
    : json;
}

/** JSON that has the shape of a reply, a property or a message as `--json` prints it. */
export interface PrintedJson {
  readonly signature: string;
  /** The name, if this is a property. */
  readonly name: string | undefined;
  /** The keys of the JSON object. */
  readonly keys: readonly string[];
  /** Converts the values to the signature's types. Throws if one cannot be converted. */
  readonly readValues: () => unknown[];
}

/**
 * Parses a reply, a property or a message as `--json` prints it. Returns `undefined` for other text, but throws
 * `UsageError` if the text looks like such output and is not valid JSON.
 */
export function parsePrintedJson(text: string): PrintedJson | undefined {
  if (!/^\s*\{.*"(?:data|body)"/s.test(text)) return undefined;
  const json = parseExactly(text) as Record<string, unknown>;
  const { name, signature = json.type, body = name === undefined ? json.data : [json.data] } = json;
  if (typeof signature !== 'string' || !isValidSignature(signature) || !Array.isArray(body)) return undefined;
  return {
    signature,
    name: typeof name === 'string' ? name : undefined,
    keys: Object.keys(json),
    readValues: () => convertEach(parseSignature(signature), body) as unknown[],
  };
}

/** Parses a JSON array of arguments. It is the inverse of `jsonText`. */
export function valuesFromJson(signature: string, text: string): unknown[] {
  const values = convertEach(parseSignature(signature), parseExactly(text));
  if (!Array.isArray(values)) throw new UsageError(`expected a JSON array of arguments, got ${show(text)}`);
  return values;
}

/** Picks the overload that JSON arguments fit as they are, or else one that they fit once converted, as "5" to 5. */
export function signatureForJson(member: string, overloads: readonly ArgumentList[], text: string): string {
  const json = parseExactly(text);
  const pick = (valuesFor: (signature: string) => unknown[]): string =>
    pickOverload(
      member,
      overloads.map((args) => ({ args })),
      ({ args }) => valuesFor(args.signature),
    ).args.signature;
  try {
    return pick(() => json as unknown[]);
  } catch {
    return pick((signature) => {
      try {
        return valuesFromJson(signature, text);
      } catch (error) {
        throw new MarshalError(messageOf(error));
      }
    });
  }
}

export function valueFromJson(signature: string, text: string): unknown {
  return convert(parseSingleType(signature), parseExactly(text));
}
