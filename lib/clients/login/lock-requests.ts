import { checkOptions, is } from '../../base/checks.js';
import { catchError, EMPTY, filter, map, merge, type Observable, switchMap, take, takeUntil } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, createStream, type Stream } from '../../index.js';
import { fromAsync } from '../shared/observables.js';
import { waitFor } from '../shared/wait.js';
import { Manager, Session } from './interfaces.js';
import { LOGIND } from './logind.js';

/** The options of {@link lockRequests}. */
export interface LockRequestOptions {
  /**
   * The ID of a login session, as `loginctl` lists it. The default is the login session of this process or, if it has
   * none, its user's graphical login session.
   */
  readonly session?: string | undefined;
}

/** Emits the path of a session. Signals come from that path, and never from an alias such as `…/session/auto`. */
function findSession(bus: Bus, id: string): Observable<string> {
  const lookUp = fromAsync((wait) =>
    waitFor({ ...LOGIND, isGuardedByPolkit: false }, wait, () => bus.proxy(Manager).$with(wait).GetSession(id)),
  ).pipe(
    catchError((error: unknown) => {
      if (error instanceof ConnectionClosedError) return EMPTY;
      throw error;
    }),
  );
  // If the connection is lost during the lookup, the watch of the name starts another after the reconnection.
  return bus.watchName(LOGIND.name).pipe(
    switchMap(() => lookUp),
    take(1),
  );
}

/** Emits when a session ends. No signal tells of one that ends while logind is away, so each logind is also asked. */
function sessionEnds(bus: Bus, path: string): Observable<unknown> {
  const manager = bus.proxy(Manager);
  const sessionLists = bus.followService(LOGIND.name, () => fromAsync((wait) => manager.$with(wait).ListSessions()));
  return merge(
    manager.$signals.SessionRemoved.pipe(filter(([, removed]) => removed === path)),
    sessionLists.pipe(filter((sessions) => sessions?.every((session) => session.path !== path) === true)),
  );
}

/**
 * Emits each request to lock or unlock the screen of a login session. Completes when that login session ends.
 *
 * It errors if there is no such session. It survives a restart of logind, and completes even if the session ends
 * meanwhile.
 */
export function lockRequests(bus: Bus, options: LockRequestOptions = {}): Stream<'lock' | 'unlock'> {
  checkOptions(options, { session: is.string }, 'lockRequests');
  const { session = 'auto' } = options;
  return createStream((onReady) =>
    findSession(bus, session).pipe(
      switchMap((path) =>
        bus.signals({ sender: LOGIND.name, path, interface: Session.name }, { onReady }).pipe(
          filter(({ member }) => member === 'Lock' || member === 'Unlock'),
          map(({ member }) => (member === 'Lock' ? 'lock' : 'unlock')),
          takeUntil(sessionEnds(bus, path)),
        ),
      ),
    ),
  );
}
