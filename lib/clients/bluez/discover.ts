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
  /** Devices that have any of these services. */
  readonly uuids?: readonly Uuid[] | undefined;
  /** Devices whose signal is at least this strong, in dBm. */
  readonly rssi?: number | undefined;
  /** Devices whose name or address starts with this. */
  readonly prefix?: string | undefined;
  /** A name such as `'hci1'`, or its path. Without it, the first powered adapter scans. */
  readonly adapter?: string | undefined;
  /** What to scan at the least: `'auto'`, which is both, unless given. */
  readonly transport?: 'auto' | 'bredr' | 'le' | undefined;
  /** Whether an advertisement that repeats the last one is reported too. */
  readonly duplicates?: boolean | undefined;
}

/** A device began to match the filter, changed, or no longer matches or exists. */
export interface DiscoveryEvent {
  readonly type: 'added' | 'changed' | 'removed';
  readonly path: string;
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
 * Scans while subscribed, and reports the devices that match: first those that BlueZ knows already.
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
