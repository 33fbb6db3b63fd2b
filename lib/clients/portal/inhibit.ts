import { checkOptions, is } from '../../base/checks.js';
import { reporter } from '../../base/report.js';
import { isServiceGone } from '../../base/service-errors.js';
import { DEFAULT_TIMEOUT } from '../../base/timeout.js';
import { type Bus, ConnectionClosedError, DBusError, MarshalError } from '../../index.js';
import { addCleanup, closable } from '../shared/cleanup.js';
import { fromAsync } from '../shared/observables.js';
import { type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { Request } from './common-interfaces.js';
import { Inhibit } from './desktop-interfaces.js';
import { RunningPortal } from './running-portal.js';
import { PORTAL } from './service.js';

/** An action that the desktop can be asked not to take. */
export type Inhibitable = 'logout' | 'user-switch' | 'suspend' | 'idle';

/** The options of {@link inhibit}. The default timeout is 25 seconds. `signal` ends only the wait for the portal. */
export interface InhibitOptions extends WaitOptions {
  /** The actions to inhibit, such as `'idle'` or `['suspend', 'logout']`. */
  readonly what: Inhibitable | readonly Inhibitable[];
  /** The reason that the user is shown. */
  readonly why?: string | undefined;
  /** The window that the inhibition is for, as `'x11:ID'` or `'wayland:HANDLE'`. */
  readonly parentWindow?: string | undefined;
  /** Receives the error if a restarted portal refuses the inhibition. By default that is a process warning. */
  readonly onError?: ((error: unknown) => void) | undefined;
}

/** An inhibition, which lasts until it is closed or disposed of. */
export interface Inhibition extends AsyncDisposable {
  /** Ends the inhibition. Calling it again is harmless. */
  close(): Promise<void>;
}

/** An inhibition lasts as long as its request stays open. */
interface OpenRequest {
  /** The unique name of the portal that has the request. */
  readonly owner: string | undefined;
  close(): Promise<unknown>;
}

/** This portal asks no person, and it never responds if the application is forbidden to inhibit. */
const INHIBIT_PORTAL = { ...PORTAL, defaultTimeout: DEFAULT_TIMEOUT };

const CHECKS = { what: is.checkedLater, why: is.string, parentWindow: is.string, onError: is.function, ...WAIT_CHECKS };

async function openRequest(bus: Bus, options: InhibitOptions, wait: Wait): Promise<OpenRequest> {
  const { why: reason, parentWindow = '' } = options;
  const what = [options.what].flat();
  const portal = await RunningPortal.find(bus, Inhibit, wait);
  const call = (handle_token: string): Promise<string> =>
    portal.proxy.Inhibit(parentWindow, what, { handle_token, reason });
  const { path, status } = await portal.request(call, wait);
  if (status === 'success' && !wait.signal.aborted)
    return { owner: portal.owner, close: () => portal.close(Request, path) };
  await portal.close(Request, path);
  throw new DBusError('org.freedesktop.portal.Error.Failed', `${Inhibit.name} would not inhibit ${what.join(', ')}`);
}

/**
 * Keeps the desktop from idling, suspending, logging out or switching users. Rejects if the portal refuses. If the
 * portal restarts, the inhibition is requested again.
 */
export async function inhibit(bus: Bus, options: InhibitOptions): Promise<Inhibition> {
  checkOptions(options, CHECKS, 'inhibit');
  if (![options.what].flat().some(Boolean))
    throw new MarshalError('inhibit: expected "what" to be one or more of logout, user-switch, suspend, idle');
  const report = reporter('an inhibition was lost', options.onError);
  const open = (limits: WaitOptions): Promise<OpenRequest> =>
    waitFor(INHIBIT_PORTAL, limits, (wait) => openRequest(bus, options, wait));
  let request: OpenRequest | undefined = await open(options);

  const reopen = async (owner: string, { signal }: Wait): Promise<true> => {
    try {
      if (owner !== request?.owner) request = await open({ signal });
    } catch (error) {
      if (signal.aborted || isServiceGone(error)) throw error;
      report(error);
    }
    return true;
  };
  const following = bus
    .followService(PORTAL.name, (owner) => fromAsync((wait) => reopen(owner, wait)))
    .subscribe({
      // A request ends with its portal, and with our socket.
      next: (isServing) => isServing ?? (request = undefined),
      error: (error) => error instanceof ConnectionClosedError || report(error),
    });
  const cleanup = addCleanup(bus, async () => {
    following.unsubscribe();
    await request?.close();
  });
  return closable(cleanup.run);
}
