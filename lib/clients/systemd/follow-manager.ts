import { existsSync } from 'node:fs';
import {
  defer,
  EMPTY,
  endWith,
  ignoreElements,
  type Observable,
  of,
  startWith,
  Subject,
  switchMap,
  takeUntil,
  tap,
} from '../../base/rx.js';
import { isUnknownMember } from '../../base/service-errors.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { type Bus, type ProxyOf } from '../../index.js';
import { afterDelay, fromAsync } from '../shared/observables.js';
import { firstValue, type ServiceInfo, type Wait } from '../shared/wait.js';
import { Manager } from './manager-interface.js';
import { SYSTEMD } from './values.js';

export const MANAGER: ServiceInfo = {
  name: SYSTEMD,
  provider: 'systemd, on the system bus, or by "systemd --user", on the session bus',
  permission: `--talk-name=${SYSTEMD} or --system-talk-name=${SYSTEMD}`,
  defaultTimeout: Infinity,
  isGuardedByPolkit: true,
};

/** Milliseconds that the manager may be off the bus, as it is during `daemon-reexec`, before it counts as absent. */
const LONGEST_ABSENCE = 5000;

/** A marker that makes `switchMap` cancel the absence timer, when a manager takes the name or the bus closes. */
const END_OF_ABSENCE = Symbol('end of absence');

/** Whether an error is systemd's own error of that name, such as `NoSuchUnit`. */
export function isSystemdError(error: unknown, name: string): boolean {
  return hasErrorName(error, `${SYSTEMD}.${name}`);
}

/** Returns a proxy whose calls have no timeout, because a manager that is reloading can be silent for minutes. */
export function managerAt(bus: Bus, destination: string): ProxyOf<typeof Manager> {
  return bus.proxy(Manager, { destination }).$with({ timeout: Infinity });
}

/**
 * Like `followService`, but emits `undefined` only after a long absence. On a machine that was not booted with systemd,
 * it does not wait for the first manager.
 */
export function followManager<T>(bus: Bus, each: (owner: string) => Observable<T>): Observable<T | undefined> {
  return defer(() => {
    // systemd exports its objects before it takes its name, so an unknown object is a mistake and is not retried.
    const fatalErrors = new Subject<never>();
    const valuesOf = (owner: string): Observable<T | typeof END_OF_ABSENCE> =>
      each(owner).pipe(
        tap({ error: (error) => isUnknownMember(error) && fatalErrors.error(error) }),
        startWith(END_OF_ABSENCE),
      );
    return bus.followService(SYSTEMD, valuesOf, { start: true }).pipe(
      takeUntil(fatalErrors),
      endWith(END_OF_ABSENCE),
      switchMap((value, index): Observable<T | undefined> => {
        if (value !== undefined) return value === END_OF_ABSENCE ? EMPTY : of(value);
        return index > 0 || existsSync('/run/systemd/system') ? afterDelay(LONGEST_ABSENCE) : of(undefined);
      }),
    );
  });
}

/** Makes a call that is harmless to repeat. If the manager leaves before it replies, the next manager is asked. */
export async function askManager<T>(
  bus: Bus,
  wait: Wait,
  call: (manager: ProxyOf<typeof Manager>) => Promise<T>,
): Promise<T> {
  const ask = (owner: string): Observable<[T]> =>
    fromAsync(async (attempt): Promise<[T]> => [await call(managerAt(bus, owner).$with(attempt))]);
  const replies = followManager(bus, ask).pipe(
    switchMap((reply) => (reply === undefined ? errorIfAbsent(bus) : of(reply))),
  );
  return (await firstValue(replies, wait))[0];
}

/** Errors with the bus's own reason if the manager is absent. It is silent if only our connection was away. */
export function errorIfAbsent(bus: Bus): Observable<never> {
  return fromAsync((wait) => bus.proxy(Manager).$with(wait).$pin()).pipe(ignoreElements());
}
