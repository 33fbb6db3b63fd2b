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

  /** An object that is the same for every `Bus` on one `shared` connection. Use it as the key of a `WeakMap`. */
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

  /** Emits a signal. It resolves when the socket is writable again, so awaiting it gives backpressure. */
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
   * @example
   * using exported = bus.export('/org/example/Calc', Calc, { methods: { Add: (a, b) => a + b } });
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

  /** Serves an ObjectManager at a path. It lists the objects below that path, and announces exports and removals. */
  exportManager(path: string): Registration {
    return exportManager(this.#handle, path);
  }

  /**
   * Emits the calls to a path or pattern that no export handles, so that you can answer them by hand.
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
 * @example
 * await using bus = await connect('unix:path=/run/user/1000/bus');
 */
export async function connect(address: string | Duplex, options: ConnectOptions = {}): Promise<Bus> {
  return new Bus(await openHandle(address, options));
}

/** Connects to the session bus: `$DBUS_SESSION_BUS_ADDRESS`, or else `$XDG_RUNTIME_DIR/bus`. */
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
 */
export async function starterBus(options: ConnectOptions = {}): Promise<Bus> {
  const { address, isSystem } = starterBusOf();
  return new Bus(await openHandle(address, options, isSystem ? SYSTEM_BUS_LIMITS : undefined));
}

/**
 * Accepts direct connections from other programs of the same user, with no bus between.
 *
 * @example
 * await using server = await listen('unix:path=/run/app/control');
 * for await (const peer of server) peer.export('/app', App, implementation);
 */
export async function listen(address: string, options: ListenOptions = {}): Promise<Listener<Bus>> {
  // Few programs listen, so the server's side of the transports is loaded only here.
  const { startListener } = await import('./connection/listener.js');
  return startListener(address, options, (handle) => new Bus(handle));
}
