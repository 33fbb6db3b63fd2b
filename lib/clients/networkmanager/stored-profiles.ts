import { type Check, checkValue } from '../../base/checks.js';
import { isUnknownMember } from '../../base/service-errors.js';
import type { ProxyOf } from '../../index.js';
import { SettingsConnection } from './connection-interfaces.js';
import { NetworkManagerError } from './error.js';
import { isDenied, type Job } from './job.js';
import { rootOf } from './manager-interfaces.js';
import { plainSettings, type Profile, profileOf, type RawSettings } from './profile.js';

/** A profile, with all its settings but the secrets. */
export interface StoredProfile {
  readonly profile: Profile;
  readonly settings: RawSettings;
  /** Whether NetworkManager deletes the profile when it is deactivated, as it does for an attempt of `connectWifi`. */
  readonly isVolatile: boolean;
}

export const profileAt = ({ bus, owner, calls }: Job, path: string): ProxyOf<typeof SettingsConnection> =>
  bus.proxy(SettingsConnection, { destination: owner, path }).$with(calls);

/** Resolves with `undefined` for a profile that has just been deleted, or that belongs to another user. */
export async function readProfile(job: Job, path: string): Promise<StoredProfile | undefined> {
  const object = profileAt(job, path);
  try {
    const [settings, flags] = await Promise.all([object.GetSettings(), object.$properties.Flags.get()]);
    return { profile: profileOf(path, settings), settings, isVolatile: flags.has('volatile') };
  } catch (error) {
    if (isUnknownMember(error) || isDenied(error)) return undefined;
    throw error;
  }
}

export async function readProfiles(job: Job): Promise<StoredProfile[]> {
  const objects = await job.bus.getManagedObjects(rootOf(job.owner), SettingsConnection, job.calls);
  const all = await Promise.all(Array.from(objects.keys(), (path) => readProfile(job, path)));
  return all.filter((stored) => stored !== undefined);
}

/** A profile from {@link profiles}, or a profile's UUID or name. */
export type ProfileId = string | Pick<Profile, 'uuid'>;

const PROFILE_ID: Check = {
  expected: 'a profile, or its UUID or name',
  accepts: (value) => typeof value === 'string' || typeof (value as Partial<Profile> | null)?.uuid === 'string',
};

export const checkProfileId = (id: ProfileId): ProfileId => checkValue(id, PROFILE_ID, 'profile');

export async function findProfile(job: Job, id: ProfileId): Promise<StoredProfile> {
  const all = await readProfiles(job);
  const text = typeof id === 'string' ? id : id.uuid;
  const byUuid = all.find(({ profile }) => profile.uuid === text);
  const matches = byUuid ? [byUuid] : all.filter(({ profile }) => profile.name === id);
  const [match] = matches;
  if (match === undefined) throw new NetworkManagerError('no-profile', `there is no profile "${text}"`);
  if (matches.length === 1) return match;
  const uuids = matches.map(({ profile }) => profile.uuid).join(', ');
  throw new NetworkManagerError(
    'no-profile',
    `several profiles are named "${text}", so give one of the UUIDs ${uuids}`,
  );
}

/** A profile that is only for one user needs a lesser permission than one for everybody. */
export const permissionToModify = (settings: RawSettings): `settings.modify.${'own' | 'system'}` =>
  plainSettings(settings).connection.permissions?.length === 1 ? 'settings.modify.own' : 'settings.modify.system';
