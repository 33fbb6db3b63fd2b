import type { BehaviorSubject } from 'rxjs';
import { isPlainObject } from '../../base/plain-object.js';
import { isObservable, Observable } from '../../base/rx.js';
import { MarshalError } from '../../errors.js';
import type { PropertyDefinition } from '../../schema/definition.js';
import type { CallContext, ReadContext } from '../service-types.js';

/** Where a property's value comes from, in whichever form it was given. */
export interface PropertySource {
  /** A getter of the user's, which may be async. */
  readonly get?: (context: ReadContext) => unknown;
  /** The value at this instant. It takes the place of `get` where reading has no effect and never waits. */
  readonly current?: () => unknown;
  readonly set?: (value: unknown, call: CallContext) => unknown;
  /** Emits at each change, if the source can tell. */
  readonly changes?: Observable<unknown>;
}

function isSubject(value: unknown): value is BehaviorSubject<unknown> {
  return isObservable(value) && typeof (value as Partial<BehaviorSubject<unknown>>).getValue === 'function';
}

/** An object may have changed inside, so only a primitive can be known to be the same. */
export function mayDiffer(before: unknown, after: unknown): boolean {
  return typeof after === 'object' || !Object.is(before, after);
}

function changesOf(subject: BehaviorSubject<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    let last: [unknown] | undefined;
    const next = (value: unknown): void => {
      const before = last;
      last = [value];
      if (before && mayDiffer(before[0], value)) subscriber.next(value);
    };
    return subject.subscribe({ next, error: (error: unknown) => subscriber.error(error) });
  });
}

export function toSource(given: unknown): PropertySource {
  if (isSubject(given)) {
    return {
      current: () => given.getValue(),
      set: (value) => given.next(value),
      changes: changesOf(given),
    };
  }
  if (!isPlainObject(given) || (typeof given.get !== 'function' && typeof given.set !== 'function'))
    return { current: () => given };
  const { get, set } = given as Pick<PropertySource, 'get' | 'set'>;
  return { ...(get && { get: get.bind(given) }), ...(set && { set: set.bind(given) }) };
}

export function checkSource(source: PropertySource, { access }: PropertyDefinition, place: string): PropertySource {
  if (access !== 'write' && !source.get && !source.current)
    throw new MarshalError(`${place}: it is readable, and has no get`);
  if (access !== 'read' && !source.set) {
    throw new MarshalError(`${place}: it is writable, so give a BehaviorSubject or a set function`);
  }
  return source;
}
