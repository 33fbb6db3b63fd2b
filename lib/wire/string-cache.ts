import type { NameKind } from './names.js';

const SLOT_BITS = 12;
const SLOTS = 1 << SLOT_BITS;
const WORDS_PER_SLOT = 24;
/** The multiplier of Fibonacci hashing. */
const MIX = 0x9e3779b1;

/** The longest string that is cached, in bytes. */
export const MAX_CACHED_LENGTH = WORDS_PER_SLOT * 4 - 1;

/**
 * A hash table of short decoded strings, keyed by their bytes. Traffic repeats the same few names and keys, and to
 * decode and validate a string costs several times more than to compare its 32-bit words. A collision overwrites.
 */
export class StringCache {
  readonly #words = new Int32Array(SLOTS * WORDS_PER_SLOT);
  readonly #lengths = new Uint8Array(SLOTS);
  /** For each slot, the `bit` of every `NameKind` whose test its string has passed. */
  readonly #kinds = new Uint8Array(SLOTS);
  readonly #strings = new Array<string>(SLOTS).fill('');
  /** The slot of the last `find`. */
  #slot = 0;

  /** The string with these bytes, if it is in the table. */
  find(view: DataView, start: number, length: number): string | undefined {
    const whole = length >> 2;
    const tail = tailOf(view, start, length);
    let hash = Math.imul(tail ^ length, MIX);
    for (let i = 0; i < whole; i++) hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(start + i * 4, true), MIX);
    const slot = hash >>> (32 - SLOT_BITS);
    this.#slot = slot;

    const words = this.#words;
    const first = slot * WORDS_PER_SLOT;
    if (this.#lengths[slot] !== length || words[first + whole] !== tail) return undefined;
    for (let i = 0; i < whole; i++) if (words[first + i] !== view.getInt32(start + i * 4, true)) return undefined;
    return this.#strings[slot];
  }

  /** Stores the string that `find` has just missed. */
  store(view: DataView, start: number, length: number, text: string): void {
    const slot = this.#slot;
    const whole = length >> 2;
    const first = slot * WORDS_PER_SLOT;
    for (let i = 0; i < whole; i++) this.#words[first + i] = view.getInt32(start + i * 4, true);
    this.#words[first + whole] = tailOf(view, start, length);
    this.#lengths[slot] = length;
    this.#kinds[slot] = 0;
    this.#strings[slot] = text;
  }

  /** Whether `text` is a name of this kind. If `text` is the string last found or stored, the answer is cached. */
  isName(text: string, kind: NameKind): boolean {
    const slot = this.#slot;
    if (this.#strings[slot] !== text) return kind.test(text);
    const known = this.#kinds[slot] ?? 0;
    if (known & kind.bit) return true;
    if (!kind.test(text)) return false;
    this.#kinds[slot] = known | kind.bit;
    return true;
  }
}

/** The bytes after the last whole word, as one number. */
function tailOf(view: DataView, start: number, length: number): number {
  let tail = 0;
  for (let i = length & ~3; i < length; i++) tail = (tail << 8) | view.getUint8(start + i);
  return tail;
}
