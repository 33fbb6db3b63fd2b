import { isDeepStrictEqual } from 'node:util';
import { checkOptions, type Checks, is } from '../../base/checks.js';
import { ignoreElements, merge, mergeMap, tap } from '../../base/rx.js';
import { type Bus, createStream, type ObjectEvent, type Stream } from '../../index.js';

import { adapterPath } from './adapters.js';
import { Device, type DeviceState, ROOT } from './interfaces.js';
import { scanning } from './scan.js';
import { fullUuid, type Uuid } from './uuid.js';

/** Which devices to report, and how to scan for them. */
export interface DiscoveryFilter {
  /** Reports only devices that have at least one of these services, or service data for one. */
  readonly uuids?: readonly Uuid[] | undefined;
  /** Reports only devices whose signal is at least this strong, in dBm. */
  readonly rssi?: number | undefined;
  /** Reports only devices whose name or address starts with this text. */
  readonly prefix?: string | undefined;
  /** An adapter's name, such as `'hci1'`, or its path. By default the first powered adapter scans. */
  readonly adapter?: string | undefined;
  /**
   * Whether to scan for classic devices (`'bredr'`), Low Energy devices (`'le'`) or both (`'auto'`, the default). It
   * narrows only the scan: devices of the other kind that BlueZ knows are still reported.
   */
  readonly transport?: 'auto' | 'bredr' | 'le' | undefined;
  /** Whether to also report an advertisement that is the same as the device's previous advertisement. */
  readonly duplicates?: boolean | undefined;
}

/** A change in the set of devices that match the filter of {@link discover}. */
export interface DiscoveryEvent {
  /** A device is `'added'` when it starts to match, and `'removed'` when it no longer matches or no longer exists. */
  readonly type: 'added' | 'changed' | 'removed';
  /** The device's object path. */
  readonly path: string;
  /** The device's latest known properties. */
  readonly device: DeviceState;
}

const CHECKS: Checks<DiscoveryFilter> = {
  uuids: is.array,
  rssi: is.number('a number of dBm', Number.isFinite),
  prefix: is.string,
  adapter: is.checkedLater,
  transport: is.oneOf(['auto', 'bredr', 'le']),
  duplicates: is.boolean,
};

/** A controller reports a strength of 127 if it does not know the real one. */
function withoutUnknownRssi(device: DeviceState | undefined): DeviceState | undefined {
  if (device?.RSSI !== 127) return device;
  const known = { ...device };
  delete known.RSSI;
  return known;
}

/** Returns a function that turns the events of all devices into events of the matching devices, for one subscriber. */
function filterEvents(
  matches: (device: DeviceState) => boolean,
  duplicates: boolean,
): (event: ObjectEvent<DeviceState>) => DiscoveryEvent[] {
  const reported = new Map<string, DeviceState>();
  const eventsFor = (path: string, device: DeviceState | undefined): DiscoveryEvent[] => {
    const before = reported.get(path);
    if (device === undefined || !matches(device))
      return before && reported.delete(path) ? [{ type: 'removed', path, device: device ?? before }] : [];
    if (!duplicates && isDeepStrictEqual(before, device)) return [];
    reported.set(path, device);
    return [{ type: before ? 'changed' : 'added', path, device }];
  };
  return (event) => {
    const paths =
      event.type === 'snapshot' ? [...new Set([...reported.keys(), ...event.objects.keys()])] : [event.path];
    return paths.flatMap((path) => eventsFor(path, withoutUnknownRssi(event.current.get(path))));
  };
}

/**
 * Scans for devices while the stream has a subscriber, and emits an event for each device that matches the filter. The
 * devices that BlueZ already knows come first, whether or not they are in range.
 *
 * Subscribers with different filters share one scan. The scan starts again when the adapter is powered again,
 * bluetoothd restarts or the bus reconnects. If the adapter does not know a signal's strength, `RSSI` is absent.
 * Without the filter `adapter`, the devices of all adapters are reported.
 *
 * If several programs start to scan at the same moment, bluetoothd 5.66 lets only the last of them stop its scan. The
 * others go on scanning until they disconnect from the bus.
 *
 * @example
 * for await (const { type, device } of discover(bus, { uuids: ['180d'] })) console.log(type, device.Alias);
 */
export function discover(bus: Bus, filter: DiscoveryFilter = {}): Stream<DiscoveryEvent> {
  checkOptions(filter, CHECKS, 'discover');
  const { uuids: given = [], rssi, prefix = '', transport = 'auto', duplicates = false } = filter;
  const uuids = given.map(fullUuid);
  const adapter = adapterPath(filter.adapter);

  // BlueZ announces every device that any program's filter matches, so our filter is applied here.
  const matches = ({
    Adapter,
    Address,
    Name = '',
    RSSI = -Infinity,
    UUIDs = [],
    ServiceData = {},
  }: DeviceState): boolean =>
    (adapter === undefined || Adapter === adapter) &&
    (rssi === undefined || RSSI >= rssi) &&
    (Name.startsWith(prefix) || Address.startsWith(prefix.toUpperCase())) &&
    (uuids.length === 0 || uuids.some((uuid) => UUIDs.includes(uuid) || uuid in ServiceData));

  return createStream((ready) =>
    merge(
      bus.managedObjects({ ...ROOT, autoStart: false }, Device).pipe(mergeMap(filterEvents(matches, duplicates))),
      scanning(bus, adapter, { transport, duplicates }).pipe(tap(ready), ignoreElements()),
    ),
  );
}
