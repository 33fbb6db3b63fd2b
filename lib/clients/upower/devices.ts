import { Observable, Subscription } from '../../base/rx.js';
import { type Bus, DBusError, type PropertiesOf, type Stream } from '../../index.js';
import { followDaemon, resultOf } from './daemon.js';
import { Device, DISPLAY_DEVICE, UPower } from './interfaces.js';

/** The properties of a source of power at one moment, and its object's `path`. */
export type PowerDevice = Readonly<PropertiesOf<typeof Device> & { path: string }>;

interface Watched {
  readonly watch: Subscription;
  /** There is none until it has been read. */
  device?: PowerDevice;
}

/** GLib says `UnknownMethod` for an object that is not there. */
const isGone = (error: unknown): boolean =>
  error instanceof DBusError && /\.Unknown(Method|Interface|Object)$/.test(error.errorName);

/** The lists of one run of the daemon, which has no ObjectManager. The first waits until every device has been read. */
function lists(bus: Bus, owner: string): Observable<PowerDevice[]> {
  return new Observable((subscriber) => {
    const daemon = bus.proxy(UPower, { destination: owner });
    const watched = new Map<string, Watched>();
    /** Until the devices are enumerated: those that were removed, and that the answer may still have. */
    let removedEarly: Set<string> | undefined = new Set();
    let wasWhole = false;

    const error = (cause: unknown): void => subscriber.error(cause);
    const show = (): void => {
      const list = [...watched.values()].flatMap(({ device }) => device ?? []);
      wasWhole ||= removedEarly === undefined && list.length === watched.size;
      if (wasWhole) subscriber.next(list);
    };
    const remove = (path: string): void => {
      removedEarly?.add(path);
      watched.get(path)?.watch.unsubscribe();
      if (watched.delete(path)) show();
    };
    const add = (path: string): void => {
      if (path === DISPLAY_DEVICE || watched.has(path)) return;
      const entry: Watched = { watch: new Subscription() };
      const next = (properties: PropertiesOf<typeof Device>): void => {
        entry.device = { path, ...properties };
        show();
      };
      const changes = bus.proxy(Device, { destination: owner, path }).$watchAll();
      watched.set(path, entry);
      subscriber.add(entry.watch);
      entry.watch.add(changes.subscribe({ next, error: (cause) => (isGone(cause) ? remove(path) : error(cause)) }));
    };
    const load = (paths: readonly string[]): void => {
      for (const path of paths) if (!removedEarly?.has(path)) add(path);
      removedEarly = undefined;
      show();
    };

    subscriber.add(daemon.$signals.DeviceAdded.subscribe({ next: add, error }));
    subscriber.add(daemon.$signals.DeviceRemoved.subscribe({ next: remove, error }));
    subscriber.add(resultOf((signal) => daemon.$with({ signal }).EnumerateDevices()).subscribe({ next: load, error }));
  });
}

/**
 * Emits the list of batteries, mains adapters and peripherals, and again after each change. Emits `undefined` while
 * UPower is not running.
 */
export function devices(bus: Bus): Stream<readonly PowerDevice[] | undefined> {
  return followDaemon(bus, (owner) => lists(bus, owner));
}
