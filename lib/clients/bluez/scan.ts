import {
  defer,
  distinctUntilChanged,
  finalize,
  map,
  type Observable,
  of,
  retry,
  switchMap,
  timer,
} from '../../base/rx.js';
import { type Bus, ConnectionClosedError, DBusError, type Written } from '../../index.js';
import { holding, withEachOwner } from '../shared/owners.js';
import { releaseOf } from '../shared/release.js';
import { adapterLists } from './adapters.js';
import { Groups } from './groups.js';
import { Adapter, BLUEZ, type ScanFilter } from './interfaces.js';

/** What one subscriber needs of a scan. No UUIDs means every device. */
export interface Wish {
  readonly uuids: readonly string[];
  readonly transport: 'auto' | 'bredr' | 'le';
  readonly duplicates: boolean;
}

const RETRY_DELAY = 1000;

/** The errors of an adapter or a bluetoothd that is on its way in or out. */
const PASSING = /\.(NotReady|NoReply|ServiceUnknown|NameHasNoOwner|UnknownObject)$/;

const wishes = new Groups<Wish>();

/** The narrowest filter that lets through all that is wished for. An empty one clears it. */
function widest(all: readonly Wish[]): Written<typeof ScanFilter> {
  const [first] = all;
  if (first === undefined) return {};
  return {
    UUIDs: all.every(({ uuids }) => uuids.length > 0) ? [...new Set(all.flatMap(({ uuids }) => uuids))] : undefined,
    Transport: all.every(({ transport }) => transport === first.transport) ? first.transport : 'auto',
    DuplicateData: all.some(({ duplicates }) => duplicates),
  };
}

/** BlueZ keeps one scan and one filter for each connection and adapter, so all subscribers share those. */
function scanOn(bus: Bus, owner: string, path: string, wish: Wish): Observable<unknown> {
  const adapter = bus.proxy(Adapter, { destination: owner, path });
  const key = `${bus.uniqueName} ${owner} ${path}`;
  const setFilter = (): Promise<void> => adapter.SetDiscoveryFilter(widest(wishes.members(bus, key)));
  const scan = holding(bus, owner, {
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
    const leave = wishes.join(bus, key, { ...wish });
    const release = releaseOf(bus, async () => {
      leave();
      if (wishes.members(bus, key).length > 0) await setFilter();
    });
    return scan.pipe(
      switchMap(() => (wishes.members(bus, key).length > 1 ? setFilter() : of(undefined))),
      finalize(() => void release.run()),
    );
  });
}

function pauseIfPassing(error: unknown): Observable<unknown> {
  if (error instanceof ConnectionClosedError || (error instanceof DBusError && PASSING.test(error.errorName)))
    return timer(RETRY_DELAY);
  throw error;
}

/**
 * Scans while subscribed, on the adapter at `wanted` or else the first that is powered. It emits whenever the scan is in
 * place, or there is nothing to scan with.
 */
export function scanning(bus: Bus, wanted: string | undefined, wish: Wish): Observable<unknown> {
  return withEachOwner(bus, BLUEZ, (owner) => {
    if (owner === undefined) return of(undefined);
    return adapterLists(bus).pipe(
      map((all) => all.find(({ path, Powered }) => Powered && path === (wanted ?? path))?.path),
      distinctUntilChanged(),
      switchMap((path) =>
        path === undefined ? of(undefined) : scanOn(bus, owner, path, wish).pipe(retry({ delay: pauseIfPassing })),
      ),
    );
  });
}
