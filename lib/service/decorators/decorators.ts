import type { Observable } from 'rxjs';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { checkKeys } from '../../base/options.js';
import { MarshalError } from '../../errors.js';
import type { Read, SingleType } from '../../schema/mapping.js';
import type {
  Annotations,
  ArgumentsSpec,
  ArgumentTypesOf,
  NoExtraKeys,
  Overloads,
  Get,
  InterfaceSpec,
  MethodSpec,
  Packed,
  PropertySpec,
} from '../../schema/spec.js';
import { announceChange, declareInterface, declareMember, type MemberContext } from './class-members.js';
import { isChange } from '../objects/property-source.js';
import type { CallContext, ReadContext } from '../service-types.js';

/** The option that overrides a member's name. */
interface Named {
  /** The member's name on the bus. By default it is inferred from the name in the class: `add` becomes `Add`. */
  readonly name?: string | undefined;
}

type ReadTypes<A> = ArgumentTypesOf<A> extends { read: infer R extends readonly unknown[] } ? R : never;
type Returned<A> = ReadTypes<A> extends readonly [] ? unknown : MaybePromise<Packed<ReadTypes<A>>>;

/**
 * The decorator that {@link property} returns, with one overload for each kind of class member. The member must have
 * the type that its D-Bus value is read as, so that the class can also type a proxy.
 */
export interface PropertyMemberDecorator<T> {
  <This, V extends T>(
    value: ClassAccessorDecoratorTarget<This, V>,
    context: ClassAccessorDecoratorContext<This, V>,
  ): ClassAccessorDecoratorResult<This, V>;
  <This, V extends T | (Observable<T> & { getValue(): T })>(
    value: undefined,
    context: ClassFieldDecoratorContext<This, V>,
  ): void;
  <This, V extends MaybePromise<T>>(value: () => V, context: ClassGetterDecoratorContext<This, V>): void;
  <This, V extends T>(value: (value: V) => void, context: ClassSetterDecoratorContext<This, V>): void;
  (value: (context: ReadContext) => MaybePromise<T>, context: MethodNamed<`get${string}` | `is${string}`>): void;
  (value: (value: T, call: CallContext) => unknown, context: MethodNamed<`set${string}`>): void;
}

type MethodNamed<Name extends string> = { readonly kind: 'method'; readonly name: Name | `#${Name}` };

/**
 * Makes a class an interface, so that its instances can be exported. Only decorated members are visible on the bus.
 *
 * A subclass inherits the decorated members. Decorators need `Symbol.metadata`, so importing dbus-rx defines that
 * symbol if Node lacks it.
 *
 * @example
 * @dbusInterface('org.example.Counter')
 * class Counter {
 *   @property('u') accessor count = 0;
 *   @method({ in: 'u', out: 'u' }) add(n: number) { return (this.count += n); }
 * }
 */
export function dbusInterface(
  name: string,
  options: Pick<InterfaceSpec, 'emits' | 'annotations'> = {},
): (value: unknown, context: ClassDecoratorContext) => void {
  checkKeys(options, ['emits', 'annotations'], '@dbusInterface');
  return (_, context) => declareInterface(checkContext(context, '@dbusInterface', ['class']), name, options);
}

type MethodArguments<Overload> = Overload extends unknown
  ? [...ReadTypes<Get<Overload, 'in', ''>>, CallContext]
  : never;
type MethodResult<Overload> = Overload extends unknown ? Returned<Get<Overload, 'out', ''>> : never;

/** Exports a method of a class. When it is called over D-Bus, it receives a {@link CallContext} after its arguments. */
export function method<const Spec extends MethodSpec & Named = object>(
  spec?: NoExtraKeys<Spec, MethodSpec & Named>,
): (
  value: (...args: MethodArguments<Overloads<Spec>[number]>) => MethodResult<Overloads<Spec>[number]>,
  context: { readonly kind: 'method' },
) => void;
export function method({ name, ...spec }: MethodSpec & Named = {}): (
  value: unknown,
  context: { readonly kind: 'method' },
) => void {
  return (_, context) =>
    void declareMember(checkContext(context as MemberContext, '@method', ['method']), { role: 'method', name, spec });
}

/**
 * Emits a signal for each value of the Observable in a field. With one argument, the value is that argument. With
 * several, the value is a tuple. With none, the value is ignored.
 */
export function signal<const Args extends ArgumentsSpec = ''>(
  args?: NoExtraKeys<Args, ArgumentsSpec>,
  options?: Named & { readonly annotations?: Annotations | undefined },
): <This, V extends Observable<ReadTypes<Args> extends readonly [] ? unknown : Packed<ReadTypes<Args>>>>(
  value: undefined,
  context: ClassFieldDecoratorContext<This, V>,
) => void;
export function signal(
  args: ArgumentsSpec = '',
  { name, ...rest }: Named = {},
): (value: undefined, context: MemberContext) => void {
  return (_, context) =>
    void declareMember(checkContext(context, '@signal', ['field']), { role: 'signal', name, spec: { args, ...rest } });
}

/**
 * Exports a property: a field, an `accessor`, a getter, a setter, or a `getX`, `isX` or `setX` method. Decorate both
 * the getter and the setter of a pair. Changes are announced automatically for an accessor, a setter, a `setX` method
 * and a field that is a `BehaviorSubject`.
 *
 * A field, an accessor and a getter are read-only by default, a setter alone is write-only, and a pair is both.
 * Announce a change of a getter or a plain field with `exported.changed`. Both `mobileNumber` and `getMobileNumber`
 * become `MobileNumber`, unless you give the option `name`.
 */
export function property<const T extends SingleType, const Options extends Omit<PropertySpec, 'type'> & Named = object>(
  type: T,
  options?: NoExtraKeys<Options, Omit<PropertySpec, 'type'> & Named>,
): PropertyMemberDecorator<Read<T> | (Options extends { optional: true } ? undefined : never)>;
export function property(type: SingleType, { name, ...rest }: Omit<PropertySpec, 'type'> & Named = {}): unknown {
  return (value: unknown, context: MemberContext) => {
    checkContext(context, '@property', ['field', 'accessor', 'getter', 'setter', 'method']);
    const member = declareMember(context, { role: 'property', name, spec: { type, ...rest } });
    if (context.kind === 'accessor')
      return announcingAccessor(value as ClassAccessorDecoratorTarget<object, unknown>, member.name, rest.coalesce);
    return member.half === 'set' ? announcingSetter(value as Setter, member.name) : undefined;
  };
}

type Setter = (this: object, ...args: unknown[]) => unknown;

function announcingAccessor(
  target: ClassAccessorDecoratorTarget<object, unknown>,
  name: string,
  coalesce: boolean | undefined,
): ClassAccessorDecoratorResult<object, unknown> {
  return {
    set(value) {
      const before = target.get.call(this);
      target.set.call(this, value);
      if (isChange(before, value, coalesce)) announceChange(this, name);
    },
  };
}

function announcingSetter(setter: Setter, name: string): Setter {
  return function (...args) {
    return andThen(setter.apply(this, args), (result) => {
      announceChange(this, name);
      return result;
    });
  };
}

function checkContext<C extends { readonly kind: string }>(context: C, decorator: string, kinds: readonly string[]): C {
  if (typeof context !== 'object') {
    throw new MarshalError(`${decorator} is a standard decorator; turn off the compiler's "experimentalDecorators"`);
  }
  if (!kinds.includes(context.kind) || (context as { static?: boolean }).static === true) {
    throw new MarshalError(`${decorator} goes on one of these, and not a static one: ${kinds.join(', ')}`);
  }
  return context;
}
