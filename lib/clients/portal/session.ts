import { type Bus, type InterfaceDefinition, MarshalError, type RemoteProxy, type Variant } from '../../index.js';
import { isValidObjectPath } from '../../wire/index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { type Release, releaseOf } from '../shared/release.js';
import { at, Session } from './common-interfaces.js';
import { newToken, RunningPortal } from './running-portal.js';

/** A portal's `Session` object, such as a screen cast. Disposing of it calls `close`. */
export interface PortalSession extends AsyncDisposable {
  /** The object path, which the portal's methods and signals use as the `session_handle`. */
  readonly path: string;
  /**
   * Resolves when the portal session ends: `'disposed'` if you closed it, `'closed'` if the portal did, or `'lost'` if
   * the portal left the bus or the connection was lost.
   */
  readonly closed: Promise<'disposed' | 'closed' | 'lost'>;
  /** Ends the portal session. Calling it again is harmless. */
  close(): Promise<void>;
}

/** Calls a method such as `CreateSession`, with both tokens among its options, and returns the method's result. */
type Create<T> = (
  portal: RemoteProxy<T>,
  tokens: { readonly handle_token: string; readonly session_handle_token: string },
) => Promise<string>;

const SESSIONS = `${at.path}/session/`;

/** Location returns the session itself, where the other portals return a request. */
const isSession = (path: string): boolean => path.startsWith(SESSIONS);

/** Portals send it as `s` or as `o`. */
function pathIn(handle: Variant | undefined): string | undefined {
  return typeof handle?.value === 'string' && isValidObjectPath(handle.value) ? handle.value : undefined;
}

/** Gives the path of a new session, or `undefined` if it was declined. If it fails, it closes what may have been made. */
async function create<T>(
  bus: Bus,
  portal: RunningPortal<T>,
  call: Create<T>,
  signal?: AbortSignal,
): Promise<string | undefined> {
  const session_handle_token = newToken();
  const asked = `${SESSIONS}${bus.uniqueName.slice(1).replaceAll('.', '_')}/${session_handle_token}`;
  let undoing: Release | undefined;
  const start = (handle_token: string): Promise<string> => {
    const reply = Promise.resolve(call(portal.proxy, { handle_token, session_handle_token }));
    undoing = releaseOf(bus, () => reply.then((path) => portal.close(Session, isSession(path) ? path : asked)));
    return reply;
  };
  try {
    const { path, status, results } = await portal.ask(start, { signal, isResult: isSession });
    undoing?.cancel();
    if (isSession(path)) return path;
    return status === 'success' ? (pathIn(results.session_handle) ?? asked) : undefined;
  } catch (error) {
    void undoing?.run();
    throw error;
  }
}

/**
 * Calls a portal method that creates a `Session` object, and resolves with that portal session. Resolves with
 * `undefined` if the user or the portal declines.
 *
 * @example
 * await using cast = await session(bus, ScreenCast, (portal, tokens) => portal.CreateSession(tokens));
 */
export async function session<T>(
  bus: Bus,
  definition: InterfaceDefinition<T>,
  call: Create<T>,
  options: Abortable = {},
): Promise<PortalSession | undefined> {
  checkOptions(options, ['signal'], 'session options');
  if (typeof call !== 'function') throw new MarshalError('session: expected a function that calls the portal');
  const portal = await RunningPortal.find(bus, definition, options.signal);
  const disposal = new AbortController();
  // The wait for Closed is subscribed ahead of the call, since that signal can come before we know the path.
  const created = Promise.resolve().then(() => create(bus, portal, call, options.signal));
  const closed = portal
    .signals(Session, 'Closed')
    .after(() => created, { until: ({ path }, ours) => path === ours, timeout: Infinity, signal: disposal.signal })
    .then(
      () => 'closed' as const,
      (error: unknown) => (error === disposal.signal.reason ? 'disposed' : 'lost'),
    );
  let path: string | undefined;
  try {
    path = await created;
  } finally {
    if (path === undefined) disposal.abort();
  }
  return path === undefined ? undefined : held(bus, portal, path, closed, disposal);
}

function held<T>(
  bus: Bus,
  portal: RunningPortal<T>,
  path: string,
  closed: PortalSession['closed'],
  disposal: AbortController,
): PortalSession {
  const release = releaseOf(bus, () => portal.close(Session, path));
  const ended = closed.then((why) => (why === 'disposed' ? release.run() : release.cancel()));
  const close = (): Promise<void> => {
    disposal.abort();
    return ended;
  };
  return { path, closed, close, [Symbol.asyncDispose]: close };
}
