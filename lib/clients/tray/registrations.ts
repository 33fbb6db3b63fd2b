import type { Report } from '../../base/report.js';
import { catchError, map, merge, type Observable, of, switchMap, tap } from '../../base/rx.js';
import { isServiceUnavailable } from '../../base/service-errors.js';
import type { Bus } from '../../index.js';
import { afterDelay, fromAsync } from '../shared/observables.js';
import { StatusNotifierWatcher } from './interfaces.js';

const WATCHER = StatusNotifierWatcher.at.destination;

/** Milliseconds for which a watcher may have its name and not be ready, before that is reported. */
const LONGEST_START = 6000;

/** Emits whether a watcher has a tray, which the protocol calls a host. Emits `false` if the watcher cannot say. */
function hasHost(bus: Bus, destination: string): Observable<boolean> {
  const { $signals, $properties } = bus.proxy(StatusNotifierWatcher, { destination });
  return merge($signals.StatusNotifierHostRegistered, $signals.StatusNotifierHostUnregistered, of(undefined)).pipe(
    switchMap(() => fromAsync(() => $properties.IsStatusNotifierHostRegistered.get().catch(() => false))),
    catchError(() => of(false)),
  );
}

/**
 * Registers a connection's icon with each watcher in turn, and emits whether a tray has the icon. The first value comes
 * when a watcher has answered, or when there is none.
 */
export function registrations(bus: Bus, report: Report): Observable<boolean> {
  let lastError: unknown;
  const register = async (destination: string): Promise<boolean> => {
    try {
      await bus.proxy(StatusNotifierWatcher, { destination }).RegisterStatusNotifierItem(bus.uniqueName);
      return true;
    } catch (error) {
      if (isServiceUnavailable((lastError = error))) throw error;
      report(error);
      return false;
    }
  };
  const showAt = (owner: string): Observable<boolean> =>
    fromAsync(() => register(owner)).pipe(
      switchMap((isRegistered) => (isRegistered ? hasHost(bus, owner) : of(false))),
    );
  const notReady = afterDelay(LONGEST_START).pipe(tap(() => lastError === undefined || report(lastError)));
  const unanswered = bus
    .watchName(WATCHER)
    .pipe(switchMap((owner) => (owner === undefined ? of((lastError = undefined)) : notReady)));
  return bus
    .followService(WATCHER, showAt)
    .pipe(switchMap((isShown) => (isShown === undefined ? unanswered.pipe(map(() => false)) : of(isShown))));
}
