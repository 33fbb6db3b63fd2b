import { EventEmitter } from 'node:events';
import type { ArgumentDefinition, InterfaceDefinition, MethodDefinition } from '../index.js';
import type { Message } from './message.js';

/** The proxy of one interface. Each method is a function that returns a promise, and each signal is an event. */
export interface ClientInterface extends EventEmitter {
  // eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- as dbus-next declares it
  [name: string]: Function;
}

/** @internal How a proxy reaches its interface. */
export interface Remote {
  call(member: string, signature: string, body: unknown[], read: (reply: Message) => unknown): Promise<unknown>;
  /** Returns the function that stops listening. */
  listen(member: string, listener: (signal: Message) => void): () => void;
}

// A definition from XML has no mappings, so each type is a signature.
const signatureOf = (args: readonly ArgumentDefinition[]): string => args.map(({ type }) => type as string).join('');

const overloadsOf = <T extends { readonly overloads?: readonly T[] }>(first: T): T[] => [
  first,
  ...(first.overloads ?? []),
];

/** Has no `#private` member, since those cannot be read through a `Proxy`. */
class ProxyInterface extends EventEmitter {
  readonly $name: string;
  readonly $object: object;
  readonly $properties: { name: string; type: string; access: string }[];
  readonly $methods: { name: string; inSignature: string; outSignature: string }[];
  readonly $signals: { name: string; signature: string }[];

  constructor({ name, methods, signals, properties }: InterfaceDefinition, object: object) {
    super();
    this.$name = name;
    this.$object = object;
    this.$properties = Object.entries(properties).map(([key, { type, access }]) => ({
      name: key,
      type: type as string,
      access,
    }));
    this.$methods = Object.entries(methods).flatMap(([key, method]) =>
      overloadsOf(method).map((each) => ({
        name: key,
        inSignature: signatureOf(each.in),
        outSignature: signatureOf(each.out),
      })),
    );
    this.$signals = Object.entries(signals).flatMap(([key, signal]) =>
      overloadsOf(signal).map(({ args }) => ({ name: key, signature: signatureOf(args) })),
    );
  }
}

/** Returns the function of a method. The number of arguments picks the overload. */
function methodFunction(member: string, method: MethodDefinition, remote: Remote): (...args: unknown[]) => unknown {
  const overloads = overloadsOf(method).map(({ in: inputs, out }) => ({
    count: inputs.length,
    signature: signatureOf(inputs),
    read: ({ body }: Message): unknown => (out.length === 0 ? null : out.length === 1 ? body[0] : body),
  }));
  return (...args) => {
    const overload = overloads.findLast(({ count }) => count === args.length) ?? overloads[0];
    const { signature, read } = overload as (typeof overloads)[0];
    return remote.call(member, signature, args, read);
  };
}

function emitSignal(proxy: ProxyInterface, { member, signature, body }: Message): void {
  if (proxy.$signals.some((signal) => signal.name === member && signal.signature === signature)) {
    proxy.emit(member, ...body);
  } else {
    const expected = proxy.$signals.find(({ name }) => name === member)?.signature ?? '';
    console.error(`warning: got signature ${signature} for signal ${proxy.$name}.${member} (expected ${expected})`);
  }
}

/** Subscribes to each signal for as long as the proxy has a listener for it. */
function subscribeWhileListening(proxy: ProxyInterface, remote: Remote): void {
  const unsubscribers = new Map<string, () => void>();
  const onNewListener = (event: string): void => {
    if (unsubscribers.has(event) || !proxy.$signals.some(({ name }) => name === event)) return;
    const unsubscribe = remote.listen(event, (signal) => emitSignal(proxy, signal));
    unsubscribers.set(event, unsubscribe);
  };
  const onRemoveListener = (event: string): void => {
    if (proxy.listenerCount(event) > 0) return;
    unsubscribers.get(event)?.();
    unsubscribers.delete(event);
  };
  const watchListeners = (): ProxyInterface =>
    proxy.on('newListener', onNewListener).on('removeListener', onRemoveListener);
  const removeAllListeners = (...event: [(string | symbol)?]): ProxyInterface => {
    EventEmitter.prototype.removeAllListeners.apply(proxy, event);
    // Without an event, the two listeners above have been removed too.
    return event.length === 0 ? watchListeners() : proxy;
  };
  Object.defineProperty(watchListeners(), 'removeAllListeners', {
    value: removeAllListeners,
    writable: true,
    configurable: true,
  });
}

/** @internal */
export function createProxyInterface(definition: InterfaceDefinition, object: object, remote: Remote): ClientInterface {
  const proxy = new ProxyInterface(definition, object);
  subscribeWhileListening(proxy, remote);
  for (const [member, method] of Object.entries(definition.methods))
    Reflect.set(proxy, member, methodFunction(member, method, remote));
  return proxy as EventEmitter as ClientInterface;
}
