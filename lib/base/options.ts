import { MarshalError } from '../errors.js';
import { show } from './show.js';

// Each check throws a `MarshalError` whose message starts with `place`, which is the name of the option.

/** Refuses an object with a key outside `known`, because ignoring a misspelt key would hide the mistake. */
export function checkKeys(object: unknown, known: readonly string[], place: string): void {
  if (typeof object !== 'object' || object === null || Array.isArray(object)) {
    throw new MarshalError(`${place}: expected an object, got ${show(object)}`);
  }
  for (const key of Object.keys(object)) {
    if (!known.includes(key)) {
      throw new MarshalError(`${place}: unknown key ${show(key)}; the keys are ${known.join(', ')}`);
    }
  }
}

/** Returns `value` if it is one of `choices`. */
export function checkChoice<const T>(value: unknown, choices: readonly T[], place: string): T {
  const choice = choices.find((candidate) => candidate === value);
  if (choice === undefined) {
    throw new MarshalError(`${place}: expected one of ${choices.map(show).join(', ')}, got ${show(value)}`);
  }
  return choice;
}

/** Returns `value` if it is a positive integer or `Infinity`. */
export function checkCount(value: number, place: string): number {
  if (value === Infinity || (Number.isInteger(value) && value > 0)) return value;
  throw new MarshalError(`${place}: expected a positive integer or Infinity, got ${show(value)}`);
}
