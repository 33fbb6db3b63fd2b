import {
  catchError,
  distinctUntilChanged,
  EMPTY,
  ignoreElements,
  merge,
  Observable,
  of,
  switchMap,
} from '../../base/rx.js';
import { type Bus, createStream, type Stream } from '../../index.js';
import { whileRunning } from '../shared/while-running.js';
import { destination } from './interfaces.js';

/** The result of a call that is made on subscribing, and given up on unsubscribing. */
export function resultOf<T>(call: (signal: AbortSignal) => Promise<T>): Observable<T> {
  return new Observable((subscriber) => {
    const controller = new AbortController();
    call(controller.signal).then(
      (result) => (subscriber.next(result), subscriber.complete()),
      (error: unknown) => subscriber.error(error),
    );
    return () => controller.abort();
  });
}

/**
 * The states of each run of upowerd, and `undefined` between them. The bus is asked to start it once for each socket, and
 * nothing is said before the answer, so a daemon that starts on demand never looks absent.
 */
export function followDaemon<T>(bus: Bus, follow: (owner: string) => Observable<T>): Stream<T | undefined> {
  const states = (): Observable<T | undefined> =>
    resultOf((signal) => bus.daemon.$with({ signal }).StartServiceByName(destination, 0)).pipe(
      catchError(() => of(undefined)),
      switchMap(() => whileRunning(bus, destination, follow)),
    );
  return createStream(() =>
    merge(
      // Unlike the state, this errors when the connection is lost for good.
      bus.watchName(destination).pipe(ignoreElements()),
      bus.state.pipe(
        switchMap((state) => (state === 'connected' ? states() : state === 'closed' ? EMPTY : of(undefined))),
        distinctUntilChanged(),
      ),
    ),
  );
}
