import { map, type Observable } from '../../base/rx.js';
import { type Bus, createStream, type ObjectEvent, type PropertiesOf, type Stream } from '../../index.js';
import { whileRunning } from '../shared/while-running.js';
import { ActiveConnection } from './connection-interfaces.js';
import { Device } from './device-interfaces.js';
import { destination } from './manager-interfaces.js';

/** The properties of an object, together with its object path. */
type Entry<P> = Readonly<P & { path: string }>;

/** The properties of a device at one moment, and its object's `path`. */
export type NetworkDevice = Entry<PropertiesOf<typeof Device>>;

/** The properties of an active connection at one moment, and its object's `path`. */
export type NetworkConnection = Entry<PropertiesOf<typeof ActiveConnection>>;

const treeOf = (owner: string): { destination: string; path: string } => ({
  destination: owner,
  path: '/org/freedesktop',
});

/** A new list for each event, in which an object that has not changed is the entry that it was. */
function lists<P extends object>(
  events: Stream<ObjectEvent<P>>,
  isListed: (properties: P) => boolean,
): Observable<Entry<P>[]> {
  const entries = new WeakMap<P, Entry<P>>();
  const entryOf = ([path, properties]: [string, P]): Entry<P> => {
    const entry = entries.get(properties) ?? { path, ...properties };
    entries.set(properties, entry);
    return entry;
  };
  return events.pipe(map(({ current }) => Array.from(current, entryOf).filter(isListed)));
}

/**
 * Emits the list of network devices, and again after each change. Emits `undefined` while NetworkManager is not
 * running. Placeholders for devices that a profile could create, but that do not exist yet, are left out.
 */
export function devices(bus: Bus): Stream<readonly NetworkDevice[] | undefined> {
  return createStream(() =>
    whileRunning(bus, destination, (owner) => lists(bus.managedObjects(treeOf(owner), Device), ({ Real }) => Real)),
  );
}

/**
 * Emits the list of connections that are activating, activated or deactivating, and again after each change. Emits
 * `undefined` while NetworkManager is not running.
 */
export function activeConnections(bus: Bus): Stream<readonly NetworkConnection[] | undefined> {
  return createStream(() =>
    whileRunning(bus, destination, (owner) =>
      lists(bus.managedObjects(treeOf(owner), ActiveConnection), ({ State }) => State !== 'deactivated'),
    ),
  );
}
