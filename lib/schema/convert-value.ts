import { isMap } from 'node:util/types';
import { type BasicCode, parseSingleType, type Type } from '../wire/signature.js';

/** Stands for a value that cannot be read as the declared type. */
export const MISFIT = Symbol('misfit');

const isText = (code: BasicCode): boolean => 'sog'.includes(code);
const is64Bit = (code: BasicCode): boolean => 'xt'.includes(code);
const isBytes = (type: Type): boolean => type.signature === 'ay';

function convertBasic(code: BasicCode, sent: BasicCode, value: unknown): unknown {
  if (code === sent || (isText(code) && isText(sent))) return value;
  if (!'ynqiudxt'.includes(code)) return MISFIT;
  if (typeof value === 'number') return !is64Bit(code) ? value : Number.isInteger(value) ? BigInt(value) : MISFIT;
  if (typeof value !== 'bigint') return MISFIT;
  return is64Bit(code) ? value : code === 'd' || Number.isSafeInteger(Number(value)) ? Number(value) : MISFIT;
}

function convert(type: Type, sent: Type, value: unknown): unknown {
  const orMisfit = (parts: readonly unknown[], whole: () => unknown): unknown =>
    parts.includes(MISFIT) ? MISFIT : whole();
  if (type.signature === sent.signature) return value;
  if (type.kind === 'basic' && sent.kind === 'basic') return convertBasic(type.code, sent.code, value);
  if (type.kind === 'array' && sent.kind === 'array') {
    const items = Array.from(value as Iterable<unknown>, (item) => convert(type.element, sent.element, item));
    if (!isBytes(type)) return orMisfit(items, () => items);
    const isByte = (item: unknown): item is number => typeof item === 'number' && item === (item & 0xff);
    return items.every(isByte) ? Buffer.from(items) : MISFIT;
  }
  if (type.kind === 'struct' && sent.kind === 'struct' && type.fields.length === sent.fields.length) {
    const fields = type.fields.map((field, at) => convert(field, sent.fields[at] ?? field, (value as unknown[])[at]));
    return orMisfit(fields, () => fields);
  }
  if (type.kind === 'dict' && sent.kind === 'dict') {
    const entries = (isMap(value) ? [...value] : Object.entries(value as object)).map(
      ([key, entry]) => [convertBasic(type.key, sent.key, key), convert(type.value, sent.value, entry)] as const,
    );
    return orMisfit(entries.flat(), () => (isText(type.key) ? Object.fromEntries(entries) : new Map(entries)));
  }
  return MISFIT;
}

/**
 * A value that was sent as one type, in the form that another is read as, or `MISFIT`. Text is text, whatever its type,
 * and a number becomes a `bigint` or the reverse if that loses nothing. Containers are converted part by part.
 */
export function convertValue(declared: string, sent: string, value: unknown): unknown {
  return convert(parseSingleType(declared), parseSingleType(sent), value);
}
