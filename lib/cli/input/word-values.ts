import { show } from '../../base/show.js';
import { basicFromString } from '../../wire/basic-encoders.js';
import { type BasicCode, parseSignature, parseSingleType, type Type } from '../../wire/signature.js';
import { Variant } from '../../wire/values.js';
import { UsageError } from '../command.js';

const BOOLEANS = new Map([
  ...['true', 't', 'yes', 'y', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'f', 'no', 'n', 'off', '0'].map((word) => [word, false] as const),
]);

/** Parses an integer as busctl does: a leading 0 makes it octal. Returns `undefined` if the word is not one. */
function integerFrom(word: string): bigint | undefined {
  const [, sign, digits] = /^([-+]?)([1-9]\d*|0[0-7]*|0x[\da-f]+|0o[0-7]+|0b[01]+)$/i.exec(word) ?? [];
  if (digits === undefined) return undefined;
  return BigInt(digits.replace(/^0(?=\d)/, '0o')) * (sign === '-' ? -1n : 1n);
}

function doubleFrom(word: string): number {
  if (/^[-+]?inf(?:inity)?$/i.test(word)) return word.startsWith('-') ? -Infinity : Infinity;
  if (/^nan$/i.test(word)) return NaN;
  if (word.trim() !== '' && Number.isFinite(Number(word))) return Number(word);
  throw new UsageError(`expected a number, got ${show(word)}`);
}

/** Converts one word to a value of a basic type. The encoder checks the range later. */
export function basicFromWord(code: BasicCode, word: string): unknown {
  if (code === 's' || code === 'o' || code === 'g') return word;
  if (code === 'h') throw new UsageError('a file descriptor cannot be given on the command line');
  if (code === 'b') {
    const value = BOOLEANS.get(word.toLowerCase());
    if (value === undefined) throw new UsageError(`expected true or false, got ${show(word)}`);
    return value;
  }
  if (code === 'd') return doubleFrom(word);
  const integer = integerFrom(word);
  if (integer !== undefined) return basicFromString(String(integer), code);
  const hint = /^[-+]?0\d+$/.test(word) ? ', which is octal for its leading 0' : '';
  throw new UsageError(`expected an integer for type "${code}", got ${show(word)}${hint}`);
}

/** Converts words to values as busctl does: an array starts with its length, and a variant with its signature. */
export function valuesFromWords(signature: string, words: readonly string[]): unknown[] {
  let position = 0;
  const next = (): string => {
    const word = words[position++];
    if (word === undefined) throw new UsageError(`too few arguments for the signature ${show(signature)}`);
    return word;
  };
  const repeat = <T>(read: () => T): T[] => {
    const word = next();
    const length = integerFrom(word) ?? -1;
    if (length < 0 || length > words.length - position) {
      throw new UsageError(`expected the number of elements that follow, got ${show(word)}`);
    }
    return Array.from({ length: Number(length) }, read);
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
  if (position === words.length) return values;
  throw new UsageError(`too many arguments for the signature ${show(signature)}, from ${show(words[position])} on`);
}
