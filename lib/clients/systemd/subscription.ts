import { catchError, EMPTY, filter, map, type Observable, of, throwError } from '../../base/rx.js';
import { type Bus, ConnectionClosedError, createStream, DBusError, type Stream } from '../../index.js';
import { type Favour, holding, withEachOwner } from '../shared/owners.js';
import { Manager } from './manager-interface.js';
import { SYSTEMD } from './values.js';

const DEPARTURES = ['NoReply', 'ServiceUnknown', 'NameHasNoOwner'].map((name) => `org.freedesktop.DBus.Error.${name}`);

/** For each connection, the unique name under which we subscribed it, and have yet to undo that. */
const ours = new WeakMap<object, string>();

/** Whether an error is systemd's own of that name. */
export function isRefusal(error: unknown, name: string): boolean {
  return error instanceof DBusError && error.errorName === `${SYSTEMD}.${name}`;
}

/** Passes over the failure of a call whose manager or connection went, since the watch of the name tells of that. */
export function unlessDeparted(error: unknown): Observable<never> {
  const hasDeparted =
    error instanceof ConnectionClosedError || (error instanceof DBusError && DEPARTURES.includes(error.errorName));
  return hasDeparted ? EMPTY : throwError(() => error);
}

// A manager that has been re-executed has a new unique name and its old subscribers. So `AlreadySubscribed` can mean
// our own subscription, which we end, or one that the program made itself, which we leave.
function subscriptionTo(bus: Bus, owner: string): Favour {
  const manager = bus.proxy(Manager, { destination: owner });
  const { identity, uniqueName } = bus;
  return {
    key: 'Subscribe',
    async start() {
      try {
        await manager.Subscribe();
        ours.set(identity, uniqueName);
      } catch (error) {
        if (!isRefusal(error, 'AlreadySubscribed')) throw error;
      }
    },
    async stop() {
      if (ours.get(identity) !== uniqueName || bus.uniqueName !== uniqueName) return;
      await manager.Unsubscribe();
      ours.delete(identity);
    },
  };
}

/** Gives each manager's unique name once it sends us signals, and `undefined` while there is none. */
export function subscribedManagers(bus: Bus): Observable<string | undefined> {
  return withEachOwner(bus, SYSTEMD, (owner): Observable<string | undefined> => {
    if (owner === undefined) return of(undefined);
    return holding(bus, owner, subscriptionTo(bus, owner)).pipe(
      map(() => owner),
      catchError(unlessDeparted),
    );
  });
}

/**
 * Keeps systemd sending its signals while this stream has a subscriber, and emits each time `Subscribe` has taken
 * effect. Use it while you use the signals or watches of a proxy. It shares one reference-counted `Subscribe` with the
 * other functions of this entry point; a direct call of `Manager`'s `Subscribe` is not counted.
 */
export function subscription(bus: Bus): Stream<void> {
  return createStream(() =>
    subscribedManagers(bus).pipe(
      filter(Boolean),
      map(() => undefined),
    ),
  );
}
