import { EventEmitter } from 'node:events';
import { describeInterface, type XmlElement } from './introspection.js';
import {
  emitting,
  type MemberFunction,
  type Method,
  type MethodOptions,
  type Property,
  type PropertyOptions,
  type Signal,
  type SignalOptions,
  toMethod,
  toProperty,
  toSignal,
} from './members.js';
import type { Untyped } from './untyped.js';
import { assertInterfaceNameValid } from './validators.js';
import { Variant } from './variant.js';

/** The base class of an interface that `MessageBus.export` can export. */
export class Interface extends EventEmitter {
  /** @internal */
  readonly $name: string;
  /** @internal Emits `'signal'` and `'properties-changed'`. Each export of the interface listens to both. */
  readonly $emitter = new EventEmitter().setMaxListeners(0);
  /** @internal The properties, by the key under which the instance has each value. */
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
    const functionAt = (key: string): MemberFunction => Reflect.get(prototype, key) as MemberFunction;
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
    prototype.$methods = table(members.methods, (options, key) => toMethod(options, key, functionAt(key)));
    prototype.$signals = table(members.signals, (options, key) => {
      const declared = toSignal(options, key);
      Reflect.set(prototype, key, emitting(declared, functionAt(key)));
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

  /** @internal Describes the interface for `Introspect`. A subclass may override it, such as to add annotations. */
  $introspect(): XmlElement {
    return describeInterface(this.$name, this);
  }
}
