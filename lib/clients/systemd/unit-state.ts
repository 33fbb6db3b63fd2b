import {
  catchError,
  distinctUntilChanged,
  EMPTY,
  filter,
  map,
  merge,
  mergeMap,
  Observable,
  of,
  startWith,
  switchMap,
} from '../../base/rx.js';
import { type Bus, createStream, defineInterface, type Read, type Stream, types } from '../../index.js';
import { Manager } from './manager-interface.js';
import { isRefusal, subscribedManagers, unlessDeparted } from './subscription.js';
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

const isSame = (a: UnitState, b: UnitState): boolean => a.load === b.load && a.active === b.active && a.sub === b.sub;

/**
 * Follows a unit at one manager, by the name that its signals have.
 *
 * Reading a unit that is not in memory loads and unloads it, and systemd announces both. To read at each such signal
 * would never end, so neither leads to a read that loads unless the unit has been in use.
 */
function statesAt(bus: Bus, destination: string, id: string): Observable<UnitState> {
  return new Observable((subscriber) => {
    const target = { destination, path: pathOf(id) };
    const manager = bus.proxy(Manager, { destination });
    let state: UnitState | undefined;
    let hasBeenUsed = false;

    const read = async (): Promise<void> => {
      if (subscriber.closed) return;
      const {
        LoadState: load,
        ActiveState: active,
        SubState: sub,
        Transient,
      } = await bus.proxy(Summary, target).$getAll();
      hasBeenUsed = Transient || active !== 'inactive';
      subscriber.next((state = { load, active, sub }));
    };
    const readIfInMemory = (): Promise<void> =>
      manager.GetUnit(id).then(read, (error: unknown) => {
        if (!isRefusal(error, 'NoSuchUnit')) throw error;
      });
    const change = (active: UnitState['active'] | undefined, sub: string | undefined): void => {
      if (active === undefined || sub === undefined) return;
      hasBeenUsed ||= active !== 'inactive';
      if (state === undefined) return;
      // `LoadState` is never announced, but only a unit that is loaded can leave this state.
      const load = state.active === 'inactive' && active !== 'inactive' ? 'loaded' : state.load;
      subscriber.next((state = { load, active, sub }));
    };

    const { UnitNew, UnitRemoved, Reloading } = manager.$signals;
    const steps = merge(
      bus.proxy(Changes, target).$signals.PropertiesChanged.pipe(
        filter(([name]) => name === Summary.name),
        map(
          ([, changed]) =>
            () =>
              change(changed.ActiveState, changed.SubState),
        ),
      ),
      UnitNew.pipe(
        filter(([name]) => name === id),
        map(() => readIfInMemory),
      ),
      UnitRemoved.pipe(
        filter(([name]) => name === id && hasBeenUsed),
        map(() => read),
      ),
      Reloading.pipe(
        filter((isReloading) => !isReloading),
        map(() => read),
      ),
      of(read),
    );
    return steps.pipe(mergeMap(async (step) => step())).subscribe({ error: (error) => subscriber.error(error) });
  });
}

/** Emits the state of a unit, and then each change. The unit does not have to exist yet. */
export function unitState(bus: Bus, name: string): Stream<UnitState> {
  checkUnitName(name);
  // Each reload can change which unit the name is an alias of.
  const follow = (destination: string): Observable<UnitState> =>
    bus.proxy(Manager, { destination }).$signals.Reloading.pipe(
      startWith(false),
      filter((isReloading) => !isReloading),
      switchMap(() => bus.proxy(Summary, { destination, path: pathOf(name) }).$properties.Id.get()),
      distinctUntilChanged(),
      switchMap((id) => statesAt(bus, destination, id)),
      catchError(unlessDeparted),
    );
  return createStream(() =>
    subscribedManagers(bus).pipe(
      switchMap((owner) => (owner === undefined ? EMPTY : follow(owner))),
      distinctUntilChanged(isSame),
    ),
  );
}
