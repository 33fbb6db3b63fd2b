import type { Report } from '../../base/report.js';
import { type Observable, of, switchMap, tap } from '../../base/rx.js';
import { isServiceUnavailable } from '../../base/service-errors.js';
import type { Bus } from '../../index.js';
import { afterDelay, fromAsync } from '../shared/observables.js';
import { StatusNotifierWatcher } from './interfaces.js';

const WATCHER = StatusNotifierWatcher.at.destination;

/** Milliseconds for which a watcher may have its name and not be ready, before that is reported. */
const LONGEST_START = 6000;

/** Registers a connection's icon with each watcher in turn. Emits when a watcher has answered, or when there is none. */
export function registrations(bus: Bus, report: Report): Observable<unknown> {
  let lastError: unknown;
  const register = async (destination: string): Promise<true> => {
    try {
      await bus.proxy(StatusNotifierWatcher, { destination }).RegisterStatusNotifierItem(bus.uniqueName);
    } catch (error) {
      if (isServiceUnavailable((lastError = error))) throw error;
      report(error);
    }
    return true;
  };
  const notReady = afterDelay(LONGEST_START).pipe(tap(() => report(lastError)));
  const unanswered = bus.watchName(WATCHER).pipe(switchMap((owner) => (owner === undefined ? of(owner) : notReady)));
  return bus
    .followService(WATCHER, (owner) => fromAsync(() => register(owner)))
    .pipe(switchMap((hasAnswered) => (hasAnswered ? of(hasAnswered) : unanswered)));
}
