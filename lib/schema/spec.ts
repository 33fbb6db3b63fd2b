import type { Inputs, Values } from '../wire/values.js';
import type { Read, SingleType, Written } from './mapping.js';

/** Annotations by name, such as `{ 'org.freedesktop.DBus.Deprecated': 'true' }`. */
export type Annotations = Readonly<Record<string, string>>;

interface AnnotatedSpec {
  /** The annotations that introspection shows, by name. */
  readonly annotations?: Annotations | undefined;
}

/** Whether clients may read a property, write it, or both. */
export type Access = 'read' | 'write' | 'readwrite';

/**
 * How `PropertiesChanged` reports a change to a property: with the new value (`true`), by name alone (`'invalidates'`),
 * or not at all (`false`). A `'const'` property never changes.
 */
export type Emits = boolean | 'invalidates' | 'const';

/** An argument or result that has a name or annotations. */
export interface ArgumentSpec extends AnnotatedSpec {
  /** The name that introspection shows. */
  readonly name?: string | undefined;
  /** One complete type: a signature, or a mapping from `types`. */
  readonly type: SingleType;
}

/** A list of arguments: a signature such as `'su'`, or an array with one entry for each argument. */
export type ArgumentsSpec = string | readonly (SingleType | ArgumentSpec)[];

/** The result of `types.named`: an argument list that is read as one object `Out`, and written from one object `In`. */
export type NamedArguments<Out, In> = readonly ArgumentSpec[] & Remembering<{ read: [Out]; written: readonly [In] }>;

/** A method, as it is declared. */
export interface MethodSpec extends AnnotatedSpec {
  /** The arguments that a caller sends. There are none by default. */
  readonly in?: ArgumentsSpec | undefined;
  /** The results that the reply carries. There are none by default. */
  readonly out?: ArgumentsSpec | undefined;
  /** Further overloads, which Qt and Java services have. Each needs a different `in` signature. */
  readonly overloads?: readonly Omit<MethodSpec, 'overloads' | 'optional'>[] | undefined;
  /** Whether a service may lack the method, as an older version does. An export then needs no handler for it. */
  readonly optional?: boolean | undefined;
}

/** A signal that is declared with annotations or overloads. Otherwise its argument list is enough. */
export interface SignalSpec extends AnnotatedSpec {
  /** The arguments that the signal carries. There are none by default. */
  readonly args?: ArgumentsSpec | undefined;
  /** Further overloads, which Qt and Java services have. Each needs a different signature. */
  readonly overloads?: readonly (ArgumentsSpec | Omit<SignalSpec, 'overloads'>)[] | undefined;
}

/** A property that is declared with more than its type. */
export interface PropertySpec extends AnnotatedSpec {
  /** One complete type: a signature, or a mapping from `types`. */
  readonly type: SingleType;
  /** The default is `'read'`. */
  readonly access?: Access | undefined;
  /** The default is the interface's `emits`. */
  readonly emits?: Emits | undefined;
  /** Whether the property may be absent, as BlueZ's `RSSI` is. It is then read as `undefined`. */
  readonly optional?: boolean | undefined;
  /**
   * With `false`, a service sends each change as a signal of its own, as a GATT characteristic's `Value` needs. By
   * default the changes of one tick become one signal.
   */
  readonly coalesce?: boolean | undefined;
}

/** The destination and path that `bus.proxy` uses where its target leaves them out. */
export interface DefaultTarget {
  /** The service's bus name, such as `org.freedesktop.login1`. */
  readonly destination?: string | undefined;
  /** The object's path, such as `/org/freedesktop/login1`. */
  readonly path?: string | undefined;
}

/**
 * The type of a parameter that infers `Given` from the argument, and then checks the argument against `Shape`. With a
 * plain `Given`, the compiler would infer a misspelt key such as `acess` as part of the type, and not report it. The
 * condition exists only so that `Given` is inferred.
 */
export type NoExtraKeys<Given, Shape> = [Given] extends [never] ? Given : Shape;

/**
 * Attaches TypeScript types to a definition or to a part of one, with no effect at run time. That is how the members of
 * `Base` keep their types in `defineInterface(name, { methods: { ...Base.methods } })`.
 */
export interface Remembering<Types> {
  /** Exists only for the compiler. It is not a symbol, because a user's declaration file could not name one. */
  readonly '~types'?: Types;
}

/** The description of an interface that `defineInterface` takes. */
export interface InterfaceSpec extends AnnotatedSpec {
  /** The destination and path that `bus.proxy` uses where its target leaves them out. */
  readonly at?: DefaultTarget | undefined;
  /** The methods by name, such as `{ Add: { in: 'ii', out: 'i' } }`. */
  readonly methods?: Readonly<Record<string, MethodSpec>> | undefined;
  /** The signals by name, such as `{ Overflowed: 'us' }`. */
  readonly signals?: Readonly<Record<string, ArgumentsSpec | SignalSpec>> | undefined;
  /** The properties by name, such as `{ Count: 'u', Label: { type: 's', access: 'readwrite' } }`. */
  readonly properties?: Readonly<Record<string, SingleType | PropertySpec>> | undefined;
  /** The `emits` of each property that does not set its own. The default is `true`. */
  readonly emits?: Emits | undefined;
}

/** The TypeScript types of an argument list: the tuple that the receiver reads, and the one that the sender writes. */
export interface ArgumentTypes {
  read: readonly unknown[];
  written: readonly unknown[];
}

/** The TypeScript types of a property's value and settings. */
export interface PropertyTypes {
  read: unknown;
  written: unknown;
  access: Access;
  optional: boolean;
}

/** The shape of `T` in `InterfaceDefinition<T>`. As the default `T`, it types an interface known only at run time. */
export interface InterfaceTypes {
  /** The types of each method's arguments and results. */
  methods: Record<string, { in: ArgumentTypes; out: ArgumentTypes }>;
  /** The types of each signal's arguments. */
  signals: Record<string, ArgumentTypes>;
  /** The types of each property. */
  properties: Record<string, PropertyTypes>;
}

export type Members<T, Kind extends keyof InterfaceTypes> = T extends Record<Kind, infer M> ? M : never;

/** `T[K]`, or `Otherwise` if `T` has no such key. */
export type Get<T, K extends string, Otherwise> = T extends Readonly<Record<K, infer V>> ? V : Otherwise;
type TypeOf<T> = Get<T, 'type', T>;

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

/** Drops the index signature that spreading another definition's members brings along. */
type DeclaredKey<Table, K extends keyof Table> = string extends K ? ('~types' extends keyof Table[K] ? never : K) : K;

type MethodTypesOf<M> = {
  -readonly [K in keyof M as DeclaredKey<M, K>]: M[K] extends { readonly optional: true }
    ? MethodTypes<M[K]> & { optional: true }
    : MethodTypes<M[K]>;
};
type SignalTypesOf<S> = { -readonly [K in keyof S as DeclaredKey<S, K>]: SignalTypes<S[K]> };

/** The types of each overload of a method or signal, as a tuple. */
export type Overloads<M> = M extends { overloads: infer O extends readonly unknown[] } ? [M, ...O] : [M];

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

/** The TypeScript types that an `InterfaceSpec` declares. It is the `T` of the definition made from that spec. */
export interface TypesOf<Spec> {
  /** The types of each method's arguments and results. */
  methods: MethodTypesOf<Get<Spec, 'methods', unknown>>;
  /** The types of each signal's arguments. */
  signals: SignalTypesOf<Get<Spec, 'signals', unknown>>;
  /** The types of each property. */
  properties: PropertyTypesOf<Get<Spec, 'properties', unknown>>;
}

/** A list of results or signal arguments as one value: `undefined` for none, the value for one, a tuple for several. */
export type Packed<T> = T extends readonly []
  ? undefined
  : T extends readonly [infer Only]
    ? Only
    : T extends readonly [unknown, ...unknown[]]
      ? T
      : unknown;
