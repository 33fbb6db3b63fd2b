import { EventEmitter } from 'node:events';
import { setOwn } from '../base/plain-object.js';
import { type Bus, type Introspection, parseIntrospection, type RawCall } from '../index.js';
import { callPromise, callThrough, DAEMON } from './calls.js';
import type { SessionBusOptions } from './connect.js';
import { connectionEmitter } from './connection-emitter.js';
import { Connection } from './connection.js';
import { MessageType } from './constants.js';
import { DBusError } from './errors.js';
import { ExportedObjects } from './exported-objects.js';
import type { Interface } from './interface.js';
import { stackOf } from './listeners.js';
import { expectsReply, Message } from './message.js';
import { afterNameLost, isBecomeMonitor } from './monitor.js';
import { type ClientInterface, createProxyInterface } from './proxy-interface.js';
import type { Named, Untyped } from './untyped.js';
import { assertBusNameValid, assertObjectPathValid, isObjectPathValid } from './validators.js';

/** An object path, such as `/org/example/Counter`. */
export type ObjectPath = string;

/** A remote object, with the interfaces that its introspection data lists. */
export interface ProxyObject {
  /** The connection that the proxy uses. */
  bus: MessageBus;
  /** The bus name of the service that has the object. */
  readonly name: string;
  /** The object's path. */
  readonly path: ObjectPath;
  /** The paths of the object's children. */
  nodes: ObjectPath[];
  /** The proxy of each interface, by the interface's name. */
  interfaces: Record<string, ClientInterface>;
  /** Returns the proxy of one interface. Throws if the object does not have that interface. */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- as dbus-next declares it
  getInterface<T extends ClientInterface = ClientInterface>(name: string): T;
}

/** Returns true if it handles the call. It must then send the reply itself, with `send`. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- as dbus-next declares it
type MethodHandler = ((call: Message) => Untyped) | Function;

/** @internal */
interface Internals {
  readonly connection: Connection;
  readonly objects: ExportedObjects;
}

const firstValue = ({ body }: Message): unknown => body[0];

// eslint-disable-next-line @typescript-eslint/no-empty-object-type, @typescript-eslint/no-unsafe-declaration-merging
export interface MessageBus extends Named {}

/** A connection to a bus, which can be used before it has connected. It emits `connect`, `message` and `error`. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging -- the constructor sets `name`
export class MessageBus extends EventEmitter {
  /** The dbus-rx `Bus` behind this connection, for the parts of a program that have moved to dbus-rx. */
  readonly rx: Promise<Bus>;

  // Programs use the members with `_`, and declare them themselves, since dbus-next's declarations have none of them.

  /** @internal */
  readonly _connection: EventEmitter;
  /** @internal Emits each signal, under the name from `signalEventName`. */
  readonly _signals: EventEmitter;
  /** @internal The array is replaced on each change, so a handler can remove itself. */
  _methodHandlers: readonly MethodHandler[] = [];
  /** @internal */
  readonly _serviceObjects: ExportedObjects['byPath'];
  /** @internal How often `_addMatch` has added each rule that is on the bus. */
  _matchRules: Record<string, number> = {};
  /** @internal For each well-known name that was called, the sender of the last reply. Proxies do not rely on it. */
  _nameOwners: Record<string, string> = {};
  /**
   * @internal A `#private` field cannot be read through a `Proxy`. A function also keeps the objects inside from being
   * wrapped by a deep `Proxy`, such as Vue's `reactive`.
   */
  readonly _internals: () => Internals;

  /** @internal */
  constructor(address: string, options: SessionBusOptions) {
    super();
    this.name = null;
    const connection = new Connection(address, options, this, (bus) => {
      this.name = bus.uniqueName;
      for (const paths of ['/', '/*'])
        bus.calls(paths).subscribe({ next: (call) => answer(this, call), error: () => undefined });
    });
    const objects = new ExportedObjects(
      (signal) => this.send(signal),
      (reply) => sendReply(this, reply),
    );
    const internals: Internals = { connection, objects };
    this.rx = connection.rx;
    this._connection = connectionEmitter(connection);
    this._signals = connection.incoming.signals;
    this._serviceObjects = objects.byPath;
    this._internals = () => internals;
  }

  /** Adds a listener. The event `message` is emitted for each message that arrives. */
  override on(event: 'message', listener: (message: Message) => void): this;
  // eslint-disable-next-line @typescript-eslint/no-redundant-type-constituents -- unchecked in dbus-rx-next
  override on(event: 'error', listener: (error: Error & Untyped) => void): this;
  override on(event: string | symbol, listener: (...args: Untyped[]) => void): this;
  override on(event: string | symbol, listener: (...args: (Message & Error)[]) => void): this {
    return super.on(event, listener);
  }

  /** Resolves with a proxy of a remote object. It introspects the object, unless you pass the introspection `xml`. */
  getProxyObject(name: string, path: string, xml?: string): Promise<ProxyObject> {
    assertBusNameValid(name);
    assertObjectPathValid(path);
    const create = async (text: unknown): Promise<ProxyObject> =>
      createProxyObject(this, name, path, await parseIntrospection(text as string));
    if (!xml) {
      const call = { destination: name, path, interface: 'org.freedesktop.DBus.Introspectable', member: 'Introspect' };
      return callThrough(this, call, ({ body }) => create(body[0]));
    }
    return callPromise((resolve, reject) => {
      callThrough(this, { ...DAEMON, member: 'GetNameOwner', signature: 's', body: [name] }, firstValue)
        .then(
          (owner) => setOwn(this._nameOwners, name, owner),
          (error: unknown) => {
            if (!(error instanceof DBusError)) throw error;
          },
        )
        .then(() => create(xml))
        .then(resolve, reject);
    });
  }

  /** Requests a well-known name, with the bits of `NameFlag`. Resolves with a `RequestNameReply`. */
  requestName(name: string, flags = 0): Promise<number> {
    return callPromise((resolve, reject) => {
      assertBusNameValid(name);
      const call = { ...DAEMON, member: 'RequestName', signature: 'su', body: [name, flags || 0] };
      callThrough(this, call, ({ body }) => body[0] as number).then(resolve, reject);
    });
  }

  /** Releases a well-known name. Resolves with a `ReleaseNameReply`. */
  releaseName(name: string): Promise<number> {
    const call = { ...DAEMON, member: 'ReleaseName', signature: 's', body: [name] };
    return callThrough(this, call, ({ body }) => body[0] as number);
  }

  /** Disconnects. A pending call rejects, unless its reply is already on its way. */
  disconnect(): void {
    this._internals().connection.end();
    this._signals.removeAllListeners();
  }

  /** Returns the next serial number for a message. */
  newSerial(): number {
    return this._internals().connection.nextSerial();
  }

  /** Passes each incoming call to `handler`, before the exported objects see it. */
  addMethodHandler(handler: MethodHandler): void {
    this._methodHandlers = [...this._methodHandlers, handler];
  }

  /** Removes a handler that `addMethodHandler` added. */
  removeMethodHandler(handler: MethodHandler): void {
    this._methodHandlers = this._methodHandlers.filter((other) => other !== handler);
  }

  /** Sends a method call. Resolves with the reply, or with `null` if the call expects no reply. It never times out. */
  call(message: Message): Promise<Message | null> {
    return callPromise((resolve, reject) => {
      if (!(message instanceof Message))
        throw new Error('The call() method takes a Message class as the first argument.');
      if (message.type !== MessageType.METHOD_CALL)
        throw new Error('Only messages of type METHOD_CALL can expect a call reply.');
      withSerial(this, message)._sent = true;
      const { connection } = this._internals();
      if (!expectsReply(message)) {
        connection.sendIfPossible(message);
        return resolve(null);
      }
      const onReply = (reply: Message): void => {
        const { destination } = message;
        if (destination && !destination.startsWith(':')) this._nameOwners[destination] = reply.sender;
        if (reply.type === MessageType.ERROR)
          reject(new DBusError(reply.errorName, reply.body[0] as string | undefined, reply));
        else if (isBecomeMonitor(message))
          afterNameLost(connection.events, connection.streamEvents, reply.destination, () => resolve(reply));
        else resolve(reply);
      };
      connection.call(message, { resolve: onReply, reject });
    });
  }

  /** Sends a message of any type, without waiting for a reply. */
  send(message: Message): void {
    if (!(message instanceof Message))
      throw new Error('The send() method takes a Message class as the first argument.');
    this._internals().connection.send(withSerial(this, message));
  }

  /** Exports an interface at an object path. */
  export(path: ObjectPath, iface: Interface): void {
    this._internals().objects.add(path, iface);
  }

  /** Removes an exported interface. Without `iface`, it removes every interface at that path. */
  unexport(path: ObjectPath, iface?: Interface | null): void {
    this._internals().objects.remove(path, iface);
  }

  /** @internal Adds a match rule, so that its messages arrive as `message` events. The bus counts equal rules. */
  _addMatch(rule: string): Promise<Message> {
    this._matchRules[rule] = (this._matchRules[rule] ?? 0) + 1;
    return callThrough(this, { ...DAEMON, member: 'AddMatch', signature: 's', body: [rule] }, (reply) => reply);
  }

  /** @internal Undoes one `_addMatch`. As in dbus-next, it never rejects. */
  async _removeMatch(rule: string): Promise<void> {
    const count = this._matchRules[rule];
    if (count === undefined || !this._internals().connection.isWritable) return;
    if (count > 1) this._matchRules[rule] = count - 1;
    else Reflect.deleteProperty(this._matchRules, rule);
    const call = { ...DAEMON, member: 'RemoveMatch', signature: 's', body: [rule] };
    await callThrough(this, call, firstValue).catch(() => undefined);
  }
}

function withSerial(bus: MessageBus, message: Message): Message {
  if (message.serial === null || message._sent) message.serial = bus.newSerial();
  return message;
}

/** Unlike `bus.send`, it does not throw once the connection is ending, since the program could not catch that. */
function sendReply(bus: MessageBus, reply: Message): void {
  const { connection } = bus._internals();
  if (connection.isWritable) bus.send(reply);
  else connection.sendIfPossible(withSerial(bus, reply));
}

/** Passes an incoming call to the method handlers, and then to the exported objects. */
function answer(bus: MessageBus, raw: RawCall): void {
  const { connection, objects } = bus._internals();
  raw.dismiss();
  const call = connection.incoming.convertCall(raw.message);
  try {
    if (!bus._methodHandlers.some((handler) => Reflect.apply(handler, undefined, [call])))
      objects.answer(call, () => raw.children());
  } catch (error) {
    const text = `The DBus library encountered an error.\n${stackOf(error)}`;
    sendReply(bus, Message.newError(call, 'com.github.dbus_next.Error', text));
  }
}

function createProxyObject(bus: MessageBus, name: string, path: string, introspection: Introspection): ProxyObject {
  const object: ProxyObject = {
    bus,
    name,
    path,
    nodes: introspection.children.map((child) => `${path === '/' ? '' : path}/${child}`).filter(isObjectPathValid),
    interfaces: {},
    getInterface(wanted) {
      if (!Object.hasOwn(this.interfaces, wanted)) throw new Error(`interface not found in proxy object: ${wanted}`);
      return this.interfaces[wanted] as never;
    },
  };
  for (const definition of introspection.interfaces) {
    object.interfaces[definition.name] = createProxyInterface(definition, object, {
      call: (member, signature, body, read) =>
        callThrough(object.bus, { destination: name, path, interface: definition.name, member, signature, body }, read),
      listen: (member, listener) =>
        bus._internals().connection.listen({ sender: name, path, interface: definition.name, member }, listener),
    });
  }
  return object;
}
