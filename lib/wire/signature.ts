import { BoundedCache } from '../base/bounded-cache.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { MAX_NESTING, MAX_SIGNATURE_LENGTH } from './limits.js';

const BASIC_ALIGNMENT = { y: 1, b: 4, n: 2, q: 2, i: 4, u: 4, x: 8, t: 8, d: 8, h: 4, s: 4, o: 4, g: 1 };

export type BasicCode = keyof typeof BASIC_ALIGNMENT;

type Shape =
  | { readonly kind: 'basic'; readonly code: BasicCode }
  | { readonly kind: 'variant' }
  | { readonly kind: 'array'; readonly element: Type }
  | { readonly kind: 'dict'; readonly key: BasicCode; readonly value: Type }
  | { readonly kind: 'struct'; readonly fields: readonly Type[] };

/** One complete type of a signature. */
export type Type = Shape & {
  readonly signature: string;
  readonly alignment: number;
  /** How many containers enclose its innermost value, not counting variants. */
  readonly depth: number;
};

/** A signature that follows the grammar. */
export interface ParsedSignature {
  readonly types: readonly Type[];
  /** The error message, if the signature exceeds a nesting limit. */
  readonly nestingError: string | undefined;
}

function isBasic(code: string | undefined): code is BasicCode {
  return code !== undefined && Object.hasOwn(BASIC_ALIGNMENT, code);
}

function invalid(text: unknown, reason: string): string {
  return `invalid signature ${show(text)}: ${reason}`;
}

/** Reads one signature. The limit on its length bounds the recursion. */
class SignatureParser {
  readonly #text: string;
  #position = 0;
  #nestingError: string | undefined;

  constructor(text: string) {
    this.#text = text;
  }

  parse(): ParsedSignature {
    if (this.#text.length > MAX_SIGNATURE_LENGTH) this.#fail(`it is longer than ${MAX_SIGNATURE_LENGTH} bytes`);
    const types: Type[] = [];
    while (this.#position < this.#text.length) types.push(this.#type(0, 0));
    return { types, nestingError: this.#nestingError };
  }

  #type(arrays: number, structs: number): Type {
    if (arrays > MAX_NESTING || structs > MAX_NESTING) {
      const containers = arrays > MAX_NESTING ? 'arrays' : 'structs and dict entries';
      this.#nestingError ??= invalid(this.#text, `${containers} nest more than ${MAX_NESTING} deep`);
    }
    const start = this.#position;
    const finish = (shape: Shape, alignment: number, depth: number): Type => ({
      ...shape,
      signature: this.#text.slice(start, this.#position),
      alignment,
      depth,
    });

    const code = this.#text[this.#position++];
    if (isBasic(code)) return finish({ kind: 'basic', code }, BASIC_ALIGNMENT[code], 0);
    if (code === 'v') return finish({ kind: 'variant' }, 1, 0);
    if (code === 'a' && this.#skip('{')) {
      const key = this.#text[this.#position++];
      if (!isBasic(key)) this.#fail('the key of a dict must be a basic type');
      const value = this.#type(arrays + 1, structs + 1);
      if (!this.#skip('}')) this.#fail('a dict entry is one key and one value, then "}"');
      return finish({ kind: 'dict', key, value }, 4, value.depth + 2);
    }
    if (code === 'a') {
      const element = this.#type(arrays + 1, structs);
      return finish({ kind: 'array', element }, 4, element.depth + 1);
    }
    if (code === '(') {
      const fields: Type[] = [];
      while (!this.#skip(')')) fields.push(this.#type(arrays, structs + 1));
      if (fields.length === 0) this.#fail('a struct needs at least one field');
      return finish({ kind: 'struct', fields }, 8, Math.max(...fields.map((field) => field.depth)) + 1);
    }
    if (code === '{') this.#fail('a dict entry must be the element of an array, as in "a{sv}"');
    this.#fail(code === undefined ? 'it ends inside a container' : `expected a type at ${start}, got ${show(code)}`);
  }

  #skip(character: string): boolean {
    if (this.#text[this.#position] !== character) return false;
    this.#position++;
    return true;
  }

  #fail(reason: string): never {
    throw new MarshalError(invalid(this.#text, reason));
  }
}

const parsed = new BoundedCache(512, (text) => new SignatureParser(text).parse());

/** Parses a signature without enforcing the nesting limits. */
export function parseIgnoringNesting(text: unknown): ParsedSignature {
  if (typeof text !== 'string') throw new MarshalError(invalid(text, 'expected a string'));
  return parsed.get(text);
}

/** The complete types of a signature. Throws `MarshalError` if it is not valid. */
export function parseSignature(text: unknown): readonly Type[] {
  const { types, nestingError } = parseIgnoringNesting(text);
  if (nestingError !== undefined) throw new MarshalError(nestingError);
  return types;
}

/** Parses a signature that must be exactly one complete type, such as a variant's. */
export function parseSingleType(text: unknown): Type {
  const [type, ...rest] = parseSignature(text);
  if (type === undefined || rest.length > 0) throw new MarshalError(invalid(text, 'expected one complete type'));
  return type;
}

/** Whether `signature` is a valid sequence of zero or more complete types. */
export function isValidSignature(signature: unknown): boolean {
  try {
    parseSignature(signature);
    return true;
  } catch {
    return false;
  }
}
