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

/** An interface with its logic, checked against one another. */
export interface CheckedImplementation {
  readonly definition: InterfaceDefinition;
  readonly methods: ReadonlyMap<string, Handler>;
  readonly properties: ReadonlyMap<string, PropertySource>;
  readonly signals: ReadonlyMap<string, Observable<unknown>>;
}

export function checkObservable(feed: unknown, place: string): Observable<unknown> {
  if (isObservable(feed)) return feed;
  throw new MarshalError(`${place}: expected an Observable, got ${show(feed)}`);
}

/** Reads each declared member from one part of an implementation. What every object inherits does not count. */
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
    methods: collect(definition.methods, methods, `${owner} methods`, (handler, place) => {
      if (typeof handler !== 'function') throw new MarshalError(`${place}: expected a function, got ${show(handler)}`);
      return (handler as Handler).bind(methods);
    }),
    properties: collect(definition.properties, properties, `${owner} properties`, (given, place, name, property) => {
      if (given === undefined && property.optional) return undefined;
      const source = checkSource(toSource(given), property, place);
      const isConstant = source.current !== undefined && source.changes === undefined;
      if (isConstant) checkProperty(name, property, given);
      return source;
    }),
    signals: collect(definition.signals, signals, `${owner} signals`, (feed, place) =>
      feed === undefined ? undefined : checkObservable(feed, place),
    ),
  };
}
