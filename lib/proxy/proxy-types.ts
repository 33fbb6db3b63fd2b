import type { CallOptions } from '../calls/call.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { ArgumentTypes, Overloads, InterfaceTypes, Members, Packed, PropertyTypes } from '../schema/spec.js';
import type { Stream } from '../streams/stream.js';

/** A property of a proxy that can be read, such as `proxy.$properties.Name`. */
export interface ReadableProperty<T> {
  /** Reads the value. An optional property that the service lacks resolves to `undefined`. */
  get(): Promise<T>;
  /** Emits the current value, then each change. It waits for an absent service, and follows it across restarts. */
  watch(): Stream<T>;
}

/** A property of a proxy that can be written. */
export interface WritableProperty<T> {
  /** Writes the value, and resolves when the service has replied. */
  set(value: T): Promise<void>;
}

type RemoteProperty<P> = P extends PropertyTypes
  ? (P['access'] extends 'write'
      ? unknown
      : ReadableProperty<P['read'] | (true extends P['optional'] ? undefined : never)>) &
      (P['access'] extends 'read' ? unknown : WritableProperty<P['written']>)
  : never;

type ReadableValues<P> = {
  [
    K in keyof P as P[K] extends { access: 'write' } ? never : P[K] extends { optional: false } ? K : never
  ]: P[K] extends PropertyTypes ? P[K]['read'] : never;
} & {
  [K in keyof P as P[K] extends { access: 'write' } | { optional: false } ? never : K]?: P[K] extends PropertyTypes
    ? P[K]['read']
    : never;
};

/** The readable properties of an interface's types, as one object. */
export type PropertyValues<T> = {
  [K in keyof ReadableValues<Members<T, 'properties'>>]: ReadableValues<Members<T, 'properties'>>[K];
};

type OverloadCaller<F, NoReply> = F extends { in: infer In extends ArgumentTypes; out: infer Out extends ArgumentTypes }
  ? (...args: In['written']) => Promise<NoReply extends true ? undefined : Packed<Out['read']>>
  : never;
type OverloadStream<F> = F extends ArgumentTypes ? Stream<Packed<F['read']>> : never;

type OverloadCallers<F, NoReply> = { readonly [I in keyof F]: OverloadCaller<F[I], NoReply> };
type OverloadStreams<F> = { readonly [I in keyof F]: OverloadStream<F[I]> };
type AllOf<T> = T extends readonly [infer First, ...infer Rest] ? First & AllOf<Rest> : unknown;

/** An overloaded method calls the first overload that its arguments fit. `forms` has a function for each overload. */
type Method<M, NoReply> = M extends { overloads: unknown }
  ? AllOf<OverloadCallers<Overloads<M>, NoReply>> & { readonly forms: OverloadCallers<Overloads<M>, NoReply> }
  : OverloadCaller<M, NoReply>;

/** The stream of an overloaded signal emits its first overload. `forms` has a stream for each overload. */
type SignalStream<S> = S extends { overloads: unknown }
  ? OverloadStream<S> & { readonly forms: OverloadStreams<Overloads<S>> }
  : OverloadStream<S>;

/** A member that is only known at run time may have overloads. */
type MaybeOverloaded<K, T> = string extends K ? T & { readonly forms?: readonly T[] } : T;

/** A method named `then` would make the proxy look like a promise, so it is offered as `$then`. */
type Methods<M, NoReply = false> = {
  readonly [K in keyof M as K extends 'then' ? '$then' : K]: MaybeOverloaded<K, Method<M[K], NoReply>>;
};

type Signals<S> = { readonly [K in keyof S]: MaybeOverloaded<K, SignalStream<S[K]>> };
type RemoteProperties<P> = { readonly [K in keyof P]: RemoteProperty<P[K]> };

/** What a proxy has besides its methods. No member name can contain `$`, so these never collide. */
export interface ProxyHelpers<T> {
  /** The bus name of the service, or `undefined` for a direct peer. */
  readonly $destination: string | undefined;
  /** The path of the object. */
  readonly $path: string;
  /** A stream for each signal. */
  readonly $signals: Signals<Members<T, 'signals'>>;
  /** Each property's `get`, `set` and `watch`, as far as its access allows. */
  readonly $properties: RemoteProperties<Members<T, 'properties'>>;
  /** Reads every declared property in one call. */
  $getAll(): Promise<PropertyValues<T>>;
  /** Emits an object with every declared property, and a new object after each change. */
  $watchAll(): Stream<PropertyValues<T>>;
  /** Returns a proxy of the same object with other call options, such as `{ timeout: 100 }`. */
  $with(options: CallOptions & { readonly noReply?: false | undefined }): RemoteProxy<T>;
  /** With `noReply`, the result has only the methods, and they resolve to `undefined`. */
  $with(options: CallOptions & { readonly noReply: true }): Methods<Members<T, 'methods'>, true>;
  /** If `noReply` is only known at run time, the result can be of either type. */
  $with(options: CallOptions): RemoteProxy<T> | Methods<Members<T, 'methods'>, true>;
  /** Resolves with a proxy that stays with the name's current owner. The service is started if there is no owner. */
  $pin(): Promise<RemoteProxy<T>>;
  /** Returns a proxy whose `get` answers from memory where `emits` allows. It stays subscribed until `$close()`. */
  $cached(): RemoteProxy<T> & Disposable & { $close(): void };
}

/** One interface of a remote object. Without `T`, its members are only known at run time. */
export type RemoteProxy<T = InterfaceTypes> = ProxyHelpers<T> & Methods<Members<T, 'methods'>>;

/** The proxy for a definition: `ProxyOf<typeof Counter>`. */
export type ProxyOf<D> = D extends InterfaceDefinition<infer T> ? RemoteProxy<T> : never;

/** What `$getAll` resolves to for a definition: `PropertiesOf<typeof Counter>`. */
export type PropertiesOf<D> = D extends InterfaceDefinition<infer T> ? PropertyValues<T> : never;
