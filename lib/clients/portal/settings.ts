import { isDeepStrictEqual } from 'node:util';
import {
  catchError,
  defer,
  distinctUntilChanged,
  EMPTY,
  filter,
  ignoreElements,
  map,
  merge,
  type Observable,
  of,
  share,
  takeUntil,
  tap,
} from '../../base/rx.js';
import {
  type Bus,
  ConnectionClosedError,
  createStream,
  DBusError,
  MarshalError,
  type Stream,
  unwrap,
} from '../../index.js';
import { withEachOwner } from '../shared/owners.js';
import { at } from './common-interfaces.js';
import { Settings } from './desktop-interfaces.js';
import { isUnknownMember } from './running-portal.js';

/** Whether the user prefers a dark or a light appearance. */
export type ColorScheme = 'dark' | 'light' | 'no-preference';

/** What a read that failed amounts to: no such setting, nothing since the owner has gone, or an error. */
function afterFailure(error: unknown): Observable<undefined> {
  const name = error instanceof DBusError ? error.errorName : '';
  if (isUnknownMember(error) || name === 'org.freedesktop.portal.Error.NotFound') return of(undefined);
  if (error instanceof ConnectionClosedError || /\.(NoReply|ServiceUnknown|NameHasNoOwner)$/.test(name)) return EMPTY;
  throw error;
}

function valuesFrom(bus: Bus, owner: string, namespace: string, key: string): Observable<unknown> {
  const portal = bus.proxy(Settings, { destination: owner });
  const rule = { sender: owner, path: at.path, interface: Settings.name, member: 'SettingChanged' };
  const changes = bus.signals({ ...rule, args: { 0: namespace, 1: key } }).pipe(
    filter(({ signature }) => signature === 'ssv'),
    map(({ body }) => body[2]),
    share(),
  );
  const present = defer(() =>
    portal.ReadOne(namespace, key).catch((error: unknown) => {
      if (isUnknownMember(error)) return portal.Read(namespace, key);
      throw error;
    }),
  );
  // The service reads from a backend, so its reply can be older than a change that it announced first.
  // `unwrap` also removes the second variant that Read puts around a value.
  return merge(changes, present.pipe(catchError(afterFailure), takeUntil(changes))).pipe(map((value) => unwrap(value)));
}

/**
 * Emits the value of a desktop setting, with its variants unwrapped, and then each change. Emits `undefined` if there
 * is no such setting, or no portal. Emits nothing while the portal restarts.
 */
export function setting(bus: Bus, namespace: string, key: string): Stream<unknown> {
  for (const [place, text] of Object.entries<unknown>({ namespace, key })) {
    if (typeof text !== 'string')
      throw new MarshalError(`setting: expected the ${place} as a string, got ${String(text)}`);
  }
  return createStream(() => {
    let [isFirst, hasValue] = [true, false];
    const start = defer(() => bus.proxy(Settings).$pin()).pipe(
      ignoreElements(),
      catchError(() => of(undefined)),
    );
    return withEachOwner(bus, at.destination, (owner) => {
      const absent = isFirst ? start : of(undefined);
      isFirst = false;
      if (owner !== undefined) return valuesFrom(bus, owner, namespace, key);
      return hasValue ? EMPTY : absent;
    }).pipe(
      tap(() => (hasValue = true)),
      distinctUntilChanged(isDeepStrictEqual),
    );
  });
}

/** Emits whether the user prefers a dark or a light appearance, and then each change. */
export function colorScheme(bus: Bus): Stream<ColorScheme> {
  return createStream(() =>
    setting(bus, 'org.freedesktop.appearance', 'color-scheme').pipe(
      map((value) => (value === 1 ? 'dark' : value === 2 ? 'light' : 'no-preference')),
      distinctUntilChanged(),
    ),
  );
}
