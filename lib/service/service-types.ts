import type { BehaviorSubject, Observable } from 'rxjs';
import type { MaybePromise } from '../base/maybe-promise.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { ArgumentTypes, Overloads, InterfaceTypes, Members, Packed, PropertyTypes } from '../schema/spec.js';
import type { Credentials } from '../transport/credentials.js';
import type { Message } from '../wire/message.js';
import type { PathParams } from './objects/path-pattern.js';

/** Identifies the exported object that a call or a read is for. */
export interface ObjectContext {
  /** The object's path. */
  readonly path: string;
  /** For a pattern such as `/items/:id`, the parts of the path that matched, such as `{ id: '1' }`. */
  readonly params: PathParams;
}

/** The last argument of a method's handler and of a property's setter. */
export interface CallContext extends ObjectContext {
  /** The method call as it arrived. */
  readonly message: Message;
  /** The caller's unique name. It is `undefined` on a direct connection, which has no names. */
  readonly sender: string | undefined;
  /**
   * Aborts when the handler should give up: the caller has left the bus, our `Bus` has been closed, or its socket has
   * been lost.
   */
  readonly signal: AbortSignal;
  /**
   * Resolves with the caller's user, process and groups, as the bus or the kernel reports them. Rejects if the socket
   * that the call arrived on has closed.
   */
  credentials(): Promise<Credentials>;
}

/**
 * The argument of a property's getter. When the getter runs to announce a change there is no call, so the context has
 * only `path` and `params`.
 */
export type ReadContext = ObjectContext & Partial<CallContext>;

type Result<Out extends ArgumentTypes> = Out['written'] extends readonly []
  ? unknown
  : MaybePromise<Packed<Out['written']>>;

type HandlerArguments<F> = F extends { in: infer In extends ArgumentTypes } ? [...In['read'], CallContext] : never;
type HandlerResult<F> = F extends { out: infer Out extends ArgumentTypes } ? Result<Out> : never;

/** The handler of a method. One handler serves all the overloads of its method. */
type Handler<F> = (...args: HandlerArguments<Overloads<F>[number]>) => HandlerResult<Overloads<F>[number]>;

type OptionalKeys<M> = { [K in keyof M]: M[K] extends { optional: true } ? K : never }[keyof M];
type EveryHandler<M> = { readonly [K in keyof M]: Handler<M[K]> };

/** The handler of each method. An optional method needs none. */
type Handlers<M> = [OptionalKeys<M>] extends [never]
  ? EveryHandler<M>
  : EveryHandler<Omit<M, OptionalKeys<M>>> & Partial<EveryHandler<M>>;

/** The reading half of a `BehaviorSubject`. Without `next`, a subject of a narrower type is accepted too. */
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

/** The source of each property: a constant, a `BehaviorSubject` or `{ get, set }`. An optional property needs none. */
type Sources<P> = { readonly [K in keyof P as P[K] extends { optional: false } ? K : never]: Source<P[K]> } & {
  readonly [K in keyof P as P[K] extends { optional: false } ? never : K]?: Source<P[K]>;
};

type SignalValue<F> = F extends ArgumentTypes
  ? F['written'] extends readonly []
    ? unknown
    : Packed<F['written']>
  : never;
/** For any of the signals, an Observable whose values are emitted as that signal. */
type SignalSources<S> = { readonly [K in keyof S]?: Observable<SignalValue<Overloads<S[K]>[number]>> };

/** One key of an implementation, such as `methods`. The key is optional if none of its members is required. */
type Part<Key extends string, T> = Partial<T> extends T ? Partial<Record<Key, T>> : Record<Key, T>;

/**
 * What `bus.export` needs to serve an interface: a handler for each of its `methods`, a source for each of its
 * `properties`, and optionally an Observable for each of its `signals`.
 *
 * **Methods.** A result is encoded as soon as the handler returns, so you may change the object afterwards. Each
 * handler has an async context of its own, so no other handler sees its `AsyncLocalStorage` store. One handler serves
 * all the overloads of a method: write it as `(...args) => ...`, and tell them apart by the context's
 * `message.signature`. A caller gets `InvalidArgs` if the signature or a vardict's value has the wrong type, or if a
 * mapping's `decode` throws anything but a `DBusError`.
 *
 * **Properties.** An optional property whose value is `undefined` is absent. If a getter throws `AccessDenied`,
 * `GetAll` leaves that property out, and any other exception fails the `GetAll`. `GetManagedObjects` leaves out every
 * property whose getter fails. If a getter fails for an announcement, the property is announced as invalidated. A
 * caller gets `UnknownProperty` for a wrong name, `InvalidArgs` for a wrong type, `PropertyReadOnly` for setting a
 * read-only property, and `AccessDenied` for reading a write-only one. An empty interface name stands for any
 * interface.
 *
 * **Patterns.** An Observable cannot say which object it belongs to. So a pattern refuses an Observable for a signal,
 * or for a property whose changes are announced.
 */
export type Implementation<T = InterfaceTypes> = Part<'methods', Handlers<Members<T, 'methods'>>> &
  Part<'properties', Sources<Members<T, 'properties'>>> & { readonly signals?: SignalSources<Members<T, 'signals'>> };

/** The implementation for a definition: `ImplementationOf<typeof Counter>`. */
export type ImplementationOf<D> = D extends InterfaceDefinition<infer T> ? Implementation<T> : never;

/** The exported member that an exception came from. */
export interface ErrorContext {
  /** The object's path. */
  readonly path: string;
  /** The interface's name. */
  readonly interface: string;
  /** The name of the method, property or signal. */
  readonly member: string;
}

/** The options of `bus.export`. */
export interface ExportOptions {
  /**
   * Receives each exception from the implementation, except a `DBusError` that is sent to a caller. The caller only
   * gets `Failed`. It also receives an error for each value that cannot be sent, and each error reply that cannot reach
   * its caller, such as that of a call with `noReply`. By default these are process warnings.
   *
   * Any client can cause an undeliverable reply, so that warning appears only once for each export and error name.
   */
  readonly onError?: ((error: unknown, context: ErrorContext) => void) | undefined;
  /**
   * For a pattern, lists the objects for introspection and ObjectManager. It returns the names directly below `parent`,
   * and is called wherever the pattern's next element is `:name` or `*`.
   */
  readonly children?: ((parent: ObjectContext) => MaybePromise<Iterable<string | number>>) | undefined;
  /**
   * With `'serial'`, the export's handlers and setters run one at a time, in the order that their calls arrived.
   * Getters do not wait. The default is `'concurrent'`.
   *
   * All the paths of a pattern share one queue. If the export is closed, the waiting calls get `UnknownObject`.
   */
  readonly order?: 'concurrent' | 'serial' | undefined;
}

type SignalArguments<T, K> = K extends keyof Members<T, 'signals'>
  ? Overloads<Members<T, 'signals'>[K]>[number] extends infer S extends ArgumentTypes
    ? S['written']
    : never
  : never;

/** One exported interface at one path. */
export interface ExportedObject<T = InterfaceTypes> {
  /**
   * Emits a signal, after the changes that came before it. It resolves when the socket has room for more.
   *
   * The arguments are checked and encoded at once, even if the signal has to wait its turn. An overloaded signal is
   * emitted as the first overload that its values fit. For a later overload that takes the same values, such as `u`
   * after `i`, use `bus.emit`.
   */
  emit<K extends keyof Members<T, 'signals'> & string>(signal: K, ...args: SignalArguments<T, K>): Promise<void>;
  /** Emits a signal to one connection only. */
  emitTo<K extends keyof Members<T, 'signals'> & string>(
    destination: string,
    signal: K,
    ...args: SignalArguments<T, K>
  ): Promise<void>;
  /**
   * Announces that properties have changed. A `BehaviorSubject` announces its own changes, so this is needed for other
   * sources, such as a `get` function.
   */
  changed(...properties: (keyof Members<T, 'properties'> & string)[]): void;
}

/** One of the objects that a pattern serves. */
export interface PatternObject<T = InterfaceTypes> extends ExportedObject<T> {
  /** Announces to the clients of an ObjectManager that this object now exists, with `InterfacesAdded`. */
  added(): void;
  /**
   * Announces to the clients of an ObjectManager that this object no longer exists, with `InterfacesRemoved`.
   *
   * It drops the object's queued changes whose getters have not run yet, since their values may be gone.
   */
  removed(): void;
}

/** An export or an ObjectManager, which is served until it is closed or disposed of. */
export interface Registration extends Disposable {
  /** Stops serving. Queued changes and signals are still sent, and the connection stays open. */
  close(): void;
}

/** The result of `bus.export`. For a pattern, emit signals and announce changes through `at(path)`. */
export interface Exported<T = InterfaceTypes> extends ExportedObject<T>, Registration {
  /** Returns one of the objects that the export's pattern serves. */
  at(path: string): PatternObject<T>;
}
