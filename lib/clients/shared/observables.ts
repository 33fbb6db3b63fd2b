import { isDeepStrictEqual } from 'node:util';
import type { MonoTypeOperatorFunction } from 'rxjs';
import { retryDelay } from '../../base/backoff.js';
import { distinctUntilChanged, Observable } from '../../base/rx.js';
import { Timer } from '../../base/timers.js';
import type { Wait } from './wait.js';

/** Runs `work` for each subscriber, and emits its result. Unsubscribing aborts the signal that `work` receives. */
export function fromAsync<T>(work: (wait: Wait) => Promise<T>): Observable<T> {
  return new Observable((subscriber) => {
    const controller = new AbortController();
    work({ signal: controller.signal, timeout: Infinity }).then(
      (result) => {
        subscriber.next(result);
        subscriber.complete();
      },
      (error: unknown) => subscriber.error(error),
    );
    return () => controller.abort();
  });
}

/** Emits `undefined` once, after a delay. Unlike RxJS's `timer`, it does not keep the process alive. */
export function afterDelay(milliseconds: number): Observable<undefined> {
  return new Observable((subscriber) => {
    const timer = new Timer(milliseconds, () => subscriber.next(undefined)).unref();
    return () => timer.cancel();
  });
}

/** Emits once, when it is time to try a service again after `failures` failures in a row. */
export const afterBackoff = (failures: number): Observable<undefined> => afterDelay(retryDelay(failures));

/** Skips a value that is deeply equal to the previous value. */
export function skipRepeats<T>(): MonoTypeOperatorFunction<T> {
  return distinctUntilChanged((before, after) => isDeepStrictEqual(before, after));
}
