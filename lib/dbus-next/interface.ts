/**
 * The base class and the decorators for the interfaces that a service exports.
 *
 * @module
 */

import { EventEmitter } from 'node:events';
import { parseSignature, type SignatureTree } from './signature.js';
import type { Untyped } from './untyped.js';
import { assertInterfaceNameValid } from './validators.js';
import { Variant } from './variant.js';

/** The `access` of a property that clients can only read. */
export const ACCESS_READ = 'read';
/** The `access` of a property that clients can only write. */
export const ACCESS_WRITE = 'write';
/** The `access` of a property that clients can read and write. */
export const ACCESS_READWRITE = 'readwrite';

/** Whether clients can read a property, write it, or both. */
export type PropertyAccess = 'read' | 'write' | 'readwrite';

/** Describes a property of an exported interface. */
export interface PropertyOptions {
  /** The property's D-Bus type, such as `'s'`. */
  signature: string;
  /** The default is `'readwrite'`. */
  access?: PropertyAccess;
  /** The property's name on the bus. The default is its name in the class. */
  name?: string;
  /** Hides the property from clients. It can be changed while the interface is exported. */
  disabled?: boolean;
}

/** Describes a method of an exported interface. */
export interface MethodOptions {
  /** The signature of the arguments. By default there are none. */
  inSignature?: string;
  /** The signature of the results. By default there are none. */
  outSignature?: string;
  /** The method's name on the bus. The default is its name in the class. */
  name?: string;
  /** Hides the method from introspection. Clients can still call it. */
  disabled?: boolean;
  /** Marks the method as one that sends no reply. */
  noReply?: boolean;
}

/** Describes a signal of an exported interface. */
export interface SignalOptions {
  /** The signature of the arguments. By default there are none. */
  signature?: string;
  /** The signal's name on the bus. The default is the name of its method in the class. */
  name?: string;
  /** Hides the signal from introspection, and makes its method throw. */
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

/** The base class of an interface that `MessageBus.export` can export. */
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

  /** Takes the interface's name, such as `org.example.Counter`. Throws if the name is not valid. */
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

/**
 * Exports a field or an accessor as a property. It needs Babel's `"2018-09"` decorators; without them, use
 * {@link Interface.configureMembers}.
 */
export function property(options: PropertyOptions): PropertyDecorator {
  return decorator('$properties', ({ key }) => toProperty(options, key));
}

/** Exports a method. It needs Babel's `"2018-09"` decorators; without them, use {@link Interface.configureMembers}. */
export function method(options: MethodOptions): MethodDecorator {
  return decorator('$methods', ({ key, descriptor }) => toMethod(options, key, descriptor.value));
}

/**
 * Makes a method emit a signal, whose arguments are what the method returns. It needs Babel's `"2018-09"` decorators;
 * without them, use {@link Interface.configureMembers}.
 */
export function signal(options: SignalOptions): MethodDecorator {
  return decorator('$signals', ({ key, descriptor }) => {
    const declared = toSignal(options, key);
    descriptor.value = emitting(declared, descriptor.value);
    return declared;
  });
}
