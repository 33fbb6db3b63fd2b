import { isDeepStrictEqual } from 'node:util';
import { catchError, defer, distinctUntilChanged, EMPTY, type Observable, of, repeat, timer } from '../../base/rx.js';
import { type Bus, CallTimeoutError, ConnectionClosedError, DBusError } from '../../index.js';
import { withEachOwner } from './owners.js';

const FIRST_PAUSE = 25;
const LONGEST_PAUSE = 10_000;

const NOT_SERVING = /\.(ServiceUnknown|NameHasNoOwner|NoReply|Unknown(Method|Interface|Object))$/;

/** Whether an error says that a service is leaving, is stuck, or has yet to export the object. */
export const isNotServing = (error: unknown): boolean =>
  error instanceof CallTimeoutError || (error instanceof DBusError && NOT_SERVING.test(error.errorName));

/**
 * The states that `follow` reads from each owner of a name, without repeats, and `undefined` while there is no owner or it
 * is not serving. It does not start the service.
 */
export function whileRunning<T>(
  bus: Bus,
  name: string,
  follow: (owner: string) => Observable<T>,
): Observable<T | undefined> {
  const statesOf = (owner: string): Observable<T | undefined> =>
    defer(() => follow(owner)).pipe(
      catchError((error: unknown) => {
        // The watch of the name tells of a lost socket.
        if (error instanceof ConnectionClosedError) return EMPTY;
        if (isNotServing(error)) return of(undefined);
        throw error;
      }),
      repeat({ delay: (count) => timer(Math.min(FIRST_PAUSE * 2 ** (count - 1), LONGEST_PAUSE)) }),
    );
  return withEachOwner(bus, name, (owner) => (owner === undefined ? of(undefined) : statesOf(owner))).pipe(
    distinctUntilChanged((before, after) => isDeepStrictEqual(before, after)),
  );
}
