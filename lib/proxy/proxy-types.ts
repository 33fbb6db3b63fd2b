import type { CallOptions } from '../calls/call.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { ArgumentTypes, Forms, InterfaceTypes, Members, Packed, PropertyTypes } from '../schema/spec.js';
import type { Stream } from '../streams/stream.js';

export interface ReadableProperty<T> {
  get(): Promise<T>;
  /** The value now, then each change. It waits for a service that is not there, and follows it across restarts. */
  watch(): Stream<T>;
}

export interface WritableProperty<T> {
  set(value: T): Promise<void>;
}

type RemoteProperty<P> = P extends PropertyTypes
  ? (P['access'] extends 'write'
      ? unknown
      : ReadableProperty<P['read'] | (true extends P['optional'] ? undefined : never)>) &
      (P['access'] extends 'read' ? unknown : WritableProperty<P['written']>)
  : never;

type Values<P> = {
  [
    K in keyof P as P[K] extends { access: 'write' } ? never : P[K] extends { optional: false } ? K : never
  ]: P[K] extends PropertyTypes ? P[K]['read'] : never;
} & {
  [K in keyof P as P[K] extends { access: 'write' } | { optional: false } ? never : K]?: P[K] extends PropertyTypes
    ? P[K]['read']
    : never;
};

/** The readable properties of an interface's types, as one object. */
export type PropertyValues<T> = { [K in keyof Values<Members<T, 'properties'>>]: Values<Members<T, 'properties'>>[K] };

type FormCaller<F, Silent> = F extends { in: infer In extends ArgumentTypes; out: infer Out extends ArgumentTypes }
  ? (...args: In['written']) => Promise<Silent extends true ? undefined : Packed<Out['read']>>
  : never;
type FormStream<F> = F extends ArgumentTypes ? Stream<Packed<F['read']>> : never;

type FormCallers<F, Silent> = { readonly [I in keyof F]: FormCaller<F[I], Silent> };
type FormStreams<F> = { readonly [I in keyof F]: FormStream<F[I]> };
type AllOf<T> = T extends readonly [infer First, ...infer Rest] ? First & AllOf<Rest> : unknown;

/** An overloaded method is called in the first form that its arguments fit. `forms` has each form on its own. */
type Method<M, Silent> = M extends { overloads: unknown }
  ? AllOf<FormCallers<Forms<M>, Silent>> & { readonly forms: FormCallers<Forms<M>, Silent> }
  : FormCaller<M, Silent>;

/** The stream of an overloaded signal has its first form. `forms` has a stream for each. */
type Signal<S> = S extends { overloads: unknown }
  ? FormStream<S> & { readonly forms: FormStreams<Forms<S>> }
  : FormStream<S>;

/** A member that is only known at run time may have several forms. */
type OrForms<K, T> = string extends K ? T & { readonly forms?: readonly T[] } : T;

/** A method named `then` would make the proxy look like a promise, so it is offered as `$then`. */
type Methods<M, Silent = false> = {
  readonly [K in keyof M as K extends 'then' ? '$then' : K]: OrForms<K, Method<M[K], Silent>>;
};

type Signals<S> = { readonly [K in keyof S]: OrForms<K, Signal<S[K]>> };
type RemoteProperties<P> = { readonly [K in keyof P]: RemoteProperty<P[K]> };

/** What a proxy has besides its methods. No member name can contain `$`, so these never collide. */
export interface ProxyHelpers<T> {
  readonly $destination: string | undefined;
  readonly $path: string;
  readonly $signals: Signals<Members<T, 'signals'>>;
  readonly $properties: RemoteProperties<Members<T, 'properties'>>;
  /** Reads every declared property in one call. */
  $getAll(): Promise<PropertyValues<T>>;
  /** Every declared property: a new object now, and another after each change. */
  $watchAll(): Stream<PropertyValues<T>>;
  /** The same object, with other options for its calls. */
  $with(options: CallOptions & { readonly noReply?: false | undefined }): RemoteProxy<T>;
  $with(options: CallOptions & { readonly noReply: true }): Methods<Members<T, 'methods'>, true>;
  $with(options: CallOptions): RemoteProxy<T> | Methods<Members<T, 'methods'>, true>;
  /** A proxy that stays with the present owner of the name, which is started if there is none. */
  $pin(): Promise<RemoteProxy<T>>;
  /** A proxy whose `get` answers from memory where `emits` allows. It holds a subscription until it is closed. */
  $cached(): RemoteProxy<T> & Disposable & { $close(): void };
}

/** One interface of a remote object. Without `T`, its members are only known at run time. */
export type RemoteProxy<T = InterfaceTypes> = ProxyHelpers<T> & Methods<Members<T, 'methods'>>;

/** The proxy for a definition: `ProxyOf<typeof Counter>`. */
export type ProxyOf<D> = D extends InterfaceDefinition<infer T> ? RemoteProxy<T> : never;

/** What `$getAll` gives for a definition: `PropertiesOf<typeof Counter>`. */
export type PropertiesOf<D> = D extends InterfaceDefinition<infer T> ? PropertyValues<T> : never;
