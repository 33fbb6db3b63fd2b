import { inspect } from 'node:util';
import {
  catchError,
  defer,
  EMPTY,
  filter,
  map,
  type Observable,
  switchMap,
  take,
  takeUntil,
  throwError,
} from '../../base/rx.js';
import { type Bus, ConnectionClosedError, createStream, MarshalError, type Stream } from '../../index.js';
import { checkOptions } from '../shared/options.js';
import { withEachOwner } from '../shared/owners.js';
import { Manager, Session } from './interfaces.js';

/** The options of {@link lockRequests}. */
export interface LockRequestOptions {
  /**
   * The ID of a login session, as `loginctl` lists it. The default is the login session of this process or, if it has
   * none, its user's graphical login session.
   */
  readonly session?: string | undefined;
}

/** Emits each request to lock or unlock the screen of a login session. Completes when that login session ends. */
export function lockRequests(bus: Bus, options: LockRequestOptions = {}): Stream<'lock' | 'unlock'> {
  checkOptions(options, ['session'], 'lockRequests');
  const { session = 'auto' } = options;
  if (typeof session !== 'string')
    throw new MarshalError(`session: expected an ID as a string, got ${inspect(session)}`);
  const manager = bus.proxy(Manager);
  const sender = Manager.at.destination;
  // Signals come from the session's real path, never from `…/session/auto`. That path outlasts a restart of logind.
  const find = (): Observable<string> =>
    defer(() => manager.GetSession(session)).pipe(
      catchError((error: unknown) => (error instanceof ConnectionClosedError ? EMPTY : throwError(() => error))),
    );
  return createStream((onReady) =>
    withEachOwner(bus, sender, find).pipe(
      take(1),
      switchMap((path) =>
        bus.signals({ sender, path, interface: Session.name }, { onReady }).pipe(
          filter(({ member }) => member === 'Lock' || member === 'Unlock'),
          map(({ member }) => (member === 'Lock' ? 'lock' : 'unlock')),
          takeUntil(manager.$signals.SessionRemoved.pipe(filter(([, removed]) => removed === path))),
        ),
      ),
    ),
  );
}
