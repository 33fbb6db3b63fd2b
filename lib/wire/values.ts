import type { UnixFd, UnixFdInput } from './descriptors.js';

// `Variant` and the types derived from signatures refer to each other, so they share a file.

/**
 * A value together with its D-Bus type.
 *
 * @example
 * new Variant('u', 3);
 * new Variant('a{sv}', { Volume: new Variant('d', 0.5) });
 */
export class Variant<S extends string = string, V = Value<S>> {
  /** The D-Bus type of the value, which is one complete type such as `u` or `a{sv}`. */
  declare readonly signature: S;
  /** The value itself. */
  declare readonly value: V;

  /** Pairs a value with its type. Neither is checked until the variant is sent. */
  constructor(signature: S, value: V & Input<S>) {
    this.signature = signature;
    this.value = value;
  }

  /**
   * Tests the signature, and narrows `value` to the matching TypeScript type.
   *
   * @example
   * if (volume.is('d')) console.log(volume.value.toFixed(2));
   */
  is<T extends string>(signature: T): this is Variant<T> {
    return (this.signature as string) === signature;
  }
}

/** What you may send as a variant: a `Variant`, or a plain value whose D-Bus type is clear, such as a string. */
export type VariantInput =
  Variant | string | boolean | Uint8Array | readonly string[] | { readonly [key: string]: VariantInput | undefined };

interface ReadAs {
  y: number;
  n: number;
  q: number;
  i: number;
  u: number;
  d: number;
  x: bigint;
  t: bigint;
  b: boolean;
  s: string;
  o: string;
  g: string;
  h: UnixFd;
  v: Variant;
}

interface WrittenAs extends Omit<ReadAs, 'x' | 't' | 'h' | 'v'> {
  h: UnixFdInput;
  x: bigint | number;
  t: bigint | number;
  v: VariantInput;
}

type Mode = 'read' | 'write';
type Code = keyof ReadAs;
type KeyCode = Exclude<Code, 'v'>;
type StringCode = 's' | 'o' | 'g';

type Dict<K extends KeyCode, V, M extends Mode> = M extends 'read'
  ? K extends StringCode
    ? Record<string, V>
    : Map<ReadAs[K], V>
  : Readonly<Record<string, V | undefined>> | ReadonlyMap<WrittenAs[K], V | undefined>;

/** Parses one complete type at the start of `S`, to `[its TypeScript type, the rest of S]`, or else to `false`. */
type ParseType<S, M extends Mode> = S extends `${infer C extends Code}${infer Rest}`
  ? [M extends 'read' ? ReadAs[C] : WrittenAs[C], Rest]
  : S extends `ay${infer Rest}`
    ? [M extends 'read' ? Buffer : Uint8Array | readonly number[], Rest]
    : S extends `a{${infer K extends KeyCode}${infer Entry}`
      ? ParseType<Entry, M> extends [infer V, `}${infer Rest}`]
        ? [Dict<K, V, M>, Rest]
        : false
      : S extends `a${infer Element}`
        ? ParseType<Element, M> extends [infer T, infer Rest]
          ? [M extends 'read' ? T[] : readonly T[], Rest]
          : false
        : S extends `(${infer Fields}`
          ? ParseTypes<Fields, M> extends [infer T extends [unknown, ...unknown[]], `)${infer Rest}`]
            ? [M extends 'read' ? T : Readonly<T>, Rest]
            : false
          : false;

/** Parses as many complete types as `S` starts with, to `[their tuple, the rest of S]`. */
type ParseTypes<S, M extends Mode, Done extends unknown[] = []> =
  ParseType<S, M> extends [infer T, infer Rest] ? ParseTypes<Rest, M, [...Done, T]> : [Done, S];

type SingleTypeOf<S, M extends Mode> = S extends string ? (ParseType<S, M> extends [infer T, ''] ? T : never) : never;
type TupleOf<S, M extends Mode> = S extends string
  ? ParseTypes<S, M> extends [infer T extends unknown[], '']
    ? T
    : never
  : never;

/** The type that you receive for one complete type: `Value<'ax'>` is `bigint[]`. For a bad signature it is `never`. */
export type Value<S extends string> = string extends S ? unknown : SingleTypeOf<S, 'read'>;

/** The tuple that you receive for a signature: `Values<'sx'>` is `[string, bigint]`. */
export type Values<S extends string> = string extends S ? unknown[] : TupleOf<S, 'read'>;

/** The type that you may send as one complete type: `Input<'x'>` is `bigint | number`. */
export type Input<S extends string> = string extends S ? unknown : SingleTypeOf<S, 'write'>;

/** The tuple that you may send for a signature: `Inputs<'sx'>` is `readonly [string, bigint | number]`. */
export type Inputs<S extends string> = string extends S ? readonly unknown[] : Readonly<TupleOf<S, 'write'>>;
