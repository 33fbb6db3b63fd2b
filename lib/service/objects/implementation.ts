import type { Observable } from 'rxjs';
import { checkKeys } from '../../base/options.js';
import { isPlainObject } from '../../base/plain-object.js';
import { isObservable } from '../../base/rx.js';
import { show } from '../../base/show.js';
import { MarshalError } from '../../errors.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import { checkProperty } from '../../schema/property-values.js';
import { checkSource, type PropertySource, toSource } from './property-source.js';

export type Handler = (...args: unknown[]) => unknown;

/** A definition together with an implementation that has been checked against it. */
export interface CheckedImplementation {
  readonly definition: InterfaceDefinition;
  readonly methods: ReadonlyMap<string, Handler>;
  readonly properties: ReadonlyMap<string, PropertySource>;
  readonly signals: ReadonlyMap<string, Observable<unknown>>;
}

export function checkObservable(given: unknown, place: string): Observable<unknown> {
  if (isObservable(given)) return given;
  throw new MarshalError(`${place}: expected an Observable, got ${show(given)}`);
}

/**
 * Converts each declared member of `methods`, `properties` or `signals`. Members of `Object.prototype`, such as
 * `toString`, count as missing.
 */
function collect<D, T>(
  declared: Readonly<Record<string, D>>,
  given: object = {},
  place: string,
  read: (value: unknown, place: string, name: string, member: D) => T | undefined,
): Map<string, T> {
  if (isPlainObject(given)) checkKeys(given, Object.keys(declared), place);
  const found = new Map<string, T>();
  for (const [name, member] of Object.entries(declared)) {
    const isInherited = name in Object.prototype && !Object.hasOwn(given, name);
    const part = read(
      isInherited ? undefined : (given as Record<string, unknown>)[name],
      `${place} ${name}`,
      name,
      member,
    );
    if (part !== undefined) found.set(name, part);
  }
  return found;
}

/** Throws `MarshalError` unless the implementation has all that the definition needs. */
export function checkImplementation(
  definition: InterfaceDefinition,
  implementation: unknown = {},
): CheckedImplementation {
  const { name: owner } = definition;
  checkKeys(implementation, ['methods', 'properties', 'signals'], `the implementation of ${owner}`);
  const { methods, properties, signals } = implementation as Partial<Record<string, object>>;
  return {
    definition,
    methods: collect(definition.methods, methods, `${owner} methods`, (handler, place, _name, { optional }) => {
      if (handler === undefined && optional) return undefined;
      if (typeof handler !== 'function') throw new MarshalError(`${place}: expected a function, got ${show(handler)}`);
      return (handler as Handler).bind(methods);
    }),
    properties: collect(definition.properties, properties, `${owner} properties`, (given, place, name, property) => {
      if (given === undefined && property.optional) return undefined;
      const source = checkSource(toSource(given, property), property, place);
      const isConstant = source.current !== undefined && source.changes === undefined;
      if (isConstant) checkProperty(name, property, given);
      return source;
    }),
    signals: collect(definition.signals, signals, `${owner} signals`, (given, place) =>
      given === undefined ? undefined : checkObservable(given, place),
    ),
  };
}
