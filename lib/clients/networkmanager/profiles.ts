import { filter, map, merge, Observable, switchMap, tap } from '../../base/rx.js';
import { type Bus, createStream, type Stream } from '../../index.js';
import { fromAsync, skipRepeats } from '../shared/observables.js';
import { SettingsConnection } from './connection-interfaces.js';
import { destination, rootOf } from './manager-interfaces.js';
import type { Profile } from './profile.js';
import { readProfile, type StoredProfile } from './stored-profiles.js';

/** Emits the profiles of one process of NetworkManager. After a change, it reads only the profile that changed. */
export function watchProfiles(bus: Bus, owner: string): Observable<StoredProfile[]> {
  return new Observable((subscriber) => {
    const controller = new AbortController();
    const job = { bus, owner, calls: { signal: controller.signal, timeout: Infinity } };
    const reads = new Map<string, Promise<StoredProfile | undefined>>();
    const read = (path: string): Promise<StoredProfile | undefined> => {
      const reading = reads.get(path) ?? readProfile(job, path);
      reads.set(path, reading);
      return reading;
    };
    let objects: ReadonlyMap<string, unknown> | undefined;
    const updates = bus
      .signals({ sender: owner, interface: SettingsConnection.name, member: 'Updated' })
      .pipe(tap(({ path = '' }) => reads.delete(path)));
    const tree = bus.managedObjects(rootOf(owner), SettingsConnection).pipe(
      tap((event) => {
        objects = event.current;
        if (event.type === 'snapshot') reads.clear();
        else reads.delete(event.path);
      }),
    );
    subscriber.add(() => controller.abort());
    return merge(updates, tree)
      .pipe(
        filter(() => objects !== undefined),
        switchMap(() => fromAsync(() => Promise.all(Array.from(objects?.keys() ?? [], read)))),
        map((all) => all.filter((stored) => stored !== undefined)),
      )
      .subscribe(subscriber);
  });
}

const byName = (a: Profile, b: Profile): number => a.name.localeCompare(b.name) || a.uuid.localeCompare(b.uuid);

/**
 * Emits the list of profiles by name, and again after each change. Emits `undefined` while NetworkManager is not
 * running.
 *
 * While `connectWifi` runs, the list also has its temporary profile.
 *
 * @example
 * for await (const list of profiles(bus)) console.log(list?.map(({ name }) => name));
 */
export function profiles(bus: Bus): Stream<readonly Profile[] | undefined> {
  const listsOf = (owner: string): Observable<Profile[]> =>
    watchProfiles(bus, owner).pipe(map((all) => all.map(({ profile }) => profile).sort(byName)));
  return createStream(() => bus.followService(destination, listsOf).pipe(skipRepeats()));
}
