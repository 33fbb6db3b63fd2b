import { checkOptions, checkValue, is } from '../../base/checks.js';
import { type Bus, type InterfaceDefinition, type RemoteProxy, type Variant } from '../../index.js';
import { isValidObjectPath } from '../../wire/index.js';
import { addCleanup, type Cleanup, closable } from '../shared/cleanup.js';
import { type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { at, Session } from './common-interfaces.js';
import { newToken, RunningPortal } from './running-portal.js';
import { PORTAL } from './service.js';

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

/** The Location portal returns the session itself, where the other portals return a request. */
const isSession = (path: string): boolean => path.startsWith(SESSIONS);

/** Portals send `session_handle` as `s` or as `o`. */
function pathIn(handle: Variant | undefined): string | undefined {
  return typeof handle?.value === 'string' && isValidObjectPath(handle.value) ? handle.value : undefined;
}

/** Resolves with a new session's path, or `undefined` if that was declined. On failure, it closes any session it made. */
async function create<T>(bus: Bus, portal: RunningPortal<T>, call: Create<T>, wait: Wait): Promise<string | undefined> {
  const session_handle_token = newToken();
  const requestedPath = `${SESSIONS}${bus.uniqueName.slice(1).replaceAll('.', '_')}/${session_handle_token}`;
  let cleanup: Cleanup | undefined;
  const start = (handle_token: string): Promise<string> => {
    const reply = Promise.resolve(call(portal.proxy, { handle_token, session_handle_token }));
    cleanup = addCleanup(bus, () =>
      reply.then((path) => portal.close(Session, isSession(path) ? path : requestedPath)),
    );
    return reply;
  };
  try {
    const { path, status, results } = await portal.request(start, wait, isSession);
    cleanup?.cancel();
    if (isSession(path)) return path;
    return status === 'success' ? (pathIn(results.session_handle) ?? requestedPath) : undefined;
  } catch (error) {
    void cleanup?.run();
    throw error;
  }
}

/**
 * Calls a portal method that creates a `Session` object, and resolves with that portal session. Resolves with
 * `undefined` if the user or the portal declines.
 *
 * @example
 * const cast = await session(bus, ScreenCast, (portal, tokens) => portal.CreateSession(tokens));
 */
export async function session<T>(
  bus: Bus,
  definition: InterfaceDefinition<T>,
  call: Create<T>,
  options: WaitOptions = {},
): Promise<PortalSession | undefined> {
  checkOptions(options, WAIT_CHECKS, 'session');
  checkValue(call, is.function, 'call');
  return waitFor(PORTAL, options, async (wait) =>
    openSession(bus, await RunningPortal.find(bus, definition, wait), call, wait),
  );
}

async function openSession<T>(
  bus: Bus,
  portal: RunningPortal<T>,
  call: Create<T>,
  wait: Wait,
): Promise<PortalSession | undefined> {
  const disposal = new AbortController();
  // `Closed` is subscribed to before the call, since that signal can come before we know the path.
  const created = Promise.resolve().then(() => create(bus, portal, call, wait));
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
  if (path === undefined) return undefined;
  const cleanup = addCleanup(bus, portal.close.bind(portal, Session, path));
  const ended = closed.then((why) => (why === 'disposed' ? cleanup.run() : cleanup.cancel()));
  return { path, closed, ...closable(() => (disposal.abort(), ended)) };
}
