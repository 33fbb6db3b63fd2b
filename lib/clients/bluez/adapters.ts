import { inspect, isDeepStrictEqual } from 'node:util';
import { distinctUntilChanged, map, type Observable, of } from '../../base/rx.js';
import { type Bus, createStream, MarshalError, type PropertiesOf, type Stream } from '../../index.js';
import { withEachOwner } from '../shared/owners.js';
import { Adapter, BLUEZ, ROOT } from './interfaces.js';

/** The properties of an adapter, and its object path. */
export type AdapterState = PropertiesOf<typeof Adapter> & { readonly path: string };

/** The path of an adapter that is given by its name or its path. */
export function adapterPath(adapter: string | undefined): string | undefined {
  if (adapter === undefined) return undefined;
  const name = typeof adapter === 'string' ? /^(?:\/org\/bluez\/)?(hci\d+)$/.exec(adapter)?.[1] : undefined;
  if (name !== undefined) return `/org/bluez/${name}`;
  throw new MarshalError(`adapter: expected a name such as 'hci0', or its path, got ${inspect(adapter)}`);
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
    withEachOwner(bus, BLUEZ, (owner) => (owner === undefined ? of([]) : adapterLists(bus))).pipe(
      distinctUntilChanged((a, b) => isDeepStrictEqual(a, b)),
    ),
  );
}
