import type { CallOptions } from '../calls/call.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { ArgumentTypes, Overloads, InterfaceTypes, Members, Packed, PropertyTypes } from '../schema/spec.js';
import type { Stream } from '../streams/stream.js';

/**
 * A property of a proxy that can be read, such as `proxy.$properties.Name`.
 *
 * A service can send another type than the declared one. The same rules apply to the entries of a vardict:
 *
 * - Text of another kind, such as `s` for `o`, is read as the string.
 * - A whole number of another numeric type becomes the declared `number` or `bigint`, also inside containers.
 * - A value of a quite different type, or a fraction for a `bigint`, is passed on without its mapping.
 * - An empty `ai` means no value, for an optional property or a vardict's key that is not an array.
 * - `Error.Failed` for an optional property means no value, if `GetAll` lacks the property too.
 * - If a mapping's `decode` throws, `get` rejects, `watch` skips the value, and an object lacks the key.
 * - If a required property is absent, an object lacks the key, and the process gets one warning for each connection.
 */
export interface ReadableProperty<T> {
  /** Reads the value. An optional property that the service lacks resolves to `undefined`. */
  get(): Promise<T>;
  /**
   * Emits the current value, then each change. It waits for an absent service, and follows it across restarts.
   *
   * All the watches of one object share two match rules. Failed reads and skipped signals are published on the
   * diagnostics channel `dbus-rx:proxy:skipped`. A watch of a pinned proxy errors when its owner leaves.
   *
   * **Invalidated properties** are read in one call, and emitted as one state with the signal's other changes. The
   * state is emitted without that reply if the read takes more than a second, if another signal would replace one of
   * its values, or if the object is removed. After a malformed signal, everything is read again; an empty container of
   * the wrong type does not count as malformed. A property with `emits: false` is updated only when the whole interface
   * is read.
   *
   * **A failed read** is retried after 25 ms, and the delay grows to 10 s. After four to eight seconds of failures, the
   * process gets a warning.
   *
   * **Before its first value,** a watch errors at once if it cannot decode the value, or if a service that was already
   * running denies access or lacks the object, the interface or the property. It retries any other failure for four to
   * eight seconds before it errors, because many services take their name before they export their objects.
   *
   * **A required property that is missing** from a later owner, or from an object that is added again, causes one
   * warning. `watch` then emits nothing, while `$watchAll` and `managedObjects` leave the key out, until the service
   * announces the value or a later owner has it. Some answers do not prove that a property is missing:
   *
   * - If `Get` does not find the property on a new owner, `GetAll` must confirm that. While `GetAll` does not find the
   *   interface either, the read is retried. If it returns no properties at all, it is retried for four to eight
   *   seconds.
   * - If `GetAll` leaves out a required property that had a value, the old value stays until `Get` has answered.
   * - `Error.Failed` from `Get` counts as a failed read.
   *
   * **A removed object** may be announced by an ObjectManager, or from the object's own path.
   */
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
  /**
   * A stream for each signal.
   *
   * A signal with the wrong signature errors its stream with `ProtocolError`. The stream of one overload skips the
   * signals of the others. If a signal has a signature that the definition lacks, the stream introspects the service.
   * It goes on if the service declares the stream's own overload, or has already emitted it.
   */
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
  /**
   * Returns a proxy whose `get` answers from memory where `emits` allows. It stays subscribed until `$close()`.
   *
   * It reads all the properties once, and follows their changes. `get` still asks the service after an invalidation or
   * a `set`, and always for a property with `emits: false`. The cache is emptied when the owner changes or the object
   * is removed. If the service lacks a required property, `get` rejects with the service's error.
   */
  $cached(): RemoteProxy<T> & Disposable & { $close(): void };
}

/**
 * One interface of a remote object. Without `T`, its members are only known at run time.
 *
 * A method named `then` is offered as `$then`, so that a proxy is never taken for a promise. An overloaded method or
 * signal has each of its overloads in `forms`.
 */
export type RemoteProxy<T = InterfaceTypes> = ProxyHelpers<T> & Methods<Members<T, 'methods'>>;

/** The proxy for a definition: `ProxyOf<typeof Counter>`. */
export type ProxyOf<D> = D extends InterfaceDefinition<infer T> ? RemoteProxy<T> : never;

/** What `$getAll` resolves to for a definition: `PropertiesOf<typeof Counter>`. */
export type PropertiesOf<D> = D extends InterfaceDefinition<infer T> ? PropertyValues<T> : never;
