import type { Observable } from 'rxjs';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import { type Stream, streamOf } from './stream.js';

/**
 * Makes a `Stream` from an Observable. `start` runs for each subscriber. `open()` resolves at the first value, or
 * earlier if `start` calls `ready` to say that no later event can be missed.
 *
 * @example
 * const isRunning = createStream(() => bus.watchName('org.bluez').pipe(map(Boolean)));
 */
export function createStream<T>(start: (ready: () => void) => Observable<T>): Stream<T> {
  if (typeof start !== 'function') throw new MarshalError(`createStream: expected a function, got ${show(start)}`);
  return streamOf((sink) => {
    const next = (value: T): void => {
      sink.ready();
      sink.next(value);
    };
    sink.add(start(sink.ready).subscribe({ next, error: sink.error, complete: () => sink.complete() }));
  });
}
