import { defer, distinctUntilChanged, finalize, map, type Observable, of, retry, switchMap } from '../../base/rx.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { type Bus, type Written } from '../../index.js';
import { addCleanup } from '../shared/cleanup.js';
import { afterBackoff } from '../shared/observables.js';
import { refCounted } from '../shared/ref-counted.js';
import { adapterLists } from './adapters.js';
import { Groups } from './groups.js';
import { Adapter, BLUEZ, type ScanFilter } from './interfaces.js';

/** What one subscriber needs of a scan. No UUIDs means every device. */
export interface ScanRequest {
  readonly uuids: readonly string[];
  readonly transport: 'auto' | 'bredr' | 'le';
  readonly duplicates: boolean;
}

const requests = new Groups<ScanRequest>();

/** Returns the narrowest filter that covers every request. Without requests it is empty, which clears BlueZ's filter. */
function combinedFilter(all: readonly ScanRequest[]): Written<typeof ScanFilter> {
  const [first] = all;
  if (first === undefined) return {};
  return {
    UUIDs: all.every(({ uuids }) => uuids.length > 0) ? [...new Set(all.flatMap(({ uuids }) => uuids))] : undefined,
    Transport: all.every(({ transport }) => transport === first.transport) ? first.transport : 'auto',
    DuplicateData: all.some(({ duplicates }) => duplicates),
  };
}

/** BlueZ keeps one scan and one filter for each connection and adapter, so all subscribers share those. */
function scanOn(bus: Bus, owner: string, path: string, request: ScanRequest): Observable<unknown> {
  const adapter = bus.proxy(Adapter, { destination: owner, path });
  const key = `${bus.uniqueName} ${owner} ${path}`;
  const setFilter = (): Promise<void> => adapter.SetDiscoveryFilter(combinedFilter(requests.members(bus, key)));
  const scan = refCounted(bus, owner, {
    key: `discovery ${path}`,
    async start() {
      await setFilter();
      await adapter.StartDiscovery().catch((error: unknown) => {
        adapter.SetDiscoveryFilter({}).catch(() => undefined);
        throw error;
      });
    },
    stop: () => adapter.StopDiscovery().finally(setFilter),
  });
  return defer(() => {
    const leave = requests.join(bus, key, { ...request });
    const cleanup = addCleanup(bus, async () => {
      leave();
      if (requests.members(bus, key).length > 0) await setFilter();
    });
    return scan.pipe(
      switchMap(() => (requests.members(bus, key).length > 1 ? setFilter() : of(undefined))),
      finalize(() => void cleanup.run()),
    );
  });
}

/** An adapter that is being powered on or off answers `NotReady`, while `Powered` may still be true. */
function retryIfNotReady(error: unknown, failures: number): Observable<unknown> {
  if (hasErrorName(error, 'org.bluez.Error.NotReady')) return afterBackoff(failures);
  throw error;
}

/**
 * Scans while subscribed, on the adapter at the path `wanted`, or else on the first powered adapter. Emits each time
 * the scan has started, and whenever there is no adapter to scan with.
 */
export function scanning(bus: Bus, wanted: string | undefined, request: ScanRequest): Observable<unknown> {
  return bus.followService(BLUEZ, (owner) =>
    adapterLists(bus).pipe(
      map((all) => all.find(({ path, Powered }) => Powered && path === (wanted ?? path))?.path),
      distinctUntilChanged(),
      switchMap((path) =>
        path === undefined ? of(undefined) : scanOn(bus, owner, path, request).pipe(retry({ delay: retryIfNotReady })),
      ),
    ),
  );
}
