import {
  distinctUntilChanged,
  filter,
  map,
  merge,
  mergeMap,
  Observable,
  of,
  startWith,
  switchMap,
  tap,
} from '../../base/rx.js';
import { type Bus, createStream, defineInterface, type Read, type Stream, types } from '../../index.js';
import { fromAsync, skipRepeats } from '../shared/observables.js';
import { isSystemdError, managerAt } from './follow-manager.js';
import { whileSubscribed } from './subscription.js';
import { checkUnitName, pathOf } from './unit.js';
import { ActiveState, LoadState } from './values.js';

/** A unit's state, as in the columns LOAD, ACTIVE and SUB of `systemctl list-units`. */
export interface UnitState {
  /** Whether the unit's configuration was loaded, such as `'loaded'` or `'not-found'`. */
  readonly load: Read<typeof LoadState>;
  /** The general state, such as `'active'`, `'inactive'` or `'failed'`. */
  readonly active: Read<typeof ActiveState>;
  /** A finer state that depends on the unit's type, such as `'running'` or `'exited'`. */
  readonly sub: string;
}

const Summary = defineInterface('org.freedesktop.systemd1.Unit', {
  properties: { Id: 's', LoadState, ActiveState, SubState: 's', Transient: 'b' },
});

const Changes = defineInterface('org.freedesktop.DBus.Properties', {
  signals: { PropertiesChanged: ['s', types.vardict({ ActiveState, SubState: 's' }), 'as'] },
});

/**
 * Follows a unit at one manager, by the ID that its signals have.
 *
 * Reading a unit that is not in memory loads and unloads it, and systemd announces both. Reading again at each of those
 * signals would never end. So after `UnitNew`, it reads only if the unit is still in memory, and after `UnitRemoved`
 * only if the unit had been active or transient.
 */
function statesById(bus: Bus, destination: string, id: string): Observable<UnitState> {
  return new Observable((subscriber) => {
    const target = { destination, path: pathOf(id) };
    const manager = managerAt(bus, destination);
    const summary = bus.proxy(Summary, target).$with({ timeout: Infinity });
    let state: UnitState | undefined;
    let hasBeenUsed = false;

    const read = async (): Promise<void> => {
      if (subscriber.closed) return;
      const { LoadState: load, ActiveState: active, SubState: sub, Transient } = await summary.$getAll();
      hasBeenUsed = Transient || active !== 'inactive';
      subscriber.next((state = { load, active, sub }));
    };
    const readIfInMemory = (): Promise<void> =>
      manager.GetUnit(id).then(read, (error: unknown) => {
        if (!isSystemdError(error, 'NoSuchUnit')) throw error;
      });
    const change = (active: UnitState['active'] | undefined, sub: string | undefined): void => {
      if (active === undefined || sub === undefined) return;
      hasBeenUsed ||= active !== 'inactive';
      if (state === undefined) return;
      // `LoadState` is never announced, but only a unit that is loaded can leave 'inactive'.
      const load = state.active === 'inactive' && active !== 'inactive' ? 'loaded' : state.load;
      subscriber.next((state = { load, active, sub }));
    };

    const { UnitNew, UnitRemoved, Reloading } = manager.$signals;
    const changes = bus.proxy(Changes, target).$signals.PropertiesChanged.pipe(
      filter(([name]) => name === Summary.name),
      tap(([, changed]) => change(changed.ActiveState, changed.SubState)),
    );
    const loads = UnitNew.pipe(filter(([name]) => name === id));
    const removals = UnitRemoved.pipe(filter(([name]) => name === id && hasBeenUsed));
    const reloads = Reloading.pipe(filter((isReloading) => !isReloading));
    const reads = merge(removals, reloads, of(undefined)).pipe(mergeMap(read));
    return merge(changes, loads.pipe(mergeMap(readIfInMemory)), reads).subscribe({
      error: (error) => subscriber.error(error),
    });
  });
}

/** Follows the unit that a name stands for. That can change, since `systemctl enable` can make the name an alias. */
function statesByName(bus: Bus, destination: string, name: string): Observable<UnitState> {
  const { JobNew, Reloading, UnitFilesChanged } = managerAt(bus, destination).$signals;
  const named = bus.proxy(Summary, { destination, path: pathOf(name) });
  let isMissing = false;
  // No signal tells of a link that is made by hand. But whoever made it may then start the unit, which takes a job.
  return merge(
    Reloading.pipe(filter((isReloading) => !isReloading)),
    UnitFilesChanged,
    JobNew.pipe(filter(() => isMissing)),
  ).pipe(
    startWith(undefined),
    switchMap(() => fromAsync((wait) => named.$with(wait).$properties.Id.get())),
    distinctUntilChanged(),
    switchMap((id) => statesById(bus, destination, id)),
    tap(({ load }) => (isMissing = load === 'not-found')),
  );
}

/**
 * Emits the state of a unit, and then each change. The unit does not have to exist yet. While systemd is absent, all
 * three parts of the state are `'unknown'`.
 *
 * A manager that leaves counts as absent after five seconds. The name may become an alias of another unit later.
 */
export function unitState(bus: Bus, name: string): Stream<UnitState> {
  checkUnitName(name);
  return createStream(() =>
    whileSubscribed(bus, (owner) => statesByName(bus, owner, name)).pipe(
      map((state) => state ?? { load: 'unknown', active: 'unknown', sub: 'unknown' }),
      skipRepeats(),
    ),
  );
}
