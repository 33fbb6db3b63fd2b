import { inspect } from 'node:util';
import { MarshalError } from '../../index.js';

// A tray reads values long after they were given, when an error would no longer reach the caller.

/** The error for a value that is not what its place takes. */
export function expected(what: string, value: unknown, place: string): MarshalError {
  const shown = inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 40, breakLength: Infinity });
  return new MarshalError(`${place}: expected ${what}, got ${shown}`);
}

/** Refuses all but a string that D-Bus can carry. */
export function checkText(value: unknown, place: string): string {
  if (typeof value === 'string' && value.isWellFormed() && !value.includes('\0')) return value;
  throw expected('well-formed text without NUL', value, place);
}

/** Refuses a value under any of `keys` that is given and has another type. */
export function checkTypes<T>(
  object: T,
  type: 'boolean' | 'function',
  keys: readonly (keyof T & string)[],
  place: string,
): void {
  const wrong = keys.find((key) => object[key] !== undefined && typeof object[key] !== type);
  if (wrong !== undefined) throw expected(`a ${type}`, object[wrong], `${place}.${wrong}`);
}

/** Refuses all but one of `choices`. */
export function checkChoice<T extends string>(value: T, choices: readonly T[], place: string): T {
  if (choices.includes(value)) return value;
  throw expected(`one of ${choices.join(', ')}`, value, place);
}

/** As `Array.isArray`, which does not narrow to a list that is `readonly`. */
export const isList = (value: unknown): value is readonly unknown[] => Array.isArray(value);
