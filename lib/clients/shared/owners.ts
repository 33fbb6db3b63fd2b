import { EMPTY, endWith, Observable, switchMap } from '../../base/rx.js';
import type { Bus } from '../../index.js';
import { releaseOf } from './release.js';

/**
 * Starts afresh for each owner of a name, and for each time without one, until the bus is closed. It does not start the
 * service.
 */
export function withEachOwner<T>(
  bus: Bus,
  name: string,
  start: (owner: string | undefined) => Observable<T>,
): Observable<T> {
  return bus.watchName(name).pipe(
    endWith(null),
    switchMap((owner) => (owner === null ? EMPTY : start(owner))),
  );
}

/** Something that a service does for a connection from one call until another, however many here want it. */
export interface Favour {
  /** Tells it from the service's other favours. */
  readonly key: string;
  start(): Promise<unknown>;
  /** Its failure is ignored, since the service may have gone or stopped by itself. */
  stop(): Promise<unknown>;
}

interface Count {
  holders: number;
  /** The last start or stop. The next waits for it. */
  last: Promise<unknown>;
}

const countsByConnection = new WeakMap<object, Map<string, Count>>();

/** Holds a favour of one owner while subscribed, and emits once when that is in place. The last to leave stops it. */
export function holding(bus: Bus, owner: string, favour: Favour): Observable<void> {
  return new Observable((subscriber) => {
    const counts = countsByConnection.get(bus.identity) ?? new Map<string, Count>();
    const key = `${bus.uniqueName} ${owner} ${favour.key}`;
    const count = counts.get(key) ?? { holders: 0, last: Promise.resolve() };
    countsByConnection.set(bus.identity, counts.set(key, count));
    if (count.holders++ === 0) count.last = count.last.then(() => favour.start());
    let isHeld = true;
    count.last.then(
      () => isHeld && subscriber.next(),
      (error: unknown) => subscriber.error(error),
    );
    const release = releaseOf(bus, () => {
      isHeld = false;
      // The others may be waiting for a start that this handle has called.
      if (--count.holders > 0) return count.last;
      const stopped: Promise<unknown> = count.last
        .then(() => favour.stop())
        .catch(() => undefined)
        .then(() => count.last === stopped && counts.delete(key));
      return (count.last = stopped);
    });
    return () => void release.run();
  });
}
