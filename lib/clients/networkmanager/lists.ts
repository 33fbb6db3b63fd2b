import { map, type Observable } from '../../base/rx.js';
import {
  type Bus,
  createStream,
  type ObjectEvent,
  type ObjectTarget,
  type PropertiesOf,
  type Stream,
} from '../../index.js';
import { skipRepeats } from '../shared/observables.js';
import { ActiveConnection } from './connection-interfaces.js';
import { Device } from './device-interfaces.js';
import { destination, rootOf } from './manager-interfaces.js';

/** The properties of an object, together with its object path. */
type Entry<P> = Readonly<P & { path: string }>;

/** The properties of a device at one moment, and its object's `path`. */
export type NetworkDevice = Entry<PropertiesOf<typeof Device>>;

/** The properties of an active connection at one moment, and its object's `path`. */
export type NetworkConnection = Entry<PropertiesOf<typeof ActiveConnection>>;

/** Emits the objects that `isListed` accepts. An object that has not changed is the same entry in the next list. */
function followObjects<P extends object>(
  bus: Bus,
  watch: (root: ObjectTarget) => Stream<ObjectEvent<P>>,
  isListed: (properties: P) => boolean,
): Stream<Entry<P>[] | undefined> {
  const entries = new WeakMap<P, Entry<P>>();
  const entryOf = ([path, properties]: [string, P]): Entry<P> => {
    const entry = entries.get(properties) ?? { path, ...properties };
    entries.set(properties, entry);
    return entry;
  };
  const listsOf = (owner: string): Observable<Entry<P>[]> =>
    watch(rootOf(owner)).pipe(map(({ current }) => Array.from(current, entryOf).filter(isListed)));
  return createStream(() => bus.followService(destination, listsOf).pipe(skipRepeats()));
}

/**
 * Emits the list of network devices, and again after each change. Emits `undefined` while NetworkManager is not
 * running. Placeholders for devices that a profile could create, but that do not exist yet, are left out.
 *
 * The first list is already complete, and an emitted list is never modified. This stream and `activeConnections` are
 * separate, so for a moment one can name a path that the other does not list yet.
 */
export function devices(bus: Bus): Stream<readonly NetworkDevice[] | undefined> {
  return followObjects(
    bus,
    (root) => bus.managedObjects(root, Device),
    ({ Real }) => Real,
  );
}

/**
 * Emits the list of connections that are activating, activated or deactivating, and again after each change. Emits
 * `undefined` while NetworkManager is not running.
 */
export function activeConnections(bus: Bus): Stream<readonly NetworkConnection[] | undefined> {
  return followObjects(
    bus,
    (root) => bus.managedObjects(root, ActiveConnection),
    ({ State }) => State !== 'deactivated',
  );
}
