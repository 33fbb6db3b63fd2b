import { show } from '../base/show.js';
import { keyFromName } from '../wire/basic-encoders.js';
import { type BasicCode, parseSignature, parseSingleType, type Type } from '../wire/signature.js';
import { Variant } from '../wire/values.js';
import { UsageError } from './command.js';

const BOOLEANS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

/** One word as a basic value. Its range is left for the encoder to check. */
export function basicFromWord(code: BasicCode, word: string): unknown {
  if (code === 's' || code === 'o' || code === 'g') return word;
  if (code === 'h') throw new UsageError('a file descriptor cannot be given on the command line');
  if (code === 'b') {
    const value = BOOLEANS.get(word.toLowerCase());
    if (value === undefined) throw new UsageError(`expected true or false, got ${show(word)}`);
    return value;
  }
  if (code === 'd') {
    if (word.trim() === '' || (Number.isNaN(Number(word)) && word !== 'NaN'))
      throw new UsageError(`expected a number, got ${show(word)}`);
    return Number(word);
  }
  const [, sign, digits] = /^([-+]?)(\d+|0x[\da-f]+)$/i.exec(word) ?? [];
  if (digits === undefined) throw new UsageError(`expected an integer for type "${code}", got ${show(word)}`);
  return keyFromName(String(sign === '-' ? -BigInt(digits) : BigInt(digits)), code);
}

/** Values from words as busctl takes them: an array starts with its length, and a variant with its signature. */
export function valuesFromWords(signature: string, words: readonly string[]): unknown[] {
  let position = 0;
  const next = (): string => {
    const word = words[position++];
    if (word === undefined) throw new UsageError(`too few arguments for the signature ${show(signature)}`);
    return word;
  };
  const repeat = <T>(read: () => T): T[] => {
    const word = next();
    if (!/^\d+$/.test(word) || Number(word) > words.length - position) {
      throw new UsageError(`expected the number of elements that follow, got ${show(word)}`);
    }
    return Array.from({ length: Number(word) }, read);
  };
  const read = (type: Type): unknown => {
    switch (type.kind) {
      case 'basic':
        return basicFromWord(type.code, next());
      case 'variant': {
        const inner = parseSingleType(next());
        return new Variant(inner.signature, read(inner));
      }
      case 'array':
        return repeat(() => read(type.element));
      case 'dict':
        return new Map(repeat(() => [basicFromWord(type.key, next()), read(type.value)] as const));
      case 'struct':
        return type.fields.map(read);
    }
  };
  const values = parseSignature(signature).map(read);
  if (position < words.length)
    throw new UsageError(`too many arguments for the signature ${show(signature)}, from ${show(words[position])} on`);
  return values;
}
