import { Observable } from '../../base/rx.js';
import type { Bus } from '../../index.js';
import { addCleanup } from './cleanup.js';

/** A pair of calls that turn something on and off for a whole connection, as `StartDiscovery` and `StopDiscovery` do. */
export interface StartStop {
  /** Tells this pair from the service's other pairs. */
  readonly key: string;
  start(): Promise<unknown>;
  /** A failure is ignored, since the service may have left or stopped by itself. */
  stop(): Promise<unknown>;
}

interface Count {
  subscribers: number;
  /** The latest start or stop, which the next one waits for. */
  lastCall: Promise<unknown>;
}

const countsByConnection = new WeakMap<object, Map<string, Count>>();

/** Reference-counts a pair of calls to one owner. Emits once `start` has succeeded. The last unsubscribe calls `stop`. */
export function refCounted(bus: Bus, owner: string, calls: StartStop): Observable<void> {
  return new Observable((subscriber) => {
    const counts = countsByConnection.get(bus.identity) ?? new Map<string, Count>();
    const key = `${bus.uniqueName} ${owner} ${calls.key}`;
    const count = counts.get(key) ?? { subscribers: 0, lastCall: Promise.resolve() };
    countsByConnection.set(bus.identity, counts.set(key, count));
    if (count.subscribers++ === 0) count.lastCall = count.lastCall.then(() => calls.start());
    let isCounted = true;
    count.lastCall.then(
      () => isCounted && subscriber.next(),
      (error: unknown) => subscriber.error(error),
    );
    const cleanup = addCleanup(bus, () => {
      isCounted = false;
      // Other handles may be waiting for a `start` that went through this handle, so closing must wait for it too.
      if (--count.subscribers > 0) return count.lastCall;
      const stopped: Promise<unknown> = count.lastCall
        .then(() => calls.stop())
        .catch(() => undefined)
        .then(() => count.lastCall === stopped && counts.delete(key));
      return (count.lastCall = stopped);
    });
    return () => void cleanup.run();
  });
}
