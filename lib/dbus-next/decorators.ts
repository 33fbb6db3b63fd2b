// A decorator can be called in three ways. dbus-next needs Babel's "2018-09" form. Its fork @jellybrick/dbus-next takes
// standard decorators, and the legacy ones of TypeScript's `experimentalDecorators`.
import {
  emitting,
  type MemberFunction,
  type Members,
  type MethodOptions,
  type PropertyOptions,
  type SignalOptions,
  toMethod,
  toProperty,
  toSignal,
} from './members.js';

/** A standard decorator of a class member. */
type StandardDecorator = (value: unknown, context: { readonly kind: string; readonly name: string | symbol }) => void;

/** The only argument of a "2018-09" decorator. */
interface BabelElement {
  readonly key: string;
  readonly descriptor: PropertyDescriptor;
  finisher?: (decorated: { prototype: Members }) => void;
}

/** The result of decorating one member. */
interface Decorated {
  /** Adds the member to a prototype or an instance. */
  readonly addTo: (target: Members) => void;
  /** The function that takes the place of the decorated method. */
  readonly replacement?: MemberFunction;
}

type Decorate = (key: string, fn: MemberFunction) => Decorated;

/** The table is copied, because the one that `target` has may belong to its base class. */
function adding<K extends keyof Members>(
  table: K,
  key: string,
  member: Required<Members>[K][string],
): Decorated['addTo'] {
  return (target: Members): void => void Reflect.set(target, table, { ...target[table], [key]: member });
}

function decorateBabel(decorate: Decorate, element: BabelElement): BabelElement {
  const { addTo, replacement } = decorate(element.key, element.descriptor.value as MemberFunction);
  if (replacement !== undefined) element.descriptor.value = replacement;
  element.finisher = ({ prototype }) => addTo(prototype);
  return element;
}

/** A standard decorator never sees the class, so each instance gets the member. */
function decorateStandard(decorate: Decorate, value: unknown, context: ClassMethodDecoratorContext<Members>): unknown {
  const { addTo, replacement } = decorate(String(context.name), value as MemberFunction);
  context.addInitializer(function () {
    addTo(this);
  });
  return replacement;
}

function decorateLegacy(decorate: Decorate, prototype: Members, key: string, descriptor?: PropertyDescriptor): unknown {
  const { addTo, replacement } = decorate(key, descriptor?.value as MemberFunction);
  addTo(prototype);
  return replacement && { ...descriptor, value: replacement };
}

function decorator(decorate: Decorate): PropertyDecorator & MethodDecorator & StandardDecorator {
  return (first: unknown, second?: string | symbol | object, descriptor?: PropertyDescriptor) => {
    if (second === undefined) return decorateBabel(decorate, first as BabelElement) as never;
    if (typeof second === 'object')
      return decorateStandard(decorate, first, second as ClassMethodDecoratorContext<Members>) as never;
    return decorateLegacy(decorate, first as Members, String(second), descriptor) as never;
  };
}

/** Exports a field or an accessor as a property. */
export function property(options: PropertyOptions): StandardDecorator & PropertyDecorator {
  return decorator((key) => ({ addTo: adding('$properties', key, toProperty(options, key)) }));
}

/** Exports a method. */
export function method(options: MethodOptions = {}): StandardDecorator & MethodDecorator {
  return decorator((key, fn) => ({ addTo: adding('$methods', key, toMethod(options, key, fn)) }));
}

/** Makes a method emit a signal, whose arguments are what the method returns. */
export function signal(options: SignalOptions = {}): StandardDecorator & MethodDecorator {
  return decorator((key, fn) => {
    const member = toSignal(options, key);
    return { addTo: adding('$signals', key, member), replacement: emitting(member, fn) };
  });
}
