import { Observable, Subscription } from '../../base/rx.js';
import { isUnknownMember } from '../../base/service-errors.js';
import { type Bus, createStream, type PropertiesOf, type Stream } from '../../index.js';
import { fromAsync, skipRepeats } from '../shared/observables.js';
import { destination, Device, DISPLAY_DEVICE, UPower } from './interfaces.js';

/** The properties of a source of power at one moment, and its object's `path`. */
export type PowerDevice = Readonly<PropertiesOf<typeof Device> & { path: string }>;

interface Watched {
  readonly watch: Subscription;
  /** Absent until the device has been read. */
  device?: PowerDevice;
}

/** Emits the devices of one upowerd, which has no ObjectManager. The first list waits until every device is read. */
function deviceLists(bus: Bus, owner: string): Observable<PowerDevice[]> {
  return new Observable((subscriber) => {
    const daemon = bus.proxy(UPower, { destination: owner });
    const watched = new Map<string, Watched>();
    /** The devices that were removed while `EnumerateDevices` was pending, and that its reply may still list. */
    let removedEarly: Set<string> | undefined = new Set();
    let hasReadAll = false;

    const error = (cause: unknown): void => subscriber.error(cause);
    const emitList = (): void => {
      const list = [...watched.values()].flatMap(({ device }) => device ?? []);
      hasReadAll ||= removedEarly === undefined && list.length === watched.size;
      if (hasReadAll) subscriber.next(list);
    };
    const remove = (path: string): void => {
      removedEarly?.add(path);
      watched.get(path)?.watch.unsubscribe();
      if (watched.delete(path)) emitList();
    };
    const add = (path: string): void => {
      if (path === DISPLAY_DEVICE || watched.has(path)) return;
      const entry: Watched = { watch: new Subscription() };
      const next = (properties: PropertiesOf<typeof Device>): void => {
        entry.device = { path, ...properties };
        emitList();
      };
      const changes = bus.proxy(Device, { destination: owner, path }).$watchAll();
      watched.set(path, entry);
      subscriber.add(entry.watch);
      entry.watch.add(
        changes.subscribe({ next, error: (cause) => (isUnknownMember(cause) ? remove(path) : error(cause)) }),
      );
    };
    const load = (paths: readonly string[]): void => {
      for (const path of paths) if (!removedEarly?.has(path)) add(path);
      removedEarly = undefined;
      emitList();
    };

    subscriber.add(daemon.$signals.DeviceAdded.subscribe({ next: add, error }));
    subscriber.add(daemon.$signals.DeviceRemoved.subscribe({ next: remove, error }));
    subscriber.add(
      fromAsync(({ signal }) => daemon.$with({ signal }).EnumerateDevices()).subscribe({ next: load, error }),
    );
  });
}

/**
 * Emits the list of batteries, mains adapters and peripherals, and again after each change. Emits `undefined` while
 * UPower is not running.
 *
 * The first list is already complete, and an emitted list is never modified. A state that the definition has no name
 * for stays a number. A device's `Refresh` method works only on a daemon that runs with `--debug`.
 */
export function devices(bus: Bus): Stream<readonly PowerDevice[] | undefined> {
  return createStream(() =>
    bus.followService(destination, (owner) => deviceLists(bus, owner), { start: true }).pipe(skipRepeats()),
  );
}
