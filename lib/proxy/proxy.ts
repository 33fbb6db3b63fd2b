import { inspect } from 'node:util';
import { setOwn } from '../base/plain-object.js';
import { rejectUnsent } from '../calls/call-errors.js';
import { busCall, startServiceCall, type CallOptions, checkCallOptions } from '../calls/call.js';
import { promiseCall } from '../calls/promise-call.js';
import { isStandardError } from '../base/standard-errors.js';
import { ArgumentList } from '../schema/argument-list.js';
import { type InterfaceDefinition, type MethodDefinition, NO_REPLY_ANNOTATION } from '../schema/definition.js';
import { overloadsOf, pickOverload } from '../schema/overloads.js';
import type { Stream } from '../streams/stream.js';
import type { Message } from '../wire/message.js';
import { canChangeOwner } from '../wire/names.js';
import { PropertyCache } from './property-cache.js';
import { watchAllProperties } from './property-watch.js';
import { type AnyProperty, getAllProperties, remoteProperty } from './remote-properties.js';
import { remoteSignal } from './remote-signal.js';
import type { Remote } from './remote.js';

type Method = (...values: unknown[]) => Promise<unknown>;

const NO_BODY: readonly unknown[] = [];

/** Returns the function that calls one overload of a method. */
function overloadCaller(remote: Remote, interfaceName: string, member: string, method: MethodDefinition): Method {
  const { handle, destination, path } = remote;
  const args = ArgumentList.of(method.in);
  const results = ArgumentList.of(method.out);
  const { signature } = args;
  const returns = results.signature;
  const neverReplies = method.annotations[NO_REPLY_ANNOTATION] === 'true' && returns === '';
  const options = neverReplies ? { ...remote.options, noReply: true } : remote.options;
  const read = (reply: Message): unknown => results.decodeResult(reply.body);
  return (...values) => {
    const call = { destination, path, interface: interfaceName, member, signature, body: NO_BODY, returns };
    try {
      call.body = args.encode(values);
    } catch (error) {
      return rejectUnsent(error, call);
    }
    return promiseCall(handle, call, options, read);
  };
}

/** Returns a function that calls the first overload that its arguments fit. `forms` has one for each overload. */
function remoteMethod(remote: Remote, interfaceName: string, member: string, method: MethodDefinition): Method {
  if (method.overloads === undefined) return overloadCaller(remote, interfaceName, member, method);
  const { destination, path } = remote;
  const overloads = overloadsOf(method).map((overload) => ({
    args: ArgumentList.of(overload.in),
    call: overloadCaller(remote, interfaceName, member, overload),
  }));
  const call: Method = (...values) => {
    try {
      return pickOverload(member, overloads, () => values).call(...values);
    } catch (error) {
      return rejectUnsent(error, { destination, path, interface: interfaceName, member });
    }
  };
  return Object.assign(call, { forms: overloads.map((overload) => overload.call) });
}

/** Asks the bus for the unique name behind a remote's destination, and starts the service if it has no owner. */
async function findOwner({ handle, destination, options }: Remote): Promise<string | undefined> {
  if (destination === undefined || handle.connection.peer || !canChangeOwner(destination)) return destination;
  const ask = (): Promise<string> =>
    promiseCall(handle, busCall('GetNameOwner', [destination], 's'), options, ({ body }) => body[0] as string);
  try {
    return await ask();
  } catch (error) {
    if (options.autoStart === false || !isStandardError(error, 'NameHasNoOwner')) throw error;
    await promiseCall(handle, startServiceCall(destination), options, () => undefined);
    return await ask();
  }
}

/** Maps the values of a table of members. The result has no prototype, since a member may be called `constructor`. */
function mapMembers<In, Out>(
  members: Readonly<Record<string, In>>,
  make: (name: string, member: In) => Out,
): Record<string, Out> {
  const table = Object.create(null) as Record<string, Out>;
  for (const [name, member] of Object.entries(members)) table[name] = make(name, member);
  return Object.freeze(table);
}

/** The object behind `RemoteProxy`, which documents its members. Its own properties are the remote methods. */
export class InterfaceProxy {
  readonly #remote: Remote;
  readonly #definition: InterfaceDefinition;
  readonly #cache: PropertyCache | undefined;
  #signals: Record<string, Stream<unknown>> | undefined;
  #properties: Record<string, AnyProperty> | undefined;

  constructor(remote: Remote, definition: InterfaceDefinition, cache?: PropertyCache) {
    this.#remote = remote;
    this.#definition = definition;
    this.#cache = cache;
    for (const [member, method] of Object.entries(definition.methods)) {
      const key = member === 'then' ? '$then' : member;
      setOwn(this as Record<string, unknown>, key, remoteMethod(remote, definition.name, member, method));
    }
  }

  get $destination(): string | undefined {
    return this.#remote.destination;
  }

  get $path(): string {
    return this.#remote.path;
  }

  get $signals(): Record<string, Stream<unknown>> {
    const { name, signals } = this.#definition;
    return (this.#signals ??= mapMembers(signals, (member, signal) =>
      remoteSignal(this.#remote, { interface: name, member }, signal),
    ));
  }

  get $properties(): Record<string, AnyProperty> {
    return (this.#properties ??= mapMembers(this.#definition.properties, (member, property) =>
      remoteProperty(this.#remote, this.#definition, member, property, this.#cache),
    ));
  }

  $getAll(): Promise<Record<string, unknown>> {
    return getAllProperties(this.#remote, this.#definition);
  }

  $watchAll(): Stream<Record<string, unknown>> {
    return watchAllProperties(this.#remote, this.#definition);
  }

  $with(options: CallOptions): InterfaceProxy {
    checkCallOptions(options);
    const remote = { ...this.#remote, options: { ...this.#remote.options, ...options } };
    return new InterfaceProxy(remote, this.#definition, this.#cache);
  }

  async $pin(): Promise<InterfaceProxy> {
    const destination = await findOwner(this.#remote);
    const handle = this.#remote.handle.scopedTo(destination);
    return new InterfaceProxy({ ...this.#remote, handle, destination }, this.#definition);
  }

  $cached(): InterfaceProxy {
    const cache = new PropertyCache(this.#remote, this.#definition);
    const proxy = new InterfaceProxy(this.#remote, this.#definition, cache);
    return Object.assign(proxy, { $close: cache.close, [Symbol.dispose]: cache.close });
  }

  [inspect.custom](): string {
    return `Proxy(${this.#definition.name} at ${this.$path} of ${this.$destination ?? 'the peer'})`;
  }
}
