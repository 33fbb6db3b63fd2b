import { checkValue, is } from '../../base/checks.js';
import { defer, distinctUntilChanged, filter, map, merge, type Observable, share, takeUntil } from '../../base/rx.js';
import { isUnknownMember } from '../../base/service-errors.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { type Bus, createStream, type Stream, unwrap } from '../../index.js';
import { skipRepeats } from '../shared/observables.js';
import { at } from './common-interfaces.js';
import { Settings } from './desktop-interfaces.js';
import { whenRegistered } from './registry.js';

/** Whether the user prefers a dark or a light appearance. */
export type ColorScheme = 'dark' | 'light' | 'no-preference';

function undefinedIfNotFound(error: unknown): undefined {
  const isNotFound = hasErrorName(error, 'org.freedesktop.portal.Error.NotFound');
  if (isNotFound || isUnknownMember(error)) return undefined;
  throw error;
}

function valuesFrom(bus: Bus, owner: string, namespace: string, key: string): Observable<{ value: unknown }> {
  const portal = bus.proxy(Settings, { destination: owner });
  const rule = { sender: owner, path: at.path, interface: Settings.name, member: 'SettingChanged' };
  const changes = bus.signals({ ...rule, args: { 0: namespace, 1: key } }).pipe(
    filter(({ signature }) => signature === 'ssv'),
    map(({ body }) => body[2]),
    share(),
  );
  const present = defer(() =>
    whenRegistered(bus, owner)
      .then(() => portal.ReadOne(namespace, key))
      .catch((error: unknown) => {
        if (isUnknownMember(error)) return portal.Read(namespace, key);
        throw error;
      })
      .catch(undefinedIfNotFound),
  );
  // The service reads from a backend, so its reply can be older than a change that it announced first.
  // `unwrap` also removes the second variant that Read puts around a value.
  return merge(changes, present.pipe(takeUntil(changes))).pipe(map((value) => ({ value: unwrap(value) })));
}

/**
 * Emits the value of a desktop setting, with its variants unwrapped, and then each change. Emits `undefined` if there
 * is no such setting, or no portal. Emits nothing while the portal restarts.
 */
export function setting(bus: Bus, namespace: string, key: string): Stream<unknown> {
  checkValue(namespace, is.string, 'the namespace');
  checkValue(key, is.string, 'the key');
  return createStream(() =>
    bus
      .followService(at.destination, (owner) => valuesFrom(bus, owner, namespace, key), { start: true })
      .pipe(
        // A setting does not change when its portal leaves, so only the first absence is emitted.
        filter((found, index) => found !== undefined || index === 0),
        map((found) => found?.value),
        skipRepeats(),
      ),
  );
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
