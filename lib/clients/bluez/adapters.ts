import { wrongValue } from '../../base/checks.js';
import { distinctUntilChanged, map, type Observable, of, retry, switchMap } from '../../base/rx.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { type Bus, createStream, DBusError, type PropertiesOf, type Stream } from '../../index.js';
import { afterBackoff, skipRepeats } from '../shared/observables.js';
import type { Wait } from '../shared/wait.js';
import { Adapter, BLUEZ, ROOT } from './interfaces.js';

/** The properties of an adapter, and its object path. */
export type AdapterState = PropertiesOf<typeof Adapter> & { readonly path: string };

/** An adapter of one bluetoothd. */
export interface AdapterTarget {
  readonly destination: string;
  readonly path: string;
}

/** Returns the path of an adapter that the user has given by name or by path. */
export function adapterPath(adapter: string | undefined): string | undefined {
  if (adapter === undefined) return undefined;
  const name = typeof adapter === 'string' ? /^(?:\/org\/bluez\/)?(hci\d+)$/.exec(adapter)?.[1] : undefined;
  if (name !== undefined) return `/org/bluez/${name}`;
  throw wrongValue(adapter, "a name such as 'hci0', or its path", 'adapter');
}

/** The adapters of the bluetoothd that is running, in the order of their numbers. */
export function adapterLists(bus: Bus): Observable<AdapterState[]> {
  return bus
    .managedObjects({ ...ROOT, autoStart: false }, Adapter)
    .pipe(
      map(({ current }) =>
        Array.from(current, ([path, adapter]) => ({ ...adapter, path })).sort(
          (a, b) => a.path.length - b.path.length || (a.path < b.path ? -1 : 1),
        ),
      ),
    );
}

/** Resolves with the paths of the powered adapters, or only with `wanted`. It rejects if there is none. */
export async function poweredAdapters(bus: Bus, wanted: string | undefined, wait: Wait): Promise<string[]> {
  const all = await bus.getManagedObjects(ROOT, Adapter, wait);
  const paths = [...all].filter(([path, { Powered }]) => Powered && path === (wanted ?? path)).map(([path]) => path);
  if (paths.length > 0) return paths;
  const why = wanted === undefined ? 'no Bluetooth adapter is powered' : `${wanted} is absent or not powered`;
  throw new DBusError('org.bluez.Error.NotReady', why);
}

/**
 * Runs `each` on the adapter at the path `wanted`, or else on the first powered adapter, and again whenever that is
 * powered again or bluetoothd restarts. Emits `undefined` while there is no such adapter.
 */
export function followAdapter<T>(
  bus: Bus,
  wanted: string | undefined,
  each: (adapter: AdapterTarget) => Observable<T>,
): Observable<T | undefined> {
  return bus.followService(BLUEZ, (destination) =>
    adapterLists(bus).pipe(
      map((all) => all.find(({ path, Powered }) => Powered && path === (wanted ?? path))?.path),
      distinctUntilChanged(),
      switchMap((path) =>
        path === undefined ? of(undefined) : each({ destination, path }).pipe(retry({ delay: retryIfNotReady })),
      ),
    ),
  );
}

/** An adapter that is being powered on or off answers `NotReady`, while `Powered` may still be true. */
function retryIfNotReady(error: unknown, failures: number): Observable<unknown> {
  if (hasErrorName(error, 'org.bluez.Error.NotReady')) return afterBackoff(failures);
  throw error;
}

/** Emits the list of Bluetooth adapters, and again after each change. It is empty while bluetoothd is not running. */
export function adapters(bus: Bus): Stream<AdapterState[]> {
  return createStream(() =>
    bus
      .followService(BLUEZ, () => adapterLists(bus))
      .pipe(
        map((list) => list ?? []),
        skipRepeats(),
      ),
  );
}
