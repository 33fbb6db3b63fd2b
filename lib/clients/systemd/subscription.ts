import { filter, map, type Observable, of, switchMap } from '../../base/rx.js';
import { type Bus, createStream, type Stream } from '../../index.js';
import { refCounted, type StartStop } from '../shared/ref-counted.js';
import { followManager, isSystemdError, managerAt } from './follow-manager.js';

/** For each connection, the unique name that it had when our `Subscribe` succeeded, until our `Unsubscribe`. */
const subscribedNames = new WeakMap<object, string>();

// A manager that has been re-executed has a new unique name and its old subscribers. So `AlreadySubscribed` can mean
// our own subscription, which we end, or one that the program made itself, which we leave.
function subscribeCalls(bus: Bus, owner: string): StartStop {
  const manager = managerAt(bus, owner);
  const { identity, uniqueName } = bus;
  return {
    key: 'Subscribe',
    async start() {
      try {
        await manager.Subscribe();
        subscribedNames.set(identity, uniqueName);
      } catch (error) {
        if (!isSystemdError(error, 'AlreadySubscribed')) throw error;
      }
    },
    async stop() {
      if (subscribedNames.get(identity) !== uniqueName || bus.uniqueName !== uniqueName) return;
      await manager.Unsubscribe();
      subscribedNames.delete(identity);
    },
  };
}

/** Like `followManager`, but runs `each` only once the manager sends us its signals. */
export function whileSubscribed<T>(bus: Bus, each: (owner: string) => Observable<T>): Observable<T | undefined> {
  return followManager(bus, (owner) =>
    refCounted(bus, owner, subscribeCalls(bus, owner)).pipe(switchMap(() => each(owner))),
  );
}

/**
 * Keeps systemd sending its signals while this stream has a subscriber, and emits each time `Subscribe` has taken
 * effect. Use it while you use the signals or watches of a proxy. It shares one reference-counted `Subscribe` with the
 * other functions of this entry point; a direct call of `Manager`'s `Subscribe` is not counted.
 *
 * It leaves such a direct subscription in place.
 */
export function subscription(bus: Bus): Stream<void> {
  return createStream(() =>
    whileSubscribed(bus, of).pipe(
      filter(Boolean),
      map(() => undefined),
    ),
  );
}
