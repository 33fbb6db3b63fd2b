import { type Bus, ConnectionClosedError, DBusError, MarshalError } from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { releaseOf } from '../shared/release.js';
import { at, Request } from './common-interfaces.js';
import { Inhibit } from './desktop-interfaces.js';
import { RunningPortal } from './running-portal.js';

/** An action that the desktop can be asked not to take. */
export type Inhibitable = 'logout' | 'user-switch' | 'suspend' | 'idle';

/** The options of {@link inhibit}. Once `inhibit` has resolved, aborting the `signal` has no effect. */
export interface InhibitOptions extends Abortable {
  /** The actions to inhibit, such as `'idle'` or `['suspend', 'logout']`. */
  readonly what: Inhibitable | readonly Inhibitable[];
  /** The reason that the user is shown. */
  readonly why?: string | undefined;
  /** The window that the inhibition is for, as `'x11:ID'` or `'wayland:HANDLE'`. */
  readonly parentWindow?: string | undefined;
}

/** An inhibition, which lasts until it is closed or disposed of. */
export interface Inhibition extends AsyncDisposable {
  /** Ends the inhibition. Calling it again is harmless. */
  close(): Promise<void>;
}

/** An open request, with the run of the portal that has it. */
interface Hold {
  readonly owner: string | undefined;
  release(): Promise<unknown>;
}

/** No person is asked, and a portal that has this forbidden to the application never responds. */
const TIMEOUT = 25_000;

async function take(bus: Bus, options: InhibitOptions, signal: AbortSignal | undefined): Promise<Hold> {
  const { why: reason, parentWindow = '' } = options;
  const what = [options.what].flat();
  const portal = await RunningPortal.find(bus, Inhibit, signal);
  const { path, status } = await portal.ask(
    (handle_token) => portal.proxy.Inhibit(parentWindow, what, { handle_token, reason }),
    { signal, timeout: TIMEOUT },
  );
  if (status === 'success') return { owner: portal.owner, release: () => portal.close(Request, path) };
  await portal.close(Request, path);
  throw new DBusError('org.freedesktop.portal.Error.Failed', `${Inhibit.name} would not inhibit ${what.join(', ')}`);
}

/**
 * Keeps the desktop from idling, suspending, logging out or switching users. Rejects if the portal refuses. If the
 * portal restarts, the inhibition is requested again.
 */
export async function inhibit(bus: Bus, options: InhibitOptions): Promise<Inhibition> {
  checkOptions(options, ['what', 'why', 'parentWindow', 'signal'], 'inhibit options');
  if (![options.what].flat().some(Boolean))
    throw new MarshalError('inhibit: expected "what" to be one or more of logout, user-switch, suspend, idle');
  let hold = Promise.resolve<Hold | undefined>(await take(bus, options, options.signal));
  const disposal = new AbortController();
  const warn = (error: unknown): undefined => {
    if (!disposal.signal.aborted && !(error instanceof ConnectionClosedError))
      process.emitWarning(`an inhibition was lost: ${String(error)}`);
    return undefined;
  };
  const follow = (owner: string | undefined): void => {
    hold = hold.then((last) => {
      // A lost connection shows as no owner too, and the portal drops the requests of one.
      if (owner === undefined) return undefined;
      return owner === last?.owner ? last : take(bus, options, disposal.signal).catch(warn);
    });
  };
  const following = bus.watchName(at.destination).subscribe({ next: follow, error: warn });
  const { run: close } = releaseOf(bus, async () => {
    following.unsubscribe();
    disposal.abort();
    await (await hold)?.release();
  });
  return { close, [Symbol.asyncDispose]: close };
}
