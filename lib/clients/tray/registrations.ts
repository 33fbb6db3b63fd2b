import { catchError, defer, type Observable, of, retry, throwError, timer } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, DBusError } from '../../index.js';
import { withEachOwner } from '../shared/owners.js';
import { StatusNotifierWatcher } from './interfaces.js';

/** The errors of a watcher that took its name before it exported its object, or that is leaving. */
const PASSING =
  /^org\.freedesktop\.DBus\.Error\.(Unknown(Object|Interface|Method)|NoReply|ServiceUnknown|NameHasNoOwner)$/;
/** The delays double, so these come to about six seconds. */
const FIRST_DELAY = 25;
const RETRIES = 8;

/** Registers a connection's icon with each watcher in turn. It emits when one has answered, or when there is none. */
export function registrations(bus: Bus, onRefusal: (error: unknown) => void): Observable<unknown> {
  return withEachOwner(bus, StatusNotifierWatcher.at.destination, (destination) => {
    if (destination === undefined) return of(undefined);
    const watcher = bus.proxy(StatusNotifierWatcher, { destination });
    return defer(() => watcher.RegisterStatusNotifierItem(bus.uniqueName)).pipe(
      retry({
        count: RETRIES,
        delay: (error: unknown, failures) =>
          error instanceof DBusError && PASSING.test(error.errorName)
            ? timer(FIRST_DELAY * 2 ** (failures - 1))
            : throwError(() => error),
      }),
      catchError((error: unknown) => {
        if (!(error instanceof ConnectionClosedError)) onRefusal(error);
        return of(undefined);
      }),
    );
  });
}
