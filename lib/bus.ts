import type { Duplex } from 'node:stream';
import { inspect, type InspectOptions } from 'node:util';
import type { Observable } from 'rxjs';
import { show } from './base/show.js';
import {
  type CallOptions,
  checkCallOptions,
  type MethodCall,
  NO_OPTIONS,
  type Signal,
  signalMessage,
} from './calls/call.js';
import { promiseCall } from './calls/promise-call.js';
import type { ConnectionState } from './connection/connection.js';
import { DirectAccess } from './connection/direct-access.js';
import { followService, type FollowServiceOptions } from './connection/follow-service.js';
import type { Handle } from './connection/handle.js';
import type { Listener, ListenOptions } from './connection/listener.js';
import { type MonitorEvent, monitorStream } from './connection/monitor.js';
import type { RequestNameOptions } from './connection/own-names.js';
import { messageStream, ownerStream, ruleStream, type SignalOptions, stateStream } from './connection/bus-streams.js';
import { type ConnectOptions, openAgain, openHandle } from './connection/open.js';
import { SYSTEM_BUS_LIMITS } from './connection/settings.js';
import { MarshalError } from './errors.js';
import { type MatchRuleInput, toMatchRule } from './match/match-rule.js';
import { getManagedObjects, watchManagedObjects } from './proxy/managed-objects.js';
import type { ManagedObject, ObjectEvent, TreeEvent } from './proxy/object-events.js';
import type { PropertyValues, ProxyOf, RemoteProxy } from './proxy/proxy-types.js';
import { InterfaceProxy } from './proxy/proxy.js';
import { introspect, type RemoteObject, remoteObject } from './proxy/remote-object.js';
import { type ObjectTarget, remoteAt } from './proxy/remote.js';
import { type Daemon, defineDaemon } from './schema/daemon-interface.js';
import { checkDefinition, type InterfaceDefinition, isDefinition } from './schema/definition.js';
import type { Introspection } from './schema/introspection.js';
import { implementationOfInstance } from './service/decorators/class-members.js';
import type { TypesOfClass } from './service/decorators/class-types.js';
import { type CloseOptions, BusCloser } from './service/closing.js';
import { exportManager, exportInterface } from './service/export.js';
import { checkImplementation } from './service/objects/implementation.js';
import { type RawCall, rawCalls } from './service/raw-calls.js';
import type { Exported, ExportOptions, Implementation, Registration } from './service/service-types.js';
import { Service } from './service/service.js';
import type { Stream } from './streams/stream.js';
import { sessionBusAddress, starterBusOf, systemBusAddress } from './transport/bus-addresses.js';
import type { Message, MessageInit } from './wire/message.js';
import { BUS_NAME, BUS_PATH } from './wire/names.js';
import type { Values } from './wire/values.js';

type NotADefinition<C> = C extends InterfaceDefinition<unknown> ? never : unknown;

const wholeReply = (reply: Message): Message => reply;

/** A connection to a bus or to a peer. Get one from `sessionBus`, `systemBus`, `connect` or `listen`. */
export class Bus implements AsyncDisposable {
  /**
   * Every message that arrives, whatever rule it matches. Subscribing adds no rule to the bus, so a broadcast signal
   * appears only while another subscription asks for it.
   */
  readonly messages: Stream<Message>;
  /** Emits the present state of the connection, then each change. It completes after `'closed'`, and never errors. */
  readonly state: Stream<ConnectionState>;
  readonly #handle: Handle;
  readonly #service: Service;
  readonly #closer: BusCloser;
  #daemon: ProxyOf<Daemon> | undefined;

  /** @internal */
  constructor(handle: Handle) {
    this.#handle = handle;
    this.#service = Service.of(handle.connection);
    this.#closer = new BusCloser(handle);
    this.messages = messageStream(handle);
    this.state = stateStream(handle);
  }

  /** @internal */
  static handleOf(bus: Bus): Handle {
    return bus.#handle;
  }

  /** @internal For the stand-in for dbus-next. */
  directAccess(): DirectAccess {
    return new DirectAccess(this.#handle, () => this.#service.announcer.flush());
  }

  /** The name that the bus gave this connection, such as `:1.42`. It changes with each reconnection. */
  get uniqueName(): string {
    return this.#handle.connection.uniqueName;
  }

  /**
   * An object that is the same for every `Bus` on one `shared` connection. Use it as the key of a `WeakMap`.
   *
   * Every `Bus` on one connection must be opened with the same options, apart from `timeout` and `signal`.
   */
  get identity(): object {
    return this.#handle.connection.identity;
  }

  /** Whether file descriptors can be sent and received: `unixFds` is on, and the other side has agreed. */
  get passesDescriptors(): boolean {
    return this.#handle.connection.passesDescriptors;
  }

  /** The well-known names that this connection owns now. */
  get names(): ReadonlySet<string> {
    return this.#handle.connection.names.owned;
  }

  /** The proxy of the bus itself, `org.freedesktop.DBus`. */
  get daemon(): ProxyOf<Daemon> {
    return (this.#daemon ??= this.proxy(defineDaemon(), { destination: BUS_NAME, path: BUS_PATH }));
  }

  /**
   * Calls a method, and resolves with the reply. An error reply rejects with `DBusError`.
   *
   * A call to a unique name, or to the bus, accepts a reply only from that callee, or an error from the bus. A call to
   * a well-known name accepts a reply from any sender. It relies on the bus's policy to stop forged replies, as a
   * system bus's does.
   *
   * @example
   * const { body } = await bus.call({ destination, path, member: 'Add', signature: 'ii', body: [1, 2], returns: 'i' });
   */
  call<S extends string = '', R extends string = string>(
    call: MethodCall<S, R>,
    options?: CallOptions & { readonly noReply?: false | undefined },
  ): Promise<Message<Values<R>>>;
  /** Calls a method. With the option `noReply`, it resolves with `undefined` as soon as the call is sent. */
  call<S extends string = '', R extends string = string>(
    call: MethodCall<S, R>,
    options: CallOptions,
  ): Promise<Message<Values<R>> | undefined>;
  call(call: MethodCall, options: CallOptions = NO_OPTIONS): Promise<Message | undefined> {
    return promiseCall(this.#handle, call, options, wholeReply);
  }

  /**
   * Emits a signal. It resolves when the socket is writable again, so awaiting it gives backpressure.
   *
   * The messages of one tick go out in one write. The promise resolves when fewer than 64 KiB are unsent, which does
   * not mean that the signal has left. So await `close` before `process.exit()`.
   */
  emit<S extends string = ''>(signal: Signal<S>): Promise<void>;
  emit(signal: Signal): Promise<void> {
    try {
      return this.#service.announcer.sendInOrder(this.#handle, signalMessage(signal));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Sends a message of any type. The connection picks its serial. It resolves as `emit` does. */
  send(message: MessageInit): Promise<void> {
    try {
      return this.#service.announcer.sendInOrder(this.#handle, message);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Emits the messages that match a rule. Subscribing adds the rule to the bus, and unsubscribing removes it.
   *
   * - Equal rules share one `AddMatch`. If the bus refuses a rule, only the streams that need that rule error.
   * - A well-known `sender` is checked here as well as by the bus, since a signal that is addressed to us bypasses the
   *   bus's filter. If such a signal arrives before the bus has told us the owner, delivery waits for that answer.
   * - Code that resumes from `await bus.call(...)` runs, up to its next wait for something else, before any signal that
   *   followed the reply. So you can subscribe to a path that a call has returned, and still get a signal that the
   *   service addressed to you right after the reply.
   * - A subscriber may subscribe, unsubscribe or throw. A new subscription starts with the next message.
   * - `close` completes the stream, and a lost connection errors it with `ConnectionClosedError`.
   *
   * @example
   * for await (const { body } of bus.signals({ sender: 'org.bluez', member: 'InterfacesAdded' })) console.log(body);
   */
  signals(rule: MatchRuleInput = {}, options: SignalOptions = {}): Stream<Message> {
    return ruleStream(this.#handle, toMatchRule(rule), options);
  }

  /**
   * Emits every message on the bus, as `dbus-monitor` does. With rules, it emits the messages that match any rule, and
   * the replies to the matching calls. A rule that is given as an object matches only signals, unless it has a `type`.
   * Each subscriber opens a connection of its own.
   *
   * That connection never sends anything, and does not reconnect. Without `unixFds`, a message with a descriptor as an
   * argument has no body, and `unreadable` says why.
   *
   * @example
   * for await (const { message } of bus.monitor(["interface='org.bluez.Device1'"])) console.log(message);
   */
  monitor(rules: readonly MatchRuleInput[] = []): Stream<MonitorEvent> {
    if (!Array.isArray(rules)) throw new MarshalError(`rules: expected an array, got ${show(rules)}`);
    return monitorStream(this.#handle, rules.map(toMatchRule));
  }

  /**
   * Returns a proxy for one interface of a remote object, typed by its definition. Creating a proxy sends nothing, and
   * a proxy needs no closing. If the definition has `at`, the target may be left out.
   *
   * @example
   * await bus.proxy(Counter, { destination: 'org.example.Counter', path: '/org/example/Counter' }).Add(2);
   */
  proxy<T>(
    definition: InterfaceDefinition<T> & { readonly at: { readonly path: string } },
    target?: Partial<ObjectTarget>,
  ): RemoteProxy<T>;
  /** Returns a proxy for a definition that has no default path in `at`. The target is then required. */
  proxy<T>(definition: InterfaceDefinition<T>, target: ObjectTarget): RemoteProxy<T>;
  proxy(definition: InterfaceDefinition<unknown>, target: Partial<ObjectTarget> = {}): unknown {
    const checked = checkDefinition(definition);
    return new InterfaceProxy(remoteAt(this.#handle, target, NO_OPTIONS, checked.at), checked);
  }

  /** Asks an object for its interfaces and children. */
  async introspect(target: ObjectTarget, options: Omit<CallOptions, 'noReply'> = NO_OPTIONS): Promise<Introspection> {
    checkCallOptions(options);
    return await introspect(remoteAt(this.#handle, target, options));
  }

  /** Introspects an object, to get untyped proxies of its interfaces. `options` apply only to the introspection. */
  async object(target: ObjectTarget, options?: Omit<CallOptions, 'noReply'>): Promise<RemoteObject> {
    return remoteObject(remoteAt(this.#handle, target, NO_OPTIONS), await this.introspect(target, options));
  }

  /**
   * Emits a snapshot of all the objects of an ObjectManager, then each change to them.
   *
   * It uses three match rules, and handles faults as {@link ReadableProperty.watch} does. After a malformed signal it
   * emits a new snapshot. A change costs the same in a tree of any size.
   *
   * @example
   * bus.managedObjects({ destination: 'org.bluez', path: '/' }, Device).subscribe(({ current }) => render(current));
   */
  managedObjects(target: ObjectTarget): Stream<TreeEvent>;
  /** Emits only the objects that have the given interface, with the typed properties of that interface. */
  managedObjects<T>(target: ObjectTarget, definition: InterfaceDefinition<T>): Stream<ObjectEvent<PropertyValues<T>>>;
  managedObjects(target: ObjectTarget, definition?: InterfaceDefinition<unknown>): Stream<unknown> {
    const remote = remoteAt(this.#handle, target, NO_OPTIONS);
    return watchManagedObjects(remote, definition === undefined ? undefined : checkDefinition(definition));
  }

  /**
   * Reads the objects of an ObjectManager that have the given interface, and resolves with a map from object path to
   * properties. It rejects if the service is absent.
   *
   * @example
   * const devices = await bus.getManagedObjects({ destination: 'org.bluez', path: '/' }, Device);
   */
  getManagedObjects<T>(
    target: ObjectTarget,
    definition: InterfaceDefinition<T>,
    options?: Omit<CallOptions, 'noReply'>,
  ): Promise<Map<string, PropertyValues<T>>>;
  /** Reads all the objects of an ObjectManager, and resolves with a map by object path. Properties are variants. */
  getManagedObjects(target: ObjectTarget, options?: Omit<CallOptions, 'noReply'>): Promise<Map<string, ManagedObject>>;
  async getManagedObjects(target: ObjectTarget, second?: object, third?: object): Promise<Map<string, unknown>> {
    const definition = isDefinition(second) ? checkDefinition(second) : undefined;
    const options = (definition ? third : (second ?? third)) ?? NO_OPTIONS;
    checkCallOptions(options);
    return await getManagedObjects(remoteAt(this.#handle, target, options), definition);
  }

  /**
   * Serves an interface at a path, or at every path that matches a pattern such as `/items/:id` or `/files/*`.
   * Export before you request your name, because calls can arrive the moment that you own it.
   *
   * A call that names no interface goes to the one exported interface that has its method. If several patterns have the
   * same interface at a path, they are compared from the left: a plain element beats `:name`, and `:name` beats `*`.
   *
   * **Order.** Changes, signals, additions and removals go through one queue for each connection, as do `emit`, `send`
   * and `releaseName`. Your own method calls do not wait for that queue. A change that was made before a signal, an
   * addition or a removal is never merged with a change that was made after it. Merged changes take the place of the
   * first. If anything was queued while a handler ran, the handler's reply is sent behind it.
   *
   * **Slow getters.** After one second, a change is announced as invalidated and the late value is dropped. If the
   * getter was read for `InterfacesAdded`, that signal leaves the property out, and a `PropertiesChanged` then
   * invalidates it. If a property changes while `Get`, `GetAll` or `GetManagedObjects` waits for a getter, the change
   * is announced again after the reply, and so is an addition or a removal. A property with `coalesce: false` is
   * invalidated instead, so that the event is not sent twice.
   *
   * **Load.** While 8 MiB are unsent, no new handler starts. These limits bound the memory:
   *
   * - With 10,000 unanswered calls, or 256 MiB of them, a new call gets `LimitsExceeded` and its handler does not run.
   * - With 256 MiB of unsent replies, a further reply is replaced by `LimitsExceeded`, unless it has only numbers and
   *   booleans.
   * - A caller whose own share is below 128 calls or 1 MiB has limits that are half as high again, so that one busy
   *   caller cannot shut out the others. Your calls to your own exports are never refused.
   * - An unfinished `GetManagedObjects` counts as 1,000 bytes for each object.
   * - With 512 MiB unsent, the connection stops reading, since even a refusal takes memory.
   *
   * If more than 8 MiB of replies and announcements are unsent, and the other side reads nothing for ten seconds, the
   * connection ends with an `OverflowError` as its cause. On a bus with an address, a second connection first checks
   * whether the bus still responds. If it does, the service keeps waiting, because dbus-daemon stops reading from a
   * sender whose recipients leave `max_incoming_bytes` unread.
   *
   * @example
   * const exported = bus.export('/org/example/Calc', Calc, { methods: { Add: (a, b) => a + b } });
   */
  export<T>(
    path: string,
    definition: InterfaceDefinition<T>,
    implementation: NoInfer<Implementation<T>>,
    options?: ExportOptions,
  ): Exported<T>;
  /** Serves an instance of a class that declares its interface with decorators, such as `@dbusInterface`. */
  export<C extends object>(
    path: string,
    instance: C & NotADefinition<C>,
    options?: ExportOptions,
  ): Exported<TypesOfClass<C>>;
  export(path: string, subject: object, second?: object, third?: ExportOptions): unknown {
    return isDefinition(subject)
      ? exportInterface(this.#handle, path, checkImplementation(subject, second), third)
      : exportInterface(this.#handle, path, implementationOfInstance(subject), second);
  }

  /**
   * Serves an ObjectManager at a path. It lists the objects below that path, and announces exports and removals.
   *
   * A listing gets `LimitsExceeded` if it has more than 250,000 paths, or a path that is more than 2,048 characters
   * longer than the manager's. Closing a pattern's export announces nothing, so call `removed()` for its objects first.
   */
  exportManager(path: string): Registration {
    return exportManager(this.#handle, path);
  }

  /**
   * Emits the calls to a path or pattern that no export handles, so that you can answer them by hand.
   *
   * An export takes a call before the stream does, unless the stream's pattern is more specific. That also goes for
   * calls to `Introspectable` and `Properties`. The library answers `org.freedesktop.DBus.Peer` on every path.
   *
   * A pattern has one subscriber at a time. One turn of the event loop after the subscriber leaves, its unanswered
   * calls get `Failed`. Do not let an iterator drop values, because a dropped call stays unanswered until then.
   *
   * @example
   * bus.calls('/legacy/*').subscribe((call) => call.reply({ signature: 's', body: [call.path] }));
   */
  calls(path: string): Stream<RawCall> {
    return rawCalls(this.#handle, path);
  }

  /**
   * Asks for a well-known name, and resolves with a `RequestNameReply`. If the name is taken and `queue` is not set,
   * it rejects with `NameTakenError`.
   *
   * If the bus has started this process, and nothing is exported yet, the process gets a `DBusServiceWarning`, because
   * the call that started it is about to fail.
   */
  requestName(name: string, options: RequestNameOptions = {}): Promise<number> {
    return this.#service.requestName(this.#handle, name, options);
  }

  /** Gives up a name, or our place in its queue, and resolves with a `ReleaseNameReply`. */
  releaseName(name: string): Promise<number> {
    return this.#service.releaseName(this.#handle, name);
  }

  /** Emits the unique name of a name's present owner, then of each new owner. It emits `undefined` for no owner. */
  watchName(name: string): Stream<string | undefined> {
    return ownerStream(this.#handle, name);
  }

  /**
   * Subscribes to `each(owner)` for every owner of a name in turn, and emits its values. Emits `undefined` while the
   * name has no owner. If the Observable fails because the service is gone or not ready, the stream emits `undefined`
   * and subscribes again after a delay. Any other error ends the stream.
   *
   * These errors mean "gone or not ready": `ServiceUnknown`, `NameHasNoOwner`, `Spawn.*`, `NoReply`, `UnknownObject`,
   * `UnknownInterface`, `UnknownMethod`, `CallTimeoutError` and `ConnectionClosedError`. The delay starts at 25 ms, and
   * doubles up to ten seconds. If the Observable completes, the stream waits for the next owner.
   *
   * @example
   * bus.followService('org.example.Counter', (destination) =>
   *   bus.proxy(Counter, { destination, path: '/org/example/Counter' }).$properties.Count.watch(),
   * );
   */
  followService<T>(
    name: string,
    each: (owner: string) => Observable<T>,
    options: FollowServiceOptions = {},
  ): Stream<T | undefined> {
    return followService(this.#handle, name, each, options);
  }

  /**
   * Opens another connection with the address and options of this one, for services that tell their clients apart by
   * connection. The new connection is never shared, and closing this one does not close it. Connecting takes 25 seconds
   * at most.
   */
  async connectAgain(options: Pick<ConnectOptions, 'signal'> = {}): Promise<Bus> {
    return new Bus(await openAgain(this.#handle, options));
  }

  /** Undoes `unref`, so that the open connection keeps the process alive again. */
  ref(): this {
    this.#handle.connection.handles.setReferenced(this.#handle, true);
    return this;
  }

  /** Lets the process exit while the connection is open and no call is pending. */
  unref(): this {
    this.#handle.connection.handles.setReferenced(this.#handle, false);
    return this;
  }

  /**
   * Registers cleanup that `close` starts while calls can still be made, and returns a function that unregisters it. If
   * another `shared` bus keeps the connection open, `close` waits up to two seconds for the cleanup to finish.
   * Otherwise `close` does not wait, so make the calls before the first `await`.
   *
   * @example
   * const unregister = bus.beforeClose(() => adapter.StopDiscovery());
   */
  beforeClose(cleanup: () => unknown): () => void {
    return this.#closer.hooks.add(cleanup);
  }

  /**
   * Completes streams, rejects pending calls, sends what is queued and disconnects. Closing twice is harmless. If a
   * handler or setter calls `close`, its reply is still sent.
   *
   * It first waits up to a second for the getters of queued changes. It then waits for as long as the other side keeps
   * reading. If the other side reads nothing for five seconds, the socket is destroyed, and an `emit` that is still
   * waiting rejects. If one of your callbacks throws meanwhile, the closing goes on, and RxJS reports the exception as
   * unhandled.
   *
   * A drain does not wait for the handler that calls `close`. The socket stays open for that handler's reply for five
   * seconds, or for `drain` if that is longer. The handler is recognised by its async context, so it may call `close`
   * from a timer or from shared code. If a handler only awaits a `close` that other code has called, the two wait for
   * each other until `drain` expires. The body of a `for await` loop over {@link Bus.calls} is not a handler, so answer
   * the call there before you close with a drain.
   *
   * @example
   * await bus.close({ drain: 5000 }); // refuses new calls, and lets running handlers reply first
   */
  close(options: CloseOptions | undefined): Promise<void>; // eslint-disable-line @typescript-eslint/unified-signatures
  /** Closes at once. This overload lets `bus.close.bind(bus)` serve as an event listener of any type. */
  close(): Promise<void>;
  close(options?: CloseOptions): Promise<void> {
    return this.#closer.close(options);
  }

  /** @internal */
  [inspect.custom](_depth: number, options: InspectOptions): string {
    const { connection, lifetime } = this.#handle;
    const { address, uniqueName } = connection;
    const state = lifetime.hasEnded ? 'closed' : connection.state;
    return `Bus ${inspect({ address, uniqueName, names: [...this.names], state }, { ...options, depth: 1 })}`;
  }

  /** Closes the bus at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Connects to the bus at an address. Several addresses, separated by `;`, are tried in order. In place of an address it
 * takes a stream that leads to a bus or a peer, such as an ssh channel, and destroys the stream when the connection
 * ends.
 *
 * - `unix:path=...`, or `unix:abstract=...`, which needs the package `koffi` before Node 22.
 * - `tcp:host=...,port=...` with an optional `family`, or `nonce-tcp:...,noncefile=...`. The traffic is not encrypted.
 * - `unixexec:path=...,argv1=...` runs a program with one socket as its input and output, and ends it on closing.
 * - `launchd:env=...` takes the variable from the environment, or else from `launchctl`.
 *
 * Values may have `%xx` escapes. A `guid` must be the server's, and is checked only on the first connection.
 *
 * With a stream, `reconnect`, `shared`, `unixFds`, `connectAgain` and `monitor` are not available. A failed attempt
 * also destroys the stream, but a bad option leaves it untouched.
 *
 * @example
 * const bus = await connect('unix:path=/run/user/1000/bus');
 */
export async function connect(address: string | Duplex, options: ConnectOptions = {}): Promise<Bus> {
  return new Bus(await openHandle(address, options));
}

/** Connects to the session bus: `$DBUS_SESSION_BUS_ADDRESS`, or else `$XDG_RUNTIME_DIR/bus`, or launchd on macOS. */
export async function sessionBus(options: ConnectOptions = {}): Promise<Bus> {
  return connect(sessionBusAddress(), options);
}

/** Connects to the system bus: `$DBUS_SYSTEM_BUS_ADDRESS`, or else `/var/run/dbus/system_bus_socket`. */
export async function systemBus(options: ConnectOptions = {}): Promise<Bus> {
  return new Bus(await openHandle(systemBusAddress(), options, SYSTEM_BUS_LIMITS));
}

/**
 * Connects to the bus that started this process, as `$DBUS_STARTER_ADDRESS` and `$DBUS_STARTER_BUS_TYPE` say. If that
 * is the system bus, the connection has the same limits as one from `systemBus`.
 *
 * It rejects with `ConnectError` if neither variable is set.
 */
export async function starterBus(options: ConnectOptions = {}): Promise<Bus> {
  const { address, isSystem } = starterBusOf();
  return new Bus(await openHandle(address, options, isSystem ? SYSTEM_BUS_LIMITS : undefined));
}

/**
 * Accepts direct connections from other programs of the same user, with no bus between.
 *
 * - With `unix:path=`, `dir=`, `tmpdir=` or `runtime=yes`, clients use EXTERNAL. The socket has mode 0600 from the
 *   start, and closing the listener removes it.
 * - With `unix:abstract=`, clients use DBUS_COOKIE_SHA1, or EXTERNAL if `unixFds` is on. With `unixFds`,
 *   `credentials()` also has the `pid`.
 * - With `tcp:host=`, and optionally `port`, `bind` and `family`, clients use DBUS_COOKIE_SHA1. The traffic is not
 *   encrypted.
 *
 * There are no names on a direct connection, so a rule's `sender` is ignored.
 *
 * A client may send 16 KiB while it authenticates. Silent clients cannot keep others out: while more than 128
 * handshakes are under way, a client that has kept the listener waiting for three seconds is disconnected. At most
 * 2,048 handshakes are under way, or on Linux half the limit on open files if that is less. Beyond that, the slowest
 * client is disconnected. Up to 1,024 authenticated connections are queued until you subscribe.
 *
 * @example
 * const server = await listen('unix:path=/run/app/control');
 * for await (const peer of server) peer.export('/app', App, implementation);
 */
export async function listen(address: string, options: ListenOptions = {}): Promise<Listener<Bus>> {
  // Few programs listen, so the server's side of the transports is loaded only here.
  const { startListener } = await import('./connection/listener.js');
  return startListener(address, options, (handle) => new Bus(handle));
}
