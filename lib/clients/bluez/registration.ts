import { is } from '../../base/checks.js';
import { reporter } from '../../base/report.js';
import { catchError, EMPTY, filter, Observable, Subscription, tap } from '../../base/rx.js';
import { isServiceGone } from '../../base/service-errors.js';
import { hasErrorName } from '../../base/standard-errors.js';
import type { Bus } from '../../index.js';
import { addCleanup, closable, unlessDisconnected } from '../shared/cleanup.js';
import { startInBackground, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { adapterPath, type AdapterTarget, followAdapter, poweredAdapters } from './adapters.js';
import { BLUETOOTHD } from './bluetoothd.js';

/** The options that `servePeripheral` and `advertise` share. `signal` and `timeout` end only the wait for the start. */
export interface RegistrationOptions extends WaitOptions {
  /** An adapter's name, such as `'hci1'`, or its path. By default the first powered adapter is used. */
  readonly adapter?: string | undefined;
  /** Receives what a handler throws, and a failure to register again. By default these are process warnings. */
  readonly onError?: ((error: unknown) => void) | undefined;
}

/** A peripheral or an advertisement. It lasts until it is closed or disposed of, or until its bus is closed. */
export interface Advertised extends AsyncDisposable {
  /** Withdraws it. Calling this again is harmless. */
  close(): Promise<void>;
}

export const REGISTRATION_CHECKS = { adapter: is.checkedLater, onError: is.function, ...WAIT_CHECKS };

/** Objects that we export for bluetoothd, and the calls that tell bluetoothd of them. */
export interface Registrable {
  /** Exports the objects at or below `path`, and adds their removal to `exports`. */
  exportAt(path: string, adapter: AdapterTarget, exports: Subscription): void;
  register(path: string, adapter: AdapterTarget): Promise<void>;
  unregister(path: string, adapter: AdapterTarget): Promise<void>;
}

/** Each registration has a new path, so it cannot collide with one that bluetoothd has not dropped yet. */
let registrationCount = 0;

/** Registers `parts` in order while subscribed, and emits once all are registered. */
function registered(
  bus: Bus,
  adapter: AdapterTarget,
  parts: readonly Registrable[],
  withdrawals: Set<Promise<void>>,
): Observable<true> {
  return new Observable((subscriber) => {
    const register = async (part: Registrable): Promise<void> => {
      const [path, exports] = [`/dbus_rx/bluez/${++registrationCount}`, new Subscription()];
      // bluetoothd reads the objects before it answers, so they stay until it has answered both calls.
      const unregister = (): Promise<unknown> =>
        (isRegistered
          ? part.unregister(path, adapter)
          : registering.then(() => part.unregister(path, adapter))
        ).finally(() => exports.unsubscribe());
      part.exportAt(path, adapter, exports);
      let isRegistered = false;
      const registering = part.register(path, adapter);
      const cleanup = addCleanup(bus, unregister);
      subscriber.add(() => {
        const withdrawal: Promise<void> = cleanup.run().then(() => void withdrawals.delete(withdrawal));
        withdrawals.add(withdrawal);
      });
      await registering;
      isRegistered = true;
    };
    const registerAll = async (): Promise<void> => {
      for (const part of parts) if (!subscriber.closed) await register(part);
      subscriber.next(true);
    };
    registerAll().catch((error: unknown) => subscriber.error(error));
  });
}

/** Keeps `parts` registered, over restarts of bluetoothd and of the adapter. Resolves once they first are. */
export async function keepRegistered(
  bus: Bus,
  subject: string,
  parts: readonly Registrable[],
  options: RegistrationOptions,
): Promise<Advertised> {
  const [wanted, report] = [adapterPath(options.adapter), reporter(subject, options.onError)];
  const withdrawals = new Set<Promise<void>>();
  let hasStarted = false;
  const reportRefusal = (error: unknown): Observable<never> => {
    if (!hasStarted || isServiceGone(error) || hasErrorName(error, 'org.bluez.Error.NotReady')) throw error;
    report(error);
    return EMPTY;
  };
  const registrations = followAdapter(bus, wanted, (adapter) =>
    registered(bus, adapter, parts, withdrawals).pipe(catchError(reportRefusal)),
  );
  const running = await waitFor(BLUETOOTHD, options, async (wait) => {
    await poweredAdapters(bus, wanted, wait);
    return startInBackground(
      registrations.pipe(
        filter(Boolean),
        tap(() => (hasStarted = true)),
      ),
      wait,
      report,
    );
  });
  return closable(() => {
    running.unsubscribe();
    return unlessDisconnected(bus, Promise.all(withdrawals));
  });
}
