import {
  defer,
  filter,
  finalize,
  firstValueFrom,
  merge,
  type Observable,
  of,
  retry,
  switchMap,
} from '../../base/rx.js';
import { type Bus, DBusError, type ProxyOf, type Written } from '../../index.js';
import { addCleanup } from '../shared/cleanup.js';
import { afterBackoff, afterDelay, fromAsync } from '../shared/observables.js';
import { refCounted } from '../shared/ref-counted.js';
import { type AdapterTarget, followAdapter } from './adapters.js';
import { Groups } from './groups.js';
import { Adapter, type ScanFilter } from './interfaces.js';

/** What one subscriber needs of a scan. Its UUIDs are not among that, since BlueZ would not look in service data. */
export interface ScanRequest {
  readonly transport: 'auto' | 'bredr' | 'le';
  readonly duplicates: boolean;
}

const requests = new Groups<ScanRequest>();

/** Returns the narrowest filter that covers every request. Without requests it is empty, which clears BlueZ's filter. */
function combinedFilter(all: readonly ScanRequest[]): Written<typeof ScanFilter> {
  const [first] = all;
  if (first === undefined) return {};
  return {
    Transport: all.every(({ transport }) => transport === first.transport) ? first.transport : 'auto',
    DuplicateData: all.some(({ duplicates }) => duplicates),
  };
}

/** Milliseconds after which an adapter that is scanning counts as the answer to `StartDiscovery`. */
const ANSWER_DELAY = 2000;

function retryIfBusy(error: unknown, failures: number): Observable<unknown> {
  // The kernel's "busy" comes as `Failed`, with the name of `InProgress` as its message.
  if (error instanceof DBusError && `${error.errorName} ${error.message}`.includes('.InProgress'))
    return afterBackoff(failures);
  throw error;
}

/** If several programs start to scan at once, bluetoothd scans for all of them, but answers only the last. */
function startDiscovery(adapter: ProxyOf<typeof Adapter>): Promise<unknown> {
  const answered = fromAsync(({ signal }) => adapter.$with({ signal }).StartDiscovery()).pipe(
    retry({ delay: retryIfBusy }),
  );
  const isScanning = afterDelay(ANSWER_DELAY).pipe(
    switchMap(() => adapter.$properties.Discovering.watch()),
    filter(Boolean),
  );
  return firstValueFrom(merge(answered, isScanning));
}

/** BlueZ keeps one scan and one filter for each connection and adapter, so all subscribers share those. */
function scanOn(bus: Bus, { destination: owner, path }: AdapterTarget, request: ScanRequest): Observable<unknown> {
  const adapter = bus.proxy(Adapter, { destination: owner, path });
  const key = `${bus.uniqueName} ${owner} ${path}`;
  const setFilter = (): Promise<void> => adapter.SetDiscoveryFilter(combinedFilter(requests.members(bus, key)));
  const scan = refCounted(bus, owner, {
    key: `discovery ${path}`,
    async start() {
      await setFilter();
      await startDiscovery(adapter).catch((error: unknown) => {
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

/**
 * Scans while subscribed, on the adapter at the path `wanted`, or else on the first powered adapter. Emits each time
 * the scan has started, and whenever there is no adapter to scan with.
 */
export function scanning(bus: Bus, wanted: string | undefined, request: ScanRequest): Observable<unknown> {
  return followAdapter(bus, wanted, (adapter) => scanOn(bus, adapter, request));
}
