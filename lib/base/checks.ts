// Checks of options by table. Each failure is a `MarshalError` that names the place, what it takes and what it got.
import { inspect } from 'node:util';
import { MarshalError } from '../errors.js';
import { checkKeys } from './options.js';

/** What an option takes. */
export interface Check {
  /** Completes the sentence "expected ...". */
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
  readonly isRequired?: boolean;
}

/** A check for every key of an options type. */
export type Checks<T> = Readonly<Record<keyof T & string, Check>>;

const ofType = (type: string): Check => ({ expected: `a ${type}`, accepts: (value) => typeof value === type });

export const is = {
  string: ofType('string'),
  boolean: ofType('boolean'),
  function: ofType('function'),
  /** For an option that other code checks, as the encoder does when the value is sent. */
  checkedLater: { expected: 'anything', accepts: () => true },
  /** A string that D-Bus can carry. It is for a value that is sent only later, when an error would reach nobody. */
  text: {
    expected: 'well-formed text without NUL',
    accepts: (value) => typeof value === 'string' && value.isWellFormed() && !value.includes('\0'),
  },
  array: { expected: 'an array', accepts: (value): boolean => Array.isArray(value) },
  strings: {
    expected: 'an array of strings',
    accepts: (value) => Array.isArray(value) && value.every((each) => typeof each === 'string'),
  },
  /** An object with keys, which an array or a `Map` is not. */
  record: (expected = 'an object'): Check => ({
    expected,
    accepts: (value) => typeof value === 'object' && value !== null && !(Symbol.iterator in value),
  }),
  number: (expected: string, accepts: (value: number) => boolean): Check => ({
    expected,
    accepts: (value) => typeof value === 'number' && accepts(value),
  }),
  oneOf: (choices: readonly unknown[]): Check => ({
    expected: `one of ${choices.join(', ')}`,
    accepts: (value) => choices.includes(value),
  }),
} satisfies Record<string, Check | ((...args: never[]) => Check)>;

/** Makes a check refuse `undefined` too. */
export const required = (check: Check): Check => ({ ...check, isRequired: true });

/** Returns the error for a value that is not what its place takes. */
export function wrongValue(value: unknown, expected: string, place: string): MarshalError {
  const shown = inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 40, breakLength: Infinity });
  return new MarshalError(`${place}: expected ${expected}, got ${shown}`);
}

/** Returns `value` if `check` accepts it. */
export function checkValue<T>(value: T, { expected, accepts }: Check, place: string): T {
  if (accepts(value)) return value;
  throw wrongValue(value, expected, place);
}

/** Refuses an unknown key, a missing required option and a value that its check does not accept. */
export function checkOptions<T extends object>(options: T, checks: Checks<T>, place: string): void {
  checkKeys(options, Object.keys(checks), place);
  for (const [key, check] of Object.entries<Check>(checks)) {
    const value: unknown = Reflect.get(options, key);
    if (value !== undefined || check.isRequired) checkValue(value, check, `${place}.${key}`);
  }
}
