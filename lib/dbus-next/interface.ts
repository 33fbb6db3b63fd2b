import { EventEmitter } from 'node:events';
import { parseSignature, type SignatureTree } from './signature.js';
import type { Untyped } from './untyped.js';
import { assertInterfaceNameValid } from './validators.js';
import { Variant } from './variant.js';

export const ACCESS_READ = 'read';
export const ACCESS_WRITE = 'write';
export const ACCESS_READWRITE = 'readwrite';

export type PropertyAccess = 'read' | 'write' | 'readwrite';

export interface PropertyOptions {
  signature: string;
  access?: PropertyAccess;
  name?: string;
  disabled?: boolean;
}

export interface MethodOptions {
  inSignature?: string;
  outSignature?: string;
  name?: string;
  disabled?: boolean;
  noReply?: boolean;
}

export interface SignalOptions {
  signature?: string;
  name?: string;
  disabled?: boolean;
}

type Body = (this: Interface, ...args: unknown[]) => unknown;

/** @internal */
export type Property = PropertyOptions & { name: string; access: PropertyAccess; signatureTree: SignatureTree[] };
/** @internal */
export type Method = MethodOptions & {
  name: string;
  inSignature: string;
  outSignature: string;
  inSignatureTree: SignatureTree[];
  outSignatureTree: SignatureTree[];
  fn: Body;
};
/** @internal */
export type Signal = SignalOptions & { name: string; signature: string; signatureTree: SignatureTree[] };

// Each of these completes the program's own object of options, so that a later change to its `disabled` counts.

function toProperty(options: PropertyOptions, name: string): Property {
  if (!options.signature) throw new Error('missing signature for property');
  const { access = ACCESS_READWRITE, signature } = options;
  return Object.assign(options, { name: options.name ?? name, access, signatureTree: parseSignature(signature) });
}

function toMethod(options: MethodOptions, name: string, fn: Body): Method {
  const { inSignature = '', outSignature = '' } = options;
  const trees = { inSignatureTree: parseSignature(inSignature), outSignatureTree: parseSignature(outSignature) };
  return Object.assign(options, { name: options.name ?? name, inSignature, outSignature, fn }, trees);
}

function toSignal(options: SignalOptions, name: string): Signal {
  const { signature = '' } = options;
  return Object.assign(options, { name: options.name ?? name, signature, signatureTree: parseSignature(signature) });
}

/** A method that emits what `body` returns. */
function emitting(declared: Signal, body: Body): Body {
  return function (...args) {
    if (declared.disabled) throw new Error('tried to call a disabled signal');
    this.$emitter.emit('signal', declared, body.apply(this, args));
  };
}

/** The base class of what `MessageBus.export` takes. */
export class Interface extends EventEmitter {
  /** @internal */
  readonly $name: string;
  /** @internal Emits `'signal'` and `'properties-changed'` for each place where it is exported. */
  readonly $emitter = new EventEmitter().setMaxListeners(0);
  /** @internal By the key of the instance that holds each value. */
  declare $properties?: Record<string, Property>;
  /** @internal */
  declare $methods?: Record<string, Method>;
  /** @internal */
  declare $signals?: Record<string, Signal>;

  constructor(name: string) {
    super();
    assertInterfaceNameValid(name);
    this.$name = name;
  }

  /** Declares the members of a class without decorators. */
  static configureMembers(members: {
    properties?: Record<string, PropertyOptions>;
    methods?: Record<string, MethodOptions>;
    signals?: Record<string, SignalOptions>;
  }): void {
    const { prototype } = this;
    const bodyOf = (key: string): Body => Reflect.get(prototype, key) as Body;
    const table = <O, M extends { name: string }>(
      given: Record<string, O> = {},
      make: (options: O, key: string) => M,
    ): Record<string, M> =>
      Object.fromEntries(
        Object.entries(given)
          .map(([key, options]) => make(options, key))
          .map((member) => [member.name, member]),
      );
    prototype.$properties = table(members.properties, toProperty);
    prototype.$methods = table(members.methods, (options, key) => toMethod(options, key, bodyOf(key)));
    prototype.$signals = table(members.signals, (options, key) => {
      const declared = toSignal(options, key);
      Reflect.set(prototype, key, emitting(declared, bodyOf(key)));
      return declared;
    });
  }

  /** Emits `PropertiesChanged` wherever `iface` is exported. */
  static emitPropertiesChanged(iface: Interface, changed: Record<string, Untyped>, invalidated: string[] = []): void {
    if (!Array.isArray(invalidated) || invalidated.some((name) => typeof name !== 'string'))
      throw new Error('invalidated properties must be an array of strings');
    const variants = Object.entries(changed).map(([key, value]) => {
      const declared = iface.$properties?.[key];
      if (declared === undefined) throw new Error(`got properties changed with unknown property: ${key}`);
      return [declared.name, new Variant(declared.signature, value)] as const;
    });
    iface.$emitter.emit('properties-changed', Object.fromEntries(variants), invalidated);
  }
}

/** What Babel gives a decorator, in the form of the proposal of September 2018. */
interface Element {
  readonly key: string;
  readonly descriptor: { value: Body };
  finisher?: (decorated: typeof Interface) => void;
}

function decorator<K extends '$properties' | '$methods' | '$signals'>(
  table: K,
  make: (element: Element) => NonNullable<Interface[K]>[string],
): PropertyDecorator & MethodDecorator {
  const decorate = (element: Element): Element => {
    if (!('descriptor' in Object(element)))
      throw new Error('these decorators need Babel\'s "2018-09" form; otherwise use Interface.configureMembers');
    const member = make(element);
    element.finisher = ({ prototype }) =>
      void Reflect.set(prototype, table, { ...prototype[table], [element.key]: member });
    return element;
  };
  return decorate as unknown as PropertyDecorator & MethodDecorator;
}

export function property(options: PropertyOptions): PropertyDecorator {
  return decorator('$properties', ({ key }) => toProperty(options, key));
}

export function method(options: MethodOptions): MethodDecorator {
  return decorator('$methods', ({ key, descriptor }) => toMethod(options, key, descriptor.value));
}

export function signal(options: SignalOptions): MethodDecorator {
  return decorator('$signals', ({ key, descriptor }) => {
    const declared = toSignal(options, key);
    descriptor.value = emitting(declared, descriptor.value);
    return declared;
  });
}
