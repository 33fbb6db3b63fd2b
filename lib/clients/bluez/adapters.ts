import { wrongValue } from '../../base/checks.js';
import { map, type Observable } from '../../base/rx.js';
import { type Bus, createStream, type PropertiesOf, type Stream } from '../../index.js';
import { skipRepeats } from '../shared/observables.js';
import { Adapter, BLUEZ, ROOT } from './interfaces.js';

/** The properties of an adapter, and its object path. */
export type AdapterState = PropertiesOf<typeof Adapter> & { readonly path: string };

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
