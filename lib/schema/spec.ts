import type { Inputs, Values } from '../wire/values.js';
import type { Read, SingleType, Written } from './mapping.js';

/** Annotations by name, such as `{ 'org.freedesktop.DBus.Deprecated': 'true' }`. */
export type Annotations = Readonly<Record<string, string>>;

export type Access = 'read' | 'write' | 'readwrite';

/** How a change is announced: with the value (`true`), without it (`'invalidates'`), not at all, or there is none. */
export type Emits = boolean | 'invalidates' | 'const';

export interface ArgumentSpec {
  readonly name?: string | undefined;
  readonly type: SingleType;
  readonly annotations?: Annotations | undefined;
}

/** A signature, or an array of single types, each with a name if you like. */
export type ArgumentsSpec = string | readonly (SingleType | ArgumentSpec)[];

/** Arguments that your code has as one object, which is read as `Out` and written from `In`. `types.named` makes them. */
export type NamedArguments<Out, In> = readonly ArgumentSpec[] & Remembering<{ read: [Out]; written: readonly [In] }>;

export interface MethodSpec {
  readonly in?: ArgumentsSpec | undefined;
  readonly out?: ArgumentsSpec | undefined;
  readonly annotations?: Annotations | undefined;
  /** Its other forms, as Qt and Java services have them. Each takes other arguments. */
  readonly overloads?: readonly Omit<MethodSpec, 'overloads'>[] | undefined;
}

export interface SignalSpec {
  readonly args?: ArgumentsSpec | undefined;
  readonly annotations?: Annotations | undefined;
  /** Its other forms, as Qt and Java services have them. Each has other arguments. */
  readonly overloads?: readonly (ArgumentsSpec | Omit<SignalSpec, 'overloads'>)[] | undefined;
}

export interface PropertySpec {
  readonly type: SingleType;
  /** `'read'` unless given. */
  readonly access?: Access | undefined;
  /** The interface's `emits` unless given. */
  readonly emits?: Emits | undefined;
  /** Whether the property may be absent, as BlueZ's `RSSI` is. It is then read as `undefined`. */
  readonly optional?: boolean | undefined;
  readonly annotations?: Annotations | undefined;
}

/** Where an interface usually is. */
export interface DefaultTarget {
  readonly destination?: string | undefined;
  readonly path?: string | undefined;
}

/**
 * A parameter that `Given` is inferred from, and that is then checked as a `Shape`. The compiler finds a misspelt key in
 * a literal only against a type that was not inferred from it.
 */
export type Checked<Given, Shape> = [Given] extends [never] ? Given : Shape;

/** A definition, or a part of one, that remembers its types, so that it has them in another definition too. */
export interface Remembering<Types> {
  /** Exists only for the compiler. It is no symbol, because a user's declaration file could not name that. */
  readonly '~types'?: Types;
}

/** What `defineInterface` takes. */
export interface InterfaceSpec {
  /** Its usual place, which `bus.proxy` uses where the target is silent. */
  readonly at?: DefaultTarget | undefined;
  readonly methods?: Readonly<Record<string, MethodSpec>> | undefined;
  readonly signals?: Readonly<Record<string, ArgumentsSpec | SignalSpec>> | undefined;
  readonly properties?: Readonly<Record<string, SingleType | PropertySpec>> | undefined;
  /** The default for the properties: `true` unless given. */
  readonly emits?: Emits | undefined;
  readonly annotations?: Annotations | undefined;
}

/** A list of arguments, as the receiver reads it and as the sender writes it. */
export interface ArgumentTypes {
  read: readonly unknown[];
  written: readonly unknown[];
}

export interface PropertyTypes {
  read: unknown;
  written: unknown;
  access: Access;
  optional: boolean;
}

/** The TypeScript types of an interface's members. On its own it stands for an interface that is only known at run time. */
export interface InterfaceTypes {
  methods: Record<string, { in: ArgumentTypes; out: ArgumentTypes }>;
  signals: Record<string, ArgumentTypes>;
  properties: Record<string, PropertyTypes>;
}

export type Members<T, Kind extends keyof InterfaceTypes> = T extends Record<Kind, infer M> ? M : never;

export type Get<T, K extends string, Otherwise> = T extends Readonly<Record<K, infer V>> ? V : Otherwise;
export type TypeOf<T> = Get<T, 'type', T>;

export type ArgumentTypesOf<A> = '~types' extends keyof A
  ? NonNullable<A['~types']>
  : A extends string
    ? { read: Values<A>; written: Inputs<A> }
    : A extends readonly unknown[]
      ? { read: { -readonly [I in keyof A]: Read<TypeOf<A[I]>> }; written: { [I in keyof A]: Written<TypeOf<A[I]>> } }
      : never;

type MethodOverloadTypes<M> = { in: ArgumentTypesOf<Get<M, 'in', ''>>; out: ArgumentTypesOf<Get<M, 'out', ''>> };
type SignalOverloadTypes<S> = ArgumentTypesOf<S extends ArgumentsSpec ? S : Get<S, 'args', ''>>;

type MethodTypes<M> = M extends { readonly overloads: infer O extends readonly unknown[] }
  ? MethodOverloadTypes<M> & { overloads: { -readonly [I in keyof O]: MethodOverloadTypes<O[I]> } }
  : MethodOverloadTypes<M>;

type SignalTypes<S> = S extends { readonly overloads: infer O extends readonly unknown[] }
  ? SignalOverloadTypes<S> & { overloads: { -readonly [I in keyof O]: SignalOverloadTypes<O[I]> } }
  : SignalOverloadTypes<S>;

/** The table of another definition also takes any string, which is not one of its members. */
type DeclaredKey<Table, K extends keyof Table> = string extends K ? ('~types' extends keyof Table[K] ? never : K) : K;

type MethodTypesOf<M> = { -readonly [K in keyof M as DeclaredKey<M, K>]: MethodTypes<M[K]> };
type SignalTypesOf<S> = { -readonly [K in keyof S as DeclaredKey<S, K>]: SignalTypes<S[K]> };

/** The types of each form of a method or signal, as a tuple. */
export type Forms<M> = M extends { overloads: infer O extends readonly unknown[] } ? [M, ...O] : [M];

type Remembered<T, Direction extends 'read' | 'written', Otherwise> = '~types' extends keyof T
  ? Get<NonNullable<T['~types']>, Direction, never>
  : Otherwise;

type PropertyTypesOf<P> = {
  -readonly [K in keyof P as DeclaredKey<P, K>]: {
    read: Remembered<TypeOf<P[K]>, 'read', Read<TypeOf<P[K]>>>;
    written: Remembered<TypeOf<P[K]>, 'written', Written<TypeOf<P[K]>>>;
    access: Get<P[K], 'access', 'read'> & Access;
    optional: Get<P[K], 'optional', false> & boolean;
  };
};

/** The types that a spec declares. */
export interface TypesOf<Spec> {
  methods: MethodTypesOf<Get<Spec, 'methods', unknown>>;
  signals: SignalTypesOf<Get<Spec, 'signals', unknown>>;
  properties: PropertyTypesOf<Get<Spec, 'properties', unknown>>;
}

/** How a list of results or signal arguments is handed over: none as `undefined`, one as itself, several as a tuple. */
export type Packed<T> = T extends readonly []
  ? undefined
  : T extends readonly [infer Only]
    ? Only
    : T extends readonly [unknown, ...unknown[]]
      ? T
      : unknown;
