import { EventEmitter } from 'node:events';
import type { ArgumentDefinition, InterfaceDefinition } from '../index.js';
import type { Message } from './message.js';
import type { Untyped } from './untyped.js';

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

const formsOf = <T extends { readonly overloads?: readonly T[] }>(first: T): T[] => [first, ...(first.overloads ?? [])];

/** @internal Each signal has a subscription for as long as it has a listener. */
export class ProxyInterface extends EventEmitter {
  readonly $name: string;
  readonly $object: object;
  readonly $properties: { name: string; type: string; access: string }[];
  readonly $methods: { name: string; inSignature: string; outSignature: string }[] = [];
  readonly $signals: { name: string; signature: string }[];
  readonly #remote: Remote;
  readonly #stops = new Map<unknown, () => void>();

  constructor({ name, methods, signals, properties }: InterfaceDefinition, object: object, remote: Remote) {
    super();
    this.$name = name;
    this.$object = object;
    this.#remote = remote;
    this.$properties = Object.entries(properties).map(([key, { type, access }]) => ({
      name: key,
      type: type as string,
      access,
    }));
    this.$signals = Object.entries(signals).flatMap(([key, signal]) =>
      formsOf(signal).map(({ args }) => ({ name: key, signature: signatureOf(args) })),
    );
    this.#followListeners();
    for (const [member, method] of Object.entries(methods)) {
      const forms = formsOf(method).map((form) => {
        const inSignature = signatureOf(form.in);
        this.$methods.push({ name: member, inSignature, outSignature: signatureOf(form.out) });
        const read = ({ body }: Message): unknown =>
          form.out.length === 0 ? null : form.out.length === 1 ? body[0] : body;
        return { count: form.in.length, inSignature, read };
      });
      const call = (...args: Untyped[]): Promise<unknown> => {
        const { inSignature, read } = (forms.findLast(({ count }) => count === args.length) ??
          forms[0]) as (typeof forms)[0];
        return remote.call(member, inSignature, args, read);
      };
      Reflect.set(this, member, call);
    }
  }

  override removeAllListeners(...event: [(string | symbol)?]): this {
    super.removeAllListeners(...event);
    if (event.length === 0) this.#followListeners();
    return this;
  }

  #followListeners(): void {
    this.on('newListener', (event: string) => {
      if (!this.#stops.has(event) && this.$signals.some(({ name }) => name === event))
        this.#stops.set(
          event,
          this.#remote.listen(event, (signal) => this.#hear(signal)),
        );
    });
    this.on('removeListener', (event: string) => {
      if (this.listenerCount(event) > 0) return;
      this.#stops.get(event)?.();
      this.#stops.delete(event);
    });
  }

  #hear({ member, signature, body }: Message): void {
    if (this.$signals.some((signal) => signal.name === member && signal.signature === signature)) {
      this.emit(member, ...body);
    } else {
      const expected = this.$signals.find(({ name }) => name === member)?.signature ?? '';
      console.error(`warning: got signature ${signature} for signal ${this.$name}.${member} (expected ${expected})`);
    }
  }
}
