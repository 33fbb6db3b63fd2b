import type { EventEmitter } from 'node:events';
import { parseSignature, type SignatureTree } from './signature.js';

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

/** @internal The function of a method or signal. */
export type MemberFunction = (this: { $emitter: EventEmitter }, ...args: unknown[]) => unknown;

/** @internal */
export type Property = PropertyOptions & { name: string; access: PropertyAccess; signatureTree: SignatureTree[] };
/** @internal */
export type Method = MethodOptions & {
  name: string;
  inSignature: string;
  outSignature: string;
  inSignatureTree: SignatureTree[];
  outSignatureTree: SignatureTree[];
  fn: MemberFunction;
};
/** @internal */
export type Signal = SignalOptions & { name: string; signature: string; signatureTree: SignatureTree[] };

/** @internal The members of an interface, under dbus-next's names. */
export interface Members {
  $properties?: Record<string, Property>;
  $methods?: Record<string, Method>;
  $signals?: Record<string, Signal>;
}

/** Copies the options, since several members may share them. Only `disabled` follows the program's later changes. */
function memberOf<O extends SignalOptions, D>(options: O, key: string, details: D): O & D & { name: string } {
  return Object.defineProperty({ ...options, ...details, name: options.name || key }, 'disabled', {
    enumerable: true,
    get: () => Boolean(options.disabled),
    set: (disabled: boolean) => (options.disabled = disabled),
  });
}

/** @internal */
export function toProperty(options: PropertyOptions, key: string): Property {
  const { access = ACCESS_READWRITE, signature } = options;
  if (!signature) throw new Error('missing signature for property');
  return memberOf(options, key, { access, signatureTree: parseSignature(signature) });
}

/** @internal */
export function toMethod(options: MethodOptions, key: string, fn: MemberFunction): Method {
  const [inSignature, outSignature] = [options.inSignature ?? '', options.outSignature ?? ''];
  const trees = { inSignatureTree: parseSignature(inSignature), outSignatureTree: parseSignature(outSignature) };
  return memberOf(options, key, { inSignature, outSignature, fn, ...trees });
}

/** @internal */
export function toSignal(options: SignalOptions, key: string): Signal {
  const signature = options.signature ?? '';
  return memberOf(options, key, { signature, signatureTree: parseSignature(signature) });
}

/** @internal Returns a method that emits `signal` with the result of `fn`. */
export function emitting(signal: Signal, fn: MemberFunction): MemberFunction {
  return function (...args) {
    if (signal.disabled) throw new Error('tried to call a disabled signal');
    this.$emitter.emit('signal', signal, fn.apply(this, args));
  };
}
