import { checkOptions } from '../../base/checks.js';
import type { Bus } from '../../index.js';
import { JobQueue } from './job-queue.js';
import { checkPermissions, type Job, JOB_CHECKS, type NetworkOptions, runJob } from './job.js';
import { checkChanges, type ProfileChanges, withChanges } from './profile-changes.js';
import { type Profile, profileOf, type RawSettings } from './profile.js';
import { checkProfileId, findProfile, permissionToModify, profileAt, type ProfileId } from './stored-profiles.js';

const updates = new JobQueue();

/**
 * Reads a profile, and writes what `change` makes of its settings. NetworkManager keeps the saved secrets if the new
 * settings have none. Without `toDisk`, a profile that is only in memory stays so.
 */
export function rewriteProfile(
  job: Job,
  id: ProfileId,
  change: (settings: RawSettings) => RawSettings,
  { toDisk = false } = {},
): Promise<Profile> {
  return updates.run(job, async () => {
    const { profile, settings } = await findProfile(job, id);
    const changed = change(settings);
    await checkPermissions(job, permissionToModify(settings));
    const object = profileAt(job, profile.path);
    await object.Update2(changed, toDisk ? ['to-disk'] : [], {});
    return profileOf(profile.path, await object.GetSettings());
  });
}

/**
 * Changes the given settings of a profile, and keeps its other settings and its secrets. Resolves with the changed
 * profile. An active connection goes on with the old settings until {@link activate} is called.
 *
 * A malformed value is a `MarshalError`. Settings that do not fit together, such as a gateway without an address, are a
 * `DBusError`. In both cases nothing changes. `dns` needs NetworkManager 1.42 or later. If another program changes the
 * profile between this function's read and its write, that program's change is lost.
 *
 * For other settings, use `SettingsConnection` at the profile's `path`. `GetSettings` returns `address-data`,
 * `route-data` and `dns-data` beside the older `addresses`, `routes` and `dns`. Delete the older keys before you call
 * `Update`, which prefers them.
 *
 * @example
 * await updateProfile(bus, 'Wired', { ipv4: { method: 'manual', addresses: ['192.168.1.5/24'], gateway: '192.168.1.1' } });
 */
export async function updateProfile(
  bus: Bus,
  profile: ProfileId,
  changes: ProfileChanges,
  options: NetworkOptions = {},
): Promise<Profile> {
  checkProfileId(profile);
  checkChanges(changes);
  checkOptions(options, JOB_CHECKS, 'updateProfile');
  return runJob(bus, options, undefined, (job) => rewriteProfile(job, profile, (old) => withChanges(old, changes)));
}
