import { checkAbortSignal } from '../../base/abort.js';
import { checkOptions, checkValue, is } from '../../base/checks.js';
import { reporter } from '../../base/report.js';
import { EMPTY, filter, finalize, type Observable, startWith, switchMap } from '../../base/rx.js';
import { isServiceGone } from '../../base/service-errors.js';
import { hasErrorName } from '../../base/standard-errors.js';
import { type Bus, type UnixFd } from '../../index.js';
import { fromAsync } from '../shared/observables.js';
import {
  type PolkitOptions,
  startInBackground,
  type Wait,
  WAIT_CHECKS,
  waitFor,
  type WaitOptions,
} from '../shared/wait.js';
import { checkPassesDescriptors, type Inhibitor, inhibitorOf, takeLock } from './inhibit.js';
import { Manager } from './interfaces.js';
import { LOGIND } from './logind.js';

/** The options of {@link beforeSleep}. */
export interface BeforeSleepOptions extends WaitOptions, PolkitOptions {
  /** The name of your program, as logind lists it. The default is `process.title`. */
  readonly who?: string | undefined;
  /** The reason for the delay, as logind lists it. The default is `'Preparing for sleep'`. */
  readonly why?: string | undefined;
  /**
   * Receives what the handler throws, and any failure to take the lock again. By default these are process warnings.
   */
  readonly onError?: ((error: unknown) => void) | undefined;
}

const CHECKS = { who: is.string, why: is.string, onError: is.function, interactiveAuth: is.boolean, ...WAIT_CHECKS };

const isAlreadySleeping = (error: unknown): boolean =>
  hasErrorName(error, 'org.freedesktop.login1.OperationInProgress');

/**
 * Runs `handler` each time the machine is about to sleep. A delay lock postpones the sleep until the handler is done,
 * for at most logind's `InhibitDelayMaxUSec`. Resolves once the first lock is taken. The bus needs `unixFds: true`.
 *
 * The lock is taken again on waking, and after a restart of logind. If the machine is already going to sleep, it
 * resolves without a lock, and takes one on waking. If the handler throws, the machine still sleeps.
 */
export async function beforeSleep(
  bus: Bus,
  handler: () => unknown,
  options: BeforeSleepOptions = {},
): Promise<Inhibitor & AsyncDisposable> {
  checkValue(handler, is.function, 'handler');
  checkOptions(options, CHECKS, 'beforeSleep');
  checkPassesDescriptors(bus);
  const { who, why = 'Preparing for sleep', interactiveAuth } = options;
  const report = reporter('beforeSleep', options.onError);
  const manager = bus.proxy(Manager);
  let lock: UnixFd | undefined;
  let hasStarted = false;

  const renewLock = async (wait: Wait): Promise<true> => {
    try {
      const taken = await takeLock(bus, { what: 'sleep', mode: 'delay', who, why, interactiveAuth, ...wait });
      if (wait.signal.aborted) taken.close();
      checkAbortSignal(wait.signal);
      // The old lock is released only now, because logind may have kept it over a restart.
      lock?.close();
      lock = taken;
    } catch (error) {
      // It is too late to delay a sleep that has begun. The lock is then taken on waking.
      if (isAlreadySleeping(error)) return (hasStarted = true);
      if (!hasStarted || wait.signal.aborted || isServiceGone(error)) throw error;
      report(error);
    }
    return (hasStarted = true);
  };
  const runHandler = (): Observable<never> => {
    const delaying = lock;
    const handled = Promise.resolve().then(() => handler());
    void handled.catch(report).finally(() => delaying?.close());
    return EMPTY;
  };
  const followSleeps = (): Observable<true> =>
    manager.$signals.PrepareForSleep.pipe(
      startWith(false),
      switchMap((isGoingToSleep) => (isGoingToSleep ? runHandler() : fromAsync(renewLock))),
    );
  const locks = bus.followService(LOGIND.name, followSleeps).pipe(
    filter(Boolean),
    finalize(() => lock?.close()),
  );

  const running = await waitFor(LOGIND, options, async (wait) => {
    // This starts logind if the bus can, and rejects otherwise.
    await manager.$with(wait).$pin();
    return startInBackground(locks, wait, report);
  });
  return inhibitorOf({ close: () => running.unsubscribe() });
}
