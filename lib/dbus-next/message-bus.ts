import { EventEmitter } from 'node:events';
import { type Bus, ConnectionClosedError, type Introspection, parseIntrospection, type RawCall } from '../index.js';
import { connectTo, type SessionBusOptions } from './connect.js';
import { MessageType } from './constants.js';
import type { Interface } from './interface.js';
import { runListeners, stackOf } from './listeners.js';
import { Message } from './message.js';
import { type ClientInterface, ProxyInterface, type Remote } from './proxy-interface.js';
import { ExportedObjects } from './exported-objects.js';
import { Traffic } from './connection.js';
import type { Untyped } from './untyped.js';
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

const DAEMON = {
  destination: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};

const firstValue = ({ body }: Message): unknown => body[0];

/** A connection to a bus, which can be used before it has connected. It emits `connect`, `message` and `error`. */
export class MessageBus extends EventEmitter {
  /** The connection's unique name, or `null` until it has connected. */
  name: string | null = null;
  /** The dbus-rx `Bus` behind this connection, for the parts of a program that have moved to dbus-rx. */
  readonly rx: Promise<Bus>;
  readonly #traffic = new Traffic({
    isWatching: () => this.listenerCount('message') > 0,
    show: (message) => runListeners(() => this.emit('message', message)),
    fail: (error) => void this.emit('error', error),
  });
  readonly #objects = new ExportedObjects(
    (signal) => this.send(signal),
    (reply) => this.#traffic.send(reply),
  );
  #handlers: readonly MethodHandler[] = [];
  /** In dbus-next, `Hello` has the first. */
  #lastSerial = 1;

  /** @internal */
  constructor(address: string, options: SessionBusOptions) {
    super();
    const connecting = connectTo(address, options);
    void connecting.then(
      ([bus, passesDescriptors]) => {
        this.name = bus.uniqueName;
        for (const paths of ['/', '/*'])
          bus.calls(paths).subscribe({ next: (call) => this.#answer(call), error: () => undefined });
        this.#traffic.open(bus, passesDescriptors);
        if (!this.#traffic.isDisconnected) this.emit('connect');
      },
      (error: unknown) => {
        this.#traffic.abandon(error);
        this.emit('error', error);
      },
    );
    this.rx = connecting.then(([bus]) => bus);
    this.rx.catch(() => undefined);
  }

  /** Adds a listener. The event `message` is emitted for each message that arrives. */
  override on(event: 'message', listener: (message: Message) => void): this;
  override on(event: string | symbol, listener: (...args: Untyped[]) => void): this;
  override on(event: string | symbol, listener: (...args: Message[]) => void): this {
    return super.on(event, listener);
  }

  /** Resolves with a proxy of a remote object. It introspects the object, unless you pass the introspection `xml`. */
  getProxyObject(name: string, path: string, xml?: string): Promise<ProxyObject> {
    assertBusNameValid(name);
    assertObjectPathValid(path);
    const introspectable = this.#remote(name, path, 'org.freedesktop.DBus.Introspectable');
    const reading = xml ? this.rx.then(() => xml) : introspectable.call('Introspect', '', [], firstValue);
    const made = reading.then(async (text) => this.#proxyObject(name, path, await parseIntrospection(text as string)));
    // As for a call, the end of the connection needs no handler.
    reading.catch((error: unknown) => {
      if (error instanceof ConnectionClosedError) made.catch(() => undefined);
    });
    return made;
  }

  /** Requests a well-known name, with the bits of `NameFlag`. Resolves with a `RequestNameReply`. */
  requestName(name: string, flags = 0): Promise<number> {
    const prepare = (): Message => {
      assertBusNameValid(name);
      return this.#numbered(
        new Message({ ...DAEMON, member: 'RequestName', signature: 'su', body: [name, flags || 0] }),
      );
    };
    return this.#traffic.call(prepare, firstValue) as Promise<number>;
  }

  /** Releases a well-known name. Resolves with a `ReleaseNameReply`. */
  releaseName(name: string): Promise<number> {
    const daemon = this.#remote(DAEMON.destination, DAEMON.path, DAEMON.interface);
    return daemon.call('ReleaseName', 's', [name], firstValue) as Promise<number>;
  }

  /** Sends the queued messages, and disconnects. A pending call rejects, unless its reply is already on its way. */
  disconnect(): void {
    this.#traffic.disconnect();
  }

  /** Returns the next serial number for a message. */
  newSerial(): number {
    return ++this.#lastSerial;
  }

  /** Passes each incoming call to `handler`, before the exported objects see it. */
  addMethodHandler(handler: MethodHandler): void {
    this.#handlers = [...this.#handlers, handler];
  }

  /** Removes a handler that `addMethodHandler` added. */
  removeMethodHandler(handler: MethodHandler): void {
    this.#handlers = this.#handlers.filter((other) => other !== handler);
  }

  /** Sends a method call. Resolves with the reply, or with `null` if the call expects no reply. It never times out. */
  call(message: Message): Promise<Message | null> {
    const prepare = (): Message => {
      if (!(message instanceof Message))
        throw new Error('The call() method takes a Message class as the first argument.');
      if (message.type !== MessageType.METHOD_CALL)
        throw new Error('Only messages of type METHOD_CALL can expect a call reply.');
      this.#numbered(message)._sent = true;
      return message;
    };
    return this.#traffic.call(prepare, (reply) => reply);
  }

  /** Sends a message of any type, without waiting for a reply. */
  send(message: Message): void {
    if (!(message instanceof Message))
      throw new Error('The send() method takes a Message class as the first argument.');
    if (this.#traffic.hasEnded && this.name !== null)
      this.emit('error', new Error('Tried to write a message to a closed stream'));
    else if (this.#traffic.isDisconnected) throw new Error('Cannot send message, stream is closed');
    else this.#traffic.send(this.#numbered(message));
  }

  /** Exports an interface at an object path. */
  export(path: ObjectPath, iface: Interface): void {
    this.#objects.add(path, iface);
  }

  /** Removes an exported interface. Without `iface`, it removes every interface at that path. */
  unexport(path: ObjectPath, iface?: Interface | null): void {
    this.#objects.remove(path, iface);
  }

  #numbered(message: Message): Message {
    if (message.serial === null || message._sent) message.serial = this.newSerial();
    return message;
  }

  #answer(raw: RawCall): void {
    raw.dismiss();
    const call = this.#traffic.received(raw.message);
    try {
      if (!this.#handlers.some((handler) => Reflect.apply(handler, undefined, [call])))
        this.#objects.answer(call, () => raw.children());
    } catch (error) {
      const text = `The DBus library encountered an error.\n${stackOf(error)}`;
      this.#traffic.send(Message.newError(call, 'com.github.dbus_next.Error', text));
    }
  }

  #remote(destination: string, path: string, name: string): Remote {
    const traffic = this.#traffic;
    return {
      call: (member, signature, body, read) =>
        traffic.call(
          () => this.#numbered(new Message({ destination, path, interface: name, member, signature, body })),
          read,
        ),
      listen: (member, listener) => traffic.listen({ sender: destination, path, interface: name, member }, listener),
    };
  }

  #proxyObject(name: string, path: string, { interfaces: definitions, children }: Introspection): ProxyObject {
    const interfaces: Record<string, ClientInterface> = {};
    const object: ProxyObject = {
      bus: this,
      name,
      path,
      nodes: children.map((child) => `${path === '/' ? '' : path}/${child}`).filter(isObjectPathValid),
      interfaces,
      getInterface(wanted) {
        if (!Object.hasOwn(this.interfaces, wanted)) throw new Error(`interface not found in proxy object: ${wanted}`);
        return this.interfaces[wanted] as never;
      },
    };
    for (const definition of definitions) {
      const proxy: EventEmitter = new ProxyInterface(definition, object, this.#remote(name, path, definition.name));
      interfaces[definition.name] = proxy as ClientInterface;
    }
    return object;
  }
}
