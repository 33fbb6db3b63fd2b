import { isMap } from 'node:util/types';
import { type BasicCode, parseSingleType, type Type } from '../wire/signature.js';

const isText = (code: BasicCode): boolean => 'sog'.includes(code);
const isByte = (item: unknown): item is number => typeof item === 'number' && item === (item & 0xff);

function convertBasic(declared: BasicCode, sent: BasicCode, value: unknown): unknown {
  if (declared === sent || (isText(declared) && isText(sent))) return value;
  if (typeof value !== 'number' && typeof value !== 'bigint') return undefined;
  if ('xt'.includes(declared)) return typeof value === 'bigint' || Number.isInteger(value) ? BigInt(value) : undefined;
  if (!'ynqiud'.includes(declared)) return undefined;
  const fits = typeof value === 'number' || declared === 'd' || Number.isSafeInteger(Number(value));
  return fits ? Number(value) : undefined;
}

function convert(declared: Type, sent: Type, value: unknown): unknown {
  if (declared.signature === sent.signature) return value;
  if (declared.kind === 'basic' && sent.kind === 'basic') return convertBasic(declared.code, sent.code, value);
  if (declared.kind === 'array' && sent.kind === 'array') {
    const items = Array.from(value as Iterable<unknown>, (item) => convert(declared.element, sent.element, item));
    if (declared.signature === 'ay') return items.every(isByte) ? Buffer.from(items) : undefined;
    return items.includes(undefined) ? undefined : items;
  }
  if (declared.kind === 'struct' && sent.kind === 'struct' && declared.fields.length === sent.fields.length) {
    const fields = declared.fields.map((type, i) => convert(type, sent.fields[i] ?? type, (value as unknown[])[i]));
    return fields.includes(undefined) ? undefined : fields;
  }
  if (declared.kind === 'dict' && sent.kind === 'dict') {
    const entries = (isMap(value) ? [...value] : Object.entries(value as object)).map(
      ([key, item]) => [convertBasic(declared.key, sent.key, key), convert(declared.value, sent.value, item)] as const,
    );
    if (entries.flat().includes(undefined)) return undefined;
    return isText(declared.key) ? Object.fromEntries(entries) : new Map(entries);
  }
  return undefined;
}

/**
 * Converts a value from the type that was sent to the declared type, or returns `undefined` if it cannot. It converts
 * between the types of text, between the types of numbers, and between containers of those.
 */
export function convertValue(declared: string, sent: string, value: unknown): unknown {
  return convert(parseSingleType(declared), parseSingleType(sent), value);
}
