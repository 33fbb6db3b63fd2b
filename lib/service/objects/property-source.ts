import type { BehaviorSubject } from 'rxjs';
import { isPlainObject } from '../../base/plain-object.js';
import { isObservable, Observable } from '../../base/rx.js';
import { MarshalError } from '../../errors.js';
import type { PropertyDefinition } from '../../schema/definition.js';
import type { PropertySpec } from '../../schema/spec.js';
import type { CallContext, ReadContext } from '../service-types.js';

/** Where a property's value comes from, whichever way the program supplied it. */
export interface PropertySource {
  /** The program's getter, which may be async. */
  readonly get?: (context: ReadContext) => unknown;
  /** Returns the stored value of a constant, a subject or a field. A source has either this or `get`. */
  readonly current?: () => unknown;
  readonly set?: (value: unknown, call: CallContext) => unknown;
  /** Emits at each change, if the source can tell. */
  readonly changes?: Observable<unknown>;
}

function isSubject(value: unknown): value is BehaviorSubject<unknown> {
  return isObservable(value) && typeof (value as Partial<BehaviorSubject<unknown>>).getValue === 'function';
}

/**
 * Whether an assignment counts as a change. An object may have changed inside, so only a primitive can be known to be
 * the same. With `coalesce: false` every assignment is an event.
 */
export function isChange(before: unknown, after: unknown, coalesce = true): boolean {
  return !coalesce || typeof after === 'object' || !Object.is(before, after);
}

/** Skips the value that the subject emits on subscription, and each later value that is no change. */
function changesOf(subject: BehaviorSubject<unknown>, coalesce: boolean | undefined): Observable<unknown> {
  return new Observable((subscriber) => {
    let last: [unknown] | undefined;
    const next = (value: unknown): void => {
      const before = last;
      last = [value];
      if (before && isChange(before[0], value, coalesce)) subscriber.next(value);
    };
    return subject.subscribe({ next, error: (error: unknown) => subscriber.error(error) });
  });
}

/** Converts a `BehaviorSubject`, a `{ get, set }` object or a constant. */
export function toSource(given: unknown, { coalesce }: Pick<PropertySpec, 'coalesce'>): PropertySource {
  if (isSubject(given)) {
    return {
      current: () => given.getValue(),
      set: (value) => given.next(value),
      changes: changesOf(given, coalesce),
    };
  }
  if (!isPlainObject(given) || (typeof given.get !== 'function' && typeof given.set !== 'function'))
    return { current: () => given };
  const { get, set } = given as Pick<PropertySource, 'get' | 'set'>;
  return { ...(get && { get: get.bind(given) }), ...(set && { set: set.bind(given) }) };
}

/** Returns `source` if it has what the property's access needs, and otherwise throws `MarshalError`. */
export function checkSource(source: PropertySource, { access }: PropertyDefinition, place: string): PropertySource {
  if (access !== 'write' && !source.get && !source.current)
    throw new MarshalError(`${place}: it is readable, and has no get`);
  if (access !== 'read' && !source.set) {
    throw new MarshalError(`${place}: it is writable, so give a BehaviorSubject or a set function`);
  }
  return source;
}
