import { isSet } from 'node:util/types';
import { checkChoice } from '../base/options.js';
import { isPlainObject } from '../base/plain-object.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { InvalidValue } from '../wire/invalid-value.js';
import { checkBody } from '../wire/check-encoding.js';
import type { Input, Value } from '../wire/values.js';
import { TypeMapping } from './mapping.js';

const WIDTHS = { y: 8, n: 16, q: 16, i: 32, u: 32, x: 64, t: 64 } as const;

type IntegerCode = keyof typeof WIDTHS;
const INTEGER_CODES = Object.keys(WIDTHS) as IntegerCode[];

/** A value without a name. A plain `string` would absorb the names in a union, and editors would not suggest them. */
type Unnamed<T> = T extends string ? string & NonNullable<unknown> : T;

function checkNames(code: string, names: object, place: string): Map<string, unknown> {
  if (!isPlainObject(names)) throw new MarshalError(`${place}: expected values by name, got ${show(names)}`);
  for (const [name, value] of Object.entries(names)) {
    try {
      checkBody(code, [value]);
    } catch (cause) {
      throw new MarshalError(`${place} ${show(name)}: ${show(value)} is not of the type "${code}"`, { cause });
    }
  }
  return new Map(Object.entries(names));
}

const noSuchName = (names: ReadonlyMap<string, unknown>, given: unknown): InvalidValue =>
  InvalidValue.expected(`a number or one of ${Array.from(names.keys(), show).join(', ')}`, given);

/**
 * Maps numbers or strings to names. A value that has no name is read and written unchanged.
 *
 * @example
 * const State = types.enum('u', { charging: 1, full: 4 }); // 'charging' | 'full' | number
 */
export function enumeration<C extends IntegerCode | 's', const N extends Readonly<Record<string, Input<C>>>>(
  code: C,
  names: N,
): TypeMapping<(keyof N & string) | Unnamed<Value<C>>, (keyof N & string) | Unnamed<Input<C>>>;
export function enumeration(code: string, names: object): TypeMapping {
  const values = checkNames(checkChoice(code, [...INTEGER_CODES, 's'], 'enum'), names, 'enum');
  // Reversed, so that a value with several names is read as the first.
  const nameOf = new Map(Array.from(values, ([name, value]) => [String(value), name] as const).reverse());
  return new TypeMapping(
    code,
    (wire: unknown) => nameOf.get(String(wire)) ?? wire,
    (given: unknown) => {
      if (typeof given === 'string' && code !== 's' && !values.has(given)) throw noSuchName(values, given);
      return values.get(given as string) ?? given;
    },
  );
}

/**
 * Maps the bits of a number to a `Set` of names. A bit that has no name appears in the set as a number. It is also
 * written from an array.
 *
 * @example
 * const Mode = types.flags('u', { read: 1, write: 2 }); // Set<'read' | 'write' | number>
 */
export function flags<C extends IntegerCode, const N extends Readonly<Record<string, Input<C>>>>(
  code: C,
  names: N,
): TypeMapping<
  Set<(keyof N & string) | Value<C>>,
  ReadonlySet<(keyof N & string) | Input<C>> | readonly ((keyof N & string) | Input<C>)[]
>;
export function flags(code: IntegerCode, names: object): TypeMapping {
  const width = WIDTHS[checkChoice(code, INTEGER_CODES, 'flags')];
  const masks = new Map(Array.from(checkNames(code, names, 'flags'), ([name, mask]) => [name, BigInt(mask as number)]));
  for (const [name, mask] of masks) {
    if (mask === 0n) throw new MarshalError(`flags ${show(name)}: it has no bit; an empty set stands for 0`);
  }
  const asWire = (bits: bigint): number | bigint => (width === 64 ? bits : Number(bits));
  const maskOf = (flag: unknown): bigint => {
    if (typeof flag === 'bigint' || Number.isSafeInteger(flag)) return BigInt(flag as number);
    const mask = masks.get(flag as string);
    if (mask === undefined) throw noSuchName(masks, flag);
    return mask;
  };
  return new TypeMapping(
    code,
    (wire: number | bigint) => {
      const bits = BigInt(wire);
      const present = [...masks].filter(([, mask]) => (bits & mask) === mask);
      const unnamed = present.reduce((left, [, mask]) => left & ~mask, bits);
      const found = new Set<unknown>(present.map(([name]) => name));
      for (let index = 0; index < width; index++) {
        const bit = 1n << BigInt(index);
        if (unnamed & bit) found.add(asWire(unnamed < 0n ? BigInt.asIntN(width, bit) : bit));
      }
      return found;
    },
    (given: unknown) => {
      if (!isSet(given) && !Array.isArray(given)) throw InvalidValue.expected('a Set or an array of flags', given);
      return asWire(Array.from(given as Iterable<unknown>, maskOf).reduce((bits, mask) => bits | mask, 0n));
    },
  );
}
