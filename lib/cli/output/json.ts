import { isMap } from 'node:util/types';
import { isPlainObject } from '../../base/plain-object.js';
import { Variant } from '../../wire/values.js';
import { PIECE_SIZE, quote, quoteInPieces } from './escape.js';

/** 64-bit integers become strings, so that no parser rounds them. So do NaN, the infinities and -0. */
function scalarText(value: unknown): string {
  if (Object.is(value, -0)) return '"-0"';
  if (typeof value === 'boolean' || Number.isFinite(value)) return String(value);
  return typeof value === 'bigint' || typeof value === 'number' ? `"${String(value)}"` : 'null';
}

/**
 * Yields a value as JSON, in pieces. A variant becomes `{ type, data }`, and a file descriptor `null`.
 * With a `newline`, which includes the current indentation, it is laid out as by `JSON.stringify(value, null, 2)`.
 */
export function* jsonText(value: unknown, newline = ''): Generator<string> {
  const inner = newline === '' ? '' : `${newline}  `;
  if (value instanceof Variant) {
    yield* jsonText({ type: value.signature as string, data: value.value as unknown }, newline);
  } else if (Buffer.isBuffer(value)) {
    for (let at = 0; at < value.length; at += PIECE_SIZE) {
      yield (at === 0 ? '[' : ',') + inner + value.subarray(at, at + PIECE_SIZE).join(`,${inner}`);
    }
    yield value.length === 0 ? '[]' : `${newline}]`;
  } else if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) {
      yield (index === 0 ? '[' : ',') + inner;
      yield* jsonText(item, inner);
    }
    yield value.length === 0 ? '[]' : `${newline}]`;
  } else if (isMap(value) && newline !== '') {
    // The indented layout lists integer keys in ascending order, as an object does.
    yield* jsonText(Object.fromEntries(value), newline);
  } else if (isMap(value) || isPlainObject(value)) {
    let isEmpty = true;
    for (const [key, item] of isMap(value) ? value : Object.entries(value)) {
      if (item === undefined) continue;
      yield `${isEmpty ? '{' : ','}${inner}${quote(String(key))}${newline === '' ? ':' : ': '}`;
      yield* jsonText(item, inner);
      isEmpty = false;
    }
    yield isEmpty ? '{}' : `${newline}}`;
  } else if (typeof value === 'string') {
    yield* quoteInPieces(value);
  } else {
    yield scalarText(value);
  }
}
