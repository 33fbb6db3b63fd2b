import { catchError, defer, EMPTY, ignoreElements, map, Observable, switchMap, timer } from '../../base/rx.js';
import type { Bus, Read } from '../../index.js';
import { Manager } from './manager-interface.js';
import { subscribedManagers, unlessDeparted } from './subscription.js';
import { unit } from './unit.js';
import type { JobResult } from './values.js';

/** How a job ended. It is `'lost'` if systemd was out of reach, so that the end of the job was not seen. */
export type Result = Read<typeof JobResult> | 'lost';

/** Milliseconds that a manager may be out of reach before its job counts as lost. */
const LONGEST_ABSENCE = 5000;

/** Queues a job once systemd's signals reach us, and gives its result. */
export function resultOf(bus: Bus, name: string, enqueue: () => Promise<string>): Observable<Result> {
  return new Observable((subscriber) => {
    const manager = bus.proxy(Manager);
    const error = (thrown: unknown): void => subscriber.error(thrown);
    /** Results by job, until ours is known. */
    const early = new Map<string, Result>();
    let job: string | undefined;
    let queued: Promise<void> | undefined;
    let id = name;

    const identify = async (): Promise<void> => {
      job = await enqueue();
      const result = early.get(job);
      early.clear();
      if (result !== undefined) return subscriber.next(result);
      // Signals name a unit by its ID, and `name` may be an alias.
      unit(bus, name)
        .$properties.Id.get()
        .then(
          (found) => (id = found),
          () => undefined,
        );
    };

    // A re-executed manager keeps its jobs. One that starts afresh gives their paths to others, so the unit must fit too.
    let isFirstManager = true;
    const hear = ([, path, unitId, result]: [number, string, string, Result]): void => {
      if (job === undefined) early.set(path, result);
      else if (path === job && (isFirstManager || unitId === id)) subscriber.next(result);
    };
    const findAgain = async (): Promise<boolean> => {
      await queued;
      return (await manager.ListJobs()).some((each) => each.path === job && each.unit === id);
    };

    const follow = (owner: string | undefined): Observable<unknown> => {
      if (queued === undefined) {
        // Asking for the owner starts the manager if the bus can, and otherwise says that it is absent.
        if (owner === undefined) return defer(() => manager.$pin()).pipe(ignoreElements());
        queued = identify().catch(error);
        return EMPTY;
      }
      isFirstManager = false;
      if (owner === undefined) return timer(LONGEST_ABSENCE);
      return defer(findAgain).pipe(
        switchMap((isThere) => (isThere ? EMPTY : [undefined])),
        catchError(unlessDeparted),
      );
    };

    subscriber.add(manager.$signals.JobRemoved.subscribe({ next: hear, error, complete: () => subscriber.complete() }));
    subscribedManagers(bus)
      .pipe(
        switchMap(follow),
        map((): Result => 'lost'),
      )
      .subscribe(subscriber);
  });
}
