import type { BehaviorSubject, Observable } from 'rxjs';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { ArgumentTypes, Forms, InterfaceTypes, Members, Packed, PropertyTypes } from '../schema/spec.js';
import type { Credentials } from '../transport/credentials.js';
import type { Message } from '../wire/message.js';
import type { PathParams } from './path-pattern.js';

/** Which object is meant. */
export interface ObjectContext {
  readonly path: string;
  readonly params: PathParams;
}

/** The last argument of a method's handler and of a property's setter. */
export interface CallContext extends ObjectContext {
  readonly message: Message;
  /** The unique name of the caller. A direct peer has none. */
  readonly sender: string | undefined;
  /** Aborts when nobody is left to take the reply: the caller has left the bus, or the connection has ended or lost its socket. */
  readonly signal: AbortSignal;
  /** Who is calling, as the bus or the kernel vouches. It rejects once the socket that the call came over is gone. */
  credentials(): Promise<Credentials>;
}

/** The argument of a getter. When it is read to announce a change there is no call, and it has only the path and params. */
export type ReadContext = ObjectContext & Partial<CallContext>;

type Result<Out extends ArgumentTypes> = Out['written'] extends readonly []
  ? unknown
  : MaybePromise<Packed<Out['written']>>;

type HandlerArguments<F> = F extends { in: infer In extends ArgumentTypes } ? [...In['read'], CallContext] : never;
type HandlerResult<F> = F extends { out: infer Out extends ArgumentTypes } ? Result<Out> : never;

/** One handler serves every form of a method. */
type Handlers<M> = {
  readonly [K in keyof M]: (...args: HandlerArguments<Forms<M[K]>[number]>) => HandlerResult<Forms<M[K]>[number]>;
};

/** A `BehaviorSubject`, as far as reading it goes, so that one of a narrower type fits too. */
type Watchable<T> = Observable<T> & { getValue(): T };

type SourceOf<Access, Read, Written> = Access extends 'read'
  ? Written | Watchable<Written> | { get(context: ReadContext): MaybePromise<Written> }
  : | (Watchable<Written> & Pick<BehaviorSubject<Read>, 'next'>)
    | ({ set(value: Read, call: CallContext): unknown } & (Access extends 'write'
        ? unknown
        : { get(context: ReadContext): MaybePromise<Written> }));

type Source<P> = P extends PropertyTypes
  ? SourceOf<P['access'], P['read'], P['written'] | (true extends P['optional'] ? undefined : never)>
  : never;

type Sources<P> = { readonly [K in keyof P as P[K] extends { optional: false } ? K : never]: Source<P[K]> } & {
  readonly [K in keyof P as P[K] extends { optional: false } ? never : K]?: Source<P[K]>;
};

type Fed<F> = F extends ArgumentTypes ? (F['written'] extends readonly [] ? unknown : Packed<F['written']>) : never;
type Feeds<S> = { readonly [K in keyof S]?: Observable<Fed<Forms<S[K]>[number]>> };

/** A part of an implementation, which can be left out if it needs no member. */
type Part<Key extends string, T> = Partial<T> extends T ? Partial<Record<Key, T>> : Record<Key, T>;

/** The logic behind an interface. */
export type Implementation<T = InterfaceTypes> = Part<'methods', Handlers<Members<T, 'methods'>>> &
  Part<'properties', Sources<Members<T, 'properties'>>> & { readonly signals?: Feeds<Members<T, 'signals'>> };

/** The implementation for a definition: `ImplementationOf<typeof Counter>`. */
export type ImplementationOf<D> = D extends InterfaceDefinition<infer T> ? Implementation<T> : never;

/** Where an exception came from. */
export interface ErrorContext {
  readonly path: string;
  readonly interface: string;
  readonly member: string;
}

export interface ExportOptions {
  /**
   * Gets every exception from the implementation that is not a `DBusError` for a caller, and every value of its that
   * cannot be sent. Without it they become process warnings. Callers are only told that the call failed.
   */
  readonly onError?: ((error: unknown, context: ErrorContext) => void) | undefined;
  /** For a pattern: the names of the objects directly below a path, wherever the pattern has `:name` or `*` next. */
  readonly children?: ((parent: ObjectContext) => MaybePromise<Iterable<string | number>>) | undefined;
  /**
   * With `'serial'`, the export's handlers and setters run one at a time, in the order that their calls arrived. Getters
   * do not wait. It is `'concurrent'` unless given.
   */
  readonly order?: 'concurrent' | 'serial' | undefined;
}

type SignalArguments<T, K> = K extends keyof Members<T, 'signals'>
  ? Forms<Members<T, 'signals'>[K]>[number] extends infer S extends ArgumentTypes
    ? S['written']
    : never
  : never;

/** One exported interface at one path. */
export interface ExportedObject<T = InterfaceTypes> {
  /** Emits a signal, and resolves when the socket has room for more. */
  emit<K extends keyof Members<T, 'signals'> & string>(signal: K, ...args: SignalArguments<T, K>): Promise<void>;
  /** Emits a signal that only one connection gets. */
  emitTo<K extends keyof Members<T, 'signals'> & string>(
    destination: string,
    signal: K,
    ...args: SignalArguments<T, K>
  ): Promise<void>;
  /** Announces that properties have changed. It is needed only for those that are `get` functions. */
  changed(...properties: (keyof Members<T, 'properties'> & string)[]): void;
}

/** One of the objects that a pattern serves. */
export interface PatternObject<T = InterfaceTypes> extends ExportedObject<T> {
  /** Tells the clients of an ObjectManager that this object has appeared. */
  added(): void;
  removed(): void;
}

/** Something that is served until it is closed or disposed. */
export interface Registration extends Disposable {
  close(): void;
}

/** What `bus.export` gives. For a pattern, signals and changes go through `at`. */
export interface Exported<T = InterfaceTypes> extends ExportedObject<T>, Registration {
  at(path: string): PatternObject<T>;
}
