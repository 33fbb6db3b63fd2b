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

/** Whose requests `lockRequests` gives. */
export interface LockRequestOptions {
  /** The ID of a session. Unless given, it is that of this process, or else its user's graphical one. */
  readonly session?: string | undefined;
}

/** Gives each request to lock or unlock a session's screen, and completes when the session ends. */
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
