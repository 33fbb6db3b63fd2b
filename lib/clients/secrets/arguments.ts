// Checks of arguments. Their errors name only the type of a value, because a misplaced argument may be the secret.
import { isUint8Array } from 'node:util/types';
import { type Check, is } from '../../base/checks.js';
import { isPlainObject } from '../../base/plain-object.js';
import { show } from '../../base/show.js';
import { MarshalError } from '../../index.js';

export type Attributes = Readonly<Record<string, string>>;

const isWellFormed = (value: unknown): boolean => typeof value === 'string' && value.isWellFormed();

export const PASSWORD: Check = { expected: 'a well-formed string', accepts: isWellFormed };

export const SECRET: Check = {
  expected: 'a well-formed string or a Uint8Array',
  accepts: (value) => isWellFormed(value) || isUint8Array(value),
};

function describeType(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (typeof value === 'object') return Array.isArray(value) ? 'an array' : 'an object';
  if (typeof value !== 'string') return `a ${typeof value}`;
  if (!value.isWellFormed()) return 'a string with a lone surrogate';
  return value.includes('\0') ? 'a string with NUL' : 'a string';
}

export function checkQuietly(value: unknown, { expected, accepts }: Check, place: string): void {
  if (!accepts(value)) throw new MarshalError(`${place}: expected ${expected}, got ${describeType(value)}`);
}

/** Returns a copy. No attributes at all would match every item in gnome-keyring, and none in KeePassXC. */
export function checkAttributes(attributes: Attributes, place: string): Attributes {
  checkQuietly(attributes, { expected: 'a plain object of strings', accepts: isPlainObject }, place);
  const entries = Object.entries(attributes);
  if (entries.length === 0) throw new MarshalError(`${place}: expected at least one attribute`);
  for (const [name, value] of entries) {
    checkQuietly(name, is.text, `${place}: a name`);
    checkQuietly(value, is.text, `${place}[${show(name)}]`);
  }
  return Object.fromEntries(entries);
}
