import { inspect } from 'node:util';
import { EMPTY, finalize, Observable, of, startWith, switchMap } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, DBusError, MarshalError } from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { withEachOwner } from '../shared/owners.js';
import { inhibit, type Inhibitor } from './inhibit.js';
import { Manager } from './interfaces.js';

/** The options of {@link beforeSleep}. */
export interface BeforeSleepOptions extends Abortable {
  /** The name of your program, as logind lists it. The default is `process.title`. */
  readonly who?: string | undefined;
  /** The reason for the delay, as logind lists it. The default is `'Preparing for sleep'`. */
  readonly why?: string | undefined;
  /**
   * Receives what the handler throws, and any failure to take the lock again. By default these are process warnings.
   */
  readonly onError?: ((error: unknown) => void) | undefined;
}

const IN_PROGRESS = 'org.freedesktop.login1.OperationInProgress';

function warn(error: unknown): void {
  process.emitWarning(`beforeSleep: ${error instanceof Error ? error.message : inspect(error)}`);
}

/**
 * Runs `handler` each time the machine is about to sleep. A delay lock postpones the sleep until the handler is done,
 * for at most logind's `InhibitDelayMaxUSec`. Resolves once the first lock is taken. The bus needs `unixFds: true`.
 */
export async function beforeSleep(
  bus: Bus,
  handler: () => unknown,
  options: BeforeSleepOptions = {},
): Promise<Inhibitor> {
  checkOptions(options, ['who', 'why', 'onError', 'signal'], 'beforeSleep');
  const { who, why = 'Preparing for sleep', onError = warn, signal } = options;
  for (const [key, given] of Object.entries({ handler, onError }))
    if (typeof given !== 'function') throw new MarshalError(`${key}: expected a function, got ${inspect(given)}`);
  if (signal !== undefined && !(signal instanceof AbortSignal))
    throw new MarshalError(`signal: expected an AbortSignal, got ${inspect(signal)}`);
  signal?.throwIfAborted();

  let lock: Inhibitor | undefined;
  let hasStarted = false;
  const report = (error: unknown): void => void Promise.resolve(error).then(onError).catch(warn);

  // The old lock goes only once the new one is held, since logind may have kept it over a restart.
  const takeLock = new Observable<void>((subscriber) => {
    const over = new AbortController();
    inhibit(bus, { what: 'sleep', mode: 'delay', who, why, signal: over.signal }).then(
      (taken) => {
        if (subscriber.closed) return taken.close();
        lock?.close();
        lock = taken;
        subscriber.next();
      },
      (error: unknown) => {
        if (subscriber.closed) return;
        // It is too late to delay this sleep. Waking brings the next try.
        if (error instanceof DBusError && error.errorName === IN_PROGRESS) subscriber.next();
        else if (!hasStarted) subscriber.error(error);
        else if (!(error instanceof ConnectionClosedError)) report(error);
      },
    );
    return () => over.abort();
  });

  const prepare = (): Observable<never> => {
    const held = lock;
    void Promise.resolve()
      .then(() => handler())
      .catch(report)
      .finally(() => held?.close());
    return EMPTY;
  };

  const { PrepareForSleep } = bus.proxy(Manager).$signals;
  const locking = withEachOwner(bus, Manager.at.destination, (owner) => {
    // At first, asking for the lock starts logind if the bus can, and otherwise says that it is absent.
    const sleeps = owner !== undefined ? PrepareForSleep.pipe(startWith(false)) : hasStarted ? EMPTY : of(false);
    return sleeps.pipe(switchMap((isSleeping) => (isSleeping ? prepare() : takeLock)));
  }).pipe(finalize(() => lock?.close()));

  return new Promise((resolve, reject) => {
    const close = (): void => running.unsubscribe();
    const abort = (): void => {
      reject(signal?.reason as Error);
      close();
    };
    const forgetSignal = (): void => signal?.removeEventListener('abort', abort);
    signal?.addEventListener('abort', abort);
    const running = locking.pipe(finalize(forgetSignal)).subscribe({
      next() {
        hasStarted = true;
        forgetSignal();
        resolve({ close, [Symbol.dispose]: close });
      },
      error: (error: Error) => (hasStarted ? report(error) : reject(error)),
      complete: () => reject(new ConnectionClosedError('the connection was closed before the lock was taken')),
    });
  });
}
