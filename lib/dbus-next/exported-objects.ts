import { bodyOf, errorReply, invalidArgs, methodReply, propertiesReply } from './replies.js';
import { DBusError } from './errors.js';
import { Interface } from './interface.js';
import { introspectionOf } from './introspection.js';
import type { Signal } from './members.js';
import { expectsReply, Message } from './message.js';
import { assertObjectPathValid } from './validators.js';

const PROPERTIES = 'org.freedesktop.DBus.Properties';
const INTROSPECTABLE = 'org.freedesktop.DBus.Introspectable';

function checkInterface(given: unknown, action: string): void {
  if (!(given instanceof Interface))
    throw new Error(`object.${action}Interface takes an Interface as the first argument (got ${String(given)})`);
}

/** @internal The interfaces that a bus exports, by path and name. */
export class ExportedObjects {
  /** The value of `bus._serviceObjects`. */
  readonly byPath: Record<string, { readonly path: string; readonly interfaces: Record<string, Interface> }> = {};
  /** For each export, by its path and name, the function that stops sending its signals. */
  readonly #unsubscribers = new Map<string, () => void>();
  readonly #send: (message: Message) => void;
  readonly #reply: (message: Message) => void;

  /** Both functions throw for a message that cannot be encoded. `send` may also throw after the connection's end. */
  constructor(send: (message: Message) => void, reply: (message: Message) => void) {
    this.#send = send;
    this.#reply = reply;
  }

  add(path: string, iface: Interface): void {
    assertObjectPathValid(path);
    checkInterface(iface, 'add');
    const { $name, $emitter } = iface;
    const { interfaces } = (this.byPath[path] ??= { path, interfaces: {} });
    if ($name in interfaces) throw new Error(`an interface with name '${$name}' is already exported on this object`);
    interfaces[$name] = iface;

    const emit = ({ name, signature, signatureTree }: Signal, result: unknown): void => {
      const body = bodyOf(
        result,
        signature,
        signatureTree.length,
        (reason) => new Error(`signal ${$name}.${name} ${reason}`),
      );
      this.#send(Message.newSignal(path, $name, name, signature, body));
    };
    const announce = (changed: object, invalidated: string[]): void =>
      this.#send(Message.newSignal(path, PROPERTIES, 'PropertiesChanged', 'sa{sv}as', [$name, changed, invalidated]));
    $emitter.on('signal', emit).on('properties-changed', announce);
    this.#unsubscribers.set(`${path} ${$name}`, () => $emitter.off('signal', emit).off('properties-changed', announce));
  }

  /** Removes one interface, or all of the object. */
  remove(path: string, iface?: Interface | null): void {
    assertObjectPathValid(path);
    const interfaces = this.byPath[path]?.interfaces ?? {};
    if (iface) checkInterface(iface, 'remove');
    if (iface && !(iface.$name in interfaces)) throw new Error(`Interface ${iface.$name} not exported on this object`);
    for (const name of iface ? [iface.$name] : Object.keys(interfaces)) {
      this.#unsubscribers.get(`${path} ${name}`)?.();
      this.#unsubscribers.delete(`${path} ${name}`);
      Reflect.deleteProperty(interfaces, name);
    }
    if (Object.keys(interfaces).length === 0) Reflect.deleteProperty(this.byPath, path);
  }

  /** Replies to a call. `otherChildren` resolves with the children of its path that are exported through `bus.rx`. */
  answer(call: Message, otherChildren: () => Promise<string[]>): void {
    const send = (reply: Message | undefined): void => {
      if (reply !== undefined && expectsReply(call)) this.#reply(reply);
    };
    const fail = (error: unknown): void => send(errorReply(call, error));
    try {
      const reply = this.#replyTo(call, otherChildren);
      if (reply === undefined || reply instanceof Message) send(reply);
      else reply.then(send).catch(fail);
    } catch (error) {
      fail(error);
    }
  }

  #replyTo(call: Message, otherChildren: () => Promise<string[]>): Message | undefined | Promise<Message | undefined> {
    const { path, interface: name, member, signature } = call;
    if (!name) throw invalidArgs("Invalid interface name: 'undefined'");
    const interfaces = this.byPath[path]?.interfaces;
    if (name === INTROSPECTABLE && member === 'Introspect' && signature === '')
      return otherChildren().then((others) => Message.newMethodReturn(call, 's', [this.#introspect(path, others)]));
    const standard = name === PROPERTIES ? propertiesReply(call, interfaces) : undefined;
    if (standard !== undefined) return standard;

    const iface = interfaces?.[name];
    const method = Object.values(iface?.$methods ?? {}).find(
      (each) => each.name === member && each.inSignature === signature,
    );
    if (iface === undefined || method === undefined)
      throw new DBusError(
        'org.freedesktop.DBus.Error.UnknownMethod',
        `Method '${member}' on interface '${name}' does not exist`,
      );
    const finish = (result: unknown): Message | undefined =>
      method.noReply ? undefined : methodReply(call, iface, method, result);
    const result = method.fn.apply(iface, call.body);
    const isPromise = typeof (result as Partial<Promise<unknown>> | null | undefined)?.then === 'function';
    return isPromise ? Promise.resolve(result).then(finish) : finish(result);
  }

  #introspect(path: string, others: readonly string[]): string {
    const prefix = path === '/' ? path : `${path}/`;
    const below = Object.keys(this.byPath).filter((each) => each !== path && each.startsWith(prefix));
    const children = below.map((each) => each.slice(prefix.length).split('/', 1).join());
    const interfaces = Object.values(this.byPath[path]?.interfaces ?? {}).map((iface) => iface.$introspect());
    return introspectionOf(interfaces, new Set([...children, ...others]));
  }
}
