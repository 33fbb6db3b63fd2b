import { inspect, isDeepStrictEqual } from 'node:util';
import { ignoreElements, merge, mergeMap, tap } from '../../base/rx.js';
import { type Bus, createStream, MarshalError, type ObjectEvent, type Stream } from '../../index.js';
import { checkOptions } from '../shared/options.js';
import { adapterPath } from './adapters.js';
import { Device, type DeviceState, ROOT } from './interfaces.js';
import { scanning } from './scan.js';
import { fullUuid, type Uuid } from './uuid.js';

/** Which devices to report, and how to scan for them. */
export interface DiscoveryFilter {
  /** Reports only devices that have at least one of these services. */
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

function demand(holds: boolean, key: string, expected: string, given: unknown): void {
  if (!holds) throw new MarshalError(`${key}: expected ${expected}, got ${inspect(given)}`);
}

/** Turns the events of all devices into those of the matching ones, for one subscriber. */
function sieve(
  matches: (device: DeviceState) => boolean,
  duplicates: boolean,
): (event: ObjectEvent<DeviceState>) => DiscoveryEvent[] {
  const shown = new Map<string, DeviceState>();
  const review = (path: string, device: DeviceState | undefined): DiscoveryEvent[] => {
    const before = shown.get(path);
    if (device === undefined || !matches(device))
      return before && shown.delete(path) ? [{ type: 'removed', path, device: device ?? before }] : [];
    if (!duplicates && isDeepStrictEqual(before, device)) return [];
    shown.set(path, device);
    return [{ type: before ? 'changed' : 'added', path, device }];
  };
  return (event) => {
    const paths = event.type === 'snapshot' ? [...new Set([...shown.keys(), ...event.objects.keys()])] : [event.path];
    return paths.flatMap((path) => review(path, event.current.get(path)));
  };
}

/**
 * Scans for devices while the stream has a subscriber, and emits an event for each device that matches the filter. The
 * devices that BlueZ already knows come first, whether or not they are in range.
 *
 * @example
 * for await (const { type, device } of discover(bus, { uuids: ['180d'] })) console.log(type, device.Alias);
 */
export function discover(bus: Bus, filter: DiscoveryFilter = {}): Stream<DiscoveryEvent> {
  checkOptions(filter, ['uuids', 'rssi', 'prefix', 'adapter', 'transport', 'duplicates'], 'discover');
  const { uuids: given = [], rssi, prefix = '', transport = 'auto', duplicates = false } = filter;
  demand(Array.isArray(given), 'uuids', 'an array', given);
  demand(rssi === undefined || Number.isFinite(rssi), 'rssi', 'a number of dBm', rssi);
  demand(typeof prefix === 'string', 'prefix', 'a string', prefix);
  demand(['auto', 'bredr', 'le'].includes(transport), 'transport', "'auto', 'bredr' or 'le'", transport);
  demand(typeof duplicates === 'boolean', 'duplicates', 'a boolean', duplicates);
  const uuids = given.map(fullUuid);
  const adapter = adapterPath(filter.adapter);

  // BlueZ announces whatever any program's filter lets through, so ours is applied here.
  const matches = ({ Adapter, Address, Name = '', RSSI = -Infinity, UUIDs = [] }: DeviceState): boolean =>
    (adapter === undefined || Adapter === adapter) &&
    (rssi === undefined || RSSI >= rssi) &&
    (Name.startsWith(prefix) || Address.startsWith(prefix.toUpperCase())) &&
    (uuids.length === 0 || uuids.some((uuid) => UUIDs.includes(uuid)));

  return createStream((ready) =>
    merge(
      bus.managedObjects({ ...ROOT, autoStart: false }, Device).pipe(mergeMap(sieve(matches, duplicates))),
      scanning(bus, adapter, { uuids, transport, duplicates }).pipe(tap(ready), ignoreElements()),
    ),
  );
}
