import { distinctUntilChanged, EMPTY, ignoreElements, merge, Observable, of, switchMap } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, createStream, type Stream } from '../../index.js';
import { NAMESPACE } from './interfaces.js';
import { type MediaPlayer, mediaPlayer } from './media-player.js';

/** playerctld has a player's name, but only passes each call on to the player that was last active. */
const isPlayerName = (name: unknown): name is string =>
  typeof name === 'string' && name.startsWith(`${NAMESPACE}.`) && name !== `${NAMESPACE}.playerctld`;

/** Emits the players during one socket's life. Only the bus is asked, so a player that hangs cannot delay a list. */
function lists(bus: Bus, changes: Stream<{ readonly body: readonly unknown[] }>): Observable<MediaPlayer[]> {
  return new Observable((subscriber) => {
    const present = new Map<string, MediaPlayer>();
    /** While `ListNames` is pending: the names whose owner has changed, for which its reply may be out of date. */
    let changedEarly: Set<string> | undefined = new Set();

    const change = ([name, , owner]: readonly unknown[]): void => {
      if (!isPlayerName(name)) return;
      present.delete(name);
      if (owner !== '') present.set(name, mediaPlayer(bus, name));
      if (changedEarly) changedEarly.add(name);
      else subscriber.next([...present.values()]);
    };
    const load = (names: readonly string[]): void => {
      for (const name of names.filter(isPlayerName).sort())
        if (!changedEarly?.has(name)) present.set(name, mediaPlayer(bus, name));
      changedEarly = undefined;
      subscriber.next([...present.values()]);
    };
    // A lost socket shows in the bus's state, or as the error of `changes`.
    const fail = (error: unknown): void =>
      error instanceof ConnectionClosedError ? undefined : subscriber.error(error);

    subscriber.add(changes.subscribe({ next: ({ body }) => change(body), error: fail }));
    bus.daemon.ListNames().then(load).catch(fail);
  });
}

/**
 * Emits the list of running players at once, and again whenever a player starts or exits. A player is the same object
 * in every list until it exits.
 *
 * It starts no player, and waits for none. playerctld is left out, because it only passes calls on to another player.
 * After a reconnection, every player is listed anew.
 *
 * @example
 * for await (const list of players(bus)) console.log(list.map(({ name }) => name));
 */
export function players(bus: Bus): Stream<readonly MediaPlayer[]> {
  const changes = bus.signals({
    sender: 'org.freedesktop.DBus',
    interface: 'org.freedesktop.DBus',
    member: 'NameOwnerChanged',
    arg0Namespace: NAMESPACE,
  });
  return createStream(() =>
    merge(
      // Unlike the state, this errors when the connection is lost for good.
      changes.pipe(ignoreElements()),
      bus.state.pipe(
        switchMap((state) => (state === 'connected' ? lists(bus, changes) : state === 'closed' ? EMPTY : of([]))),
        distinctUntilChanged((before, after) => before.length === 0 && after.length === 0),
      ),
    ),
  );
}
