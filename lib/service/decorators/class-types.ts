import type { Observable } from 'rxjs';
import type { InterfaceDefinition } from '../../schema/definition.js';
import { definitionOfClass } from './class-members.js';
import type { CallContext } from '../service-types.js';

type AnyFunction = (...args: never) => unknown;
type Both<T> = { read: T; written: T };
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- only this comparison tells `readonly` apart
type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** A method's parameters without the `CallContext` at their end. */
type Arguments<P extends unknown[]> =
  Required<P> extends [...infer Rest, infer Last] ? (Equal<Last, CallContext> extends true ? Rest : Required<P>) : P;

/** A method's return type as a list of results. A tuple of several results is treated as one, which types the same. */
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a method without results returns `void`
type Results<R> = [R] extends [void] ? [] : [R];

type Kind<V> = [V] extends [AnyFunction]
  ? 'method'
  : [V] extends [Observable<unknown>]
    ? [V] extends [{ getValue(): unknown }]
      ? 'value'
      : 'signal'
    : 'value';
type NameIf<C, K extends keyof C, Wanted> = Kind<C[K]> extends Wanted ? Capitalize<K & string> : never;
type Held<V> = V extends Observable<infer T> ? T : Awaited<V>;

type Property<T, Access> = { read: T; written: T; access: Access; optional: undefined extends T ? true : false };

type Fields<C> = {
  -readonly [K in keyof C as NameIf<C, K, 'value'>]: Property<
    Held<C[K]>,
    C[K] extends Observable<unknown>
      ? 'readwrite'
      : Equal<Pick<C, K>, Readonly<Pick<C, K>>> extends true
        ? 'read'
        : 'readwrite'
  >;
};

type Getters<C> = {
  [
    K in keyof C as Kind<C[K]> extends 'method' ? (K extends `${'get' | 'is'}${infer Name}` ? Name : never) : never
  ]: C[K] extends (...args: never) => infer R
    ? Property<
        Awaited<R>,
        K extends `${'get' | 'is'}${infer Name}` ? (`set${Name}` extends keyof C ? 'readwrite' : 'read') : never
      >
    : never;
};

/** The types of a decorated class's interface, inferred from the class's public members. */
export interface TypesOfClass<C> {
  /** The arguments and result of each public method. */
  methods: {
    [K in keyof C as NameIf<C, K, 'method'>]: C[K] extends (...args: infer P) => infer R
      ? { in: Both<Arguments<P>>; out: Both<Results<Awaited<R>>> }
      : never;
  };
  /** The arguments of each field that is an Observable, other than a `BehaviorSubject`. */
  signals: { [K in keyof C as NameIf<C, K, 'signal'>]: Both<Results<Held<C[K]>>> };
  /** The type and access of every other field or accessor, and of each `getX` or `isX` method. */
  properties: Fields<C> & Getters<C>;
}

/**
 * Returns the interface definition that a class's decorators declare, for use with `bus.proxy`. The compiler cannot see
 * decorators, so the definition's types come from all of the class's public members, with their names capitalised.
 *
 * Those types include undecorated members, and ignore the `name` option. They offer `set` for every field or accessor
 * that is not `readonly`. If you need exact types, use `defineInterface`.
 *
 * @example
 * await bus.proxy(definitionOf(Counter), { destination, path }).Add(2);
 */
export function definitionOf<C>(decorated: abstract new (...args: never) => C): InterfaceDefinition<TypesOfClass<C>> {
  return definitionOfClass(decorated) as InterfaceDefinition<unknown> as InterfaceDefinition<TypesOfClass<C>>;
}
