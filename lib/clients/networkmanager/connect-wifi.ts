import { randomUUID } from 'node:crypto';
import { isUint8Array } from 'node:util/types';
import { type Check, checkOptions, is, required } from '../../base/checks.js';
import { withTimeout } from '../../base/timeout.js';
import { type Bus, DBusError, Variant } from '../../index.js';
import { NetworkManagerError } from './error.js';
import { findNetwork, type Target } from './find-network.js';
import { JobQueue } from './job-queue.js';
import { ACTIVATION_TIMEOUT, checkPermissions, type Job, JOB_CHECKS, type NetworkOptions, runJob } from './job.js';
import { withChanges } from './profile-changes.js';
import { plainSettings, type Profile, type RawSettings, WIFI, WIFI_SECURITY } from './profile.js';
import { permissionToModify, profileAt, readProfiles, type StoredProfile } from './stored-profiles.js';
import { rewriteProfile } from './update-profile.js';
import { WifiAttempt } from './wifi-attempt.js';
import {
  checkPassword,
  checkPasswordType,
  isPasswordless,
  isPersonal,
  KEY_MANAGEMENT,
  securityOfProfile,
  type WifiSecurity,
} from './wifi-security.js';

/** The options of {@link connectWifi}. The default timeout is two minutes. */
export interface ConnectWifiOptions extends NetworkOptions {
  /** The network's name, as text or as bytes. */
  readonly ssid: string | Uint8Array;
  /** Leave it out for an open network, or to use the saved password. */
  readonly password?: string | undefined;
  /** Probes for a network that does not announce its name. */
  readonly hidden?: boolean | undefined;
  /**
   * The interface to use, such as `'wlan0'`. By default it is one that has found the network.
   *
   * If you give it, a new profile is tied to that interface.
   */
  readonly device?: string | undefined;
}

const SSID: Check = {
  expected: 'a string or a Uint8Array of 1 to 32 bytes',
  accepts(value) {
    const length = typeof value === 'string' || isUint8Array(value) ? Buffer.byteLength(value) : 0;
    return length >= 1 && length <= 32;
  },
};

const CHECKS = { ssid: required(SSID), password: is.checkedLater, hidden: is.boolean, device: is.text, ...JOB_CHECKS };

/** How long a rejection waits for NetworkManager to undo the attempt. */
const UNDO_TIMEOUT = 5000;

const attempts = new JobQueue();

const text = (value: string): Variant => new Variant('s', value);

/** Refuses a network that cannot be joined with what the caller has given. */
function checkCredentials(name: string, { security, saved }: Target, password: string | undefined): void {
  if (password === undefined && (saved !== undefined || isPasswordless(security))) return;
  // Joining would let anybody's open access point stand in for a protected one.
  if (isPasswordless(security))
    throw new NetworkManagerError('invalid-password', `the network "${name}" has no password, but one was given`);
  if (!isPersonal(security))
    throw new NetworkManagerError('unsupported-security', `the ${security} network "${name}" needs a saved profile`);
  if (password === undefined)
    throw new NetworkManagerError('password-required', `the network "${name}" needs a password`);
  checkPassword(password, KEY_MANAGEMENT[security]);
}

/** Whether the saved profile has this password, and a key management that the network takes. */
async function isUpToDate(job: Job, saved: StoredProfile, security: WifiSecurity, password: string): Promise<boolean> {
  if (KEY_MANAGEMENT[security] !== KEY_MANAGEMENT[securityOfProfile(saved.settings)]) return false;
  // Reading a secret needs the same permission as changing it.
  await checkPermissions(job, permissionToModify(saved.settings));
  try {
    const secrets = await profileAt(job, saved.profile.path).GetSecrets(WIFI_SECURITY);
    return plainSettings(secrets)[WIFI_SECURITY]?.psk === password;
  } catch (error) {
    if (error instanceof DBusError) return false;
    throw error;
  }
}

/** Tries the settings in a profile of their own, and saves them once they have worked. */
async function tryAndSave(
  job: Job,
  attempt: WifiAttempt,
  { security, saved }: Target,
  { ssid, password, hidden, device }: ConnectWifiOptions & { ssid: Buffer },
): Promise<Profile> {
  const keyManagement = KEY_MANAGEMENT[security];
  const withCredentials = (settings: RawSettings): RawSettings => {
    const section = keyManagement && {
      [WIFI_SECURITY]: { ...settings[WIFI_SECURITY], 'key-mgmt': text(keyManagement) },
    };
    return withChanges({ ...settings, ...section }, { wifi: { hidden, password } });
  };
  // A copy of the saved profile has what the network may need, such as a static address.
  const base = saved?.settings ?? { connection: { type: text(WIFI) }, [WIFI]: { ssid: new Variant('ay', ssid) } };
  const uuid = randomUUID();
  await checkPermissions(job, 'network-control', permissionToModify(base));
  await attempt.tryOut(withCredentials({ ...base, connection: { ...base['connection'], uuid: text(uuid) } }));
  if (saved === undefined) {
    // NetworkManager has tied the profile to the device, and has marked it as hidden if it had not seen the network.
    const changes = { device: device ?? null, wifi: { hidden: hidden ?? false, password } };
    return rewriteProfile(job, { uuid }, (settings) => withChanges(settings, changes), { toDisk: true });
  }
  const profile = await rewriteProfile(job, saved.profile, withCredentials);
  await attempt.activate(profile);
  return profile;
}

async function join(job: Job, options: ConnectWifiOptions & { ssid: Buffer }): Promise<Profile> {
  const { ssid, password, hidden, device } = options;
  const query = { ssid, hasPassword: password !== undefined, hidden, device };
  const target = await findNetwork(job, query, await readProfiles(job));
  const { security, saved } = target;
  checkCredentials(ssid.toString(), target, password);
  const attempt = new WifiAttempt(job, target.device.path, ssid);
  if (saved === undefined || (password !== undefined && !(await isUpToDate(job, saved, security, password))))
    return attempt.run(() => tryAndSave(job, attempt, target, options));
  await checkPermissions(job, 'network-control');
  return attempt.run(async () => {
    await attempt.activate(saved.profile);
    if (hidden === undefined || hidden === saved.profile.wifi?.hidden) return saved.profile;
    return rewriteProfile(job, saved.profile, (settings) => withChanges(settings, { wifi: { hidden } }));
  });
}

/**
 * Joins a Wi-Fi network, and resolves with its saved profile once the connection is activated. A failure is a
 * {@link NetworkManagerError} with a `reason`. An attempt that fails or is aborted leaves no profile, changes no saved
 * password, and returns the device to the connection that it had.
 *
 * It scans first if the network is not listed. Calls on one connection run one after the other. Closing the bus undoes
 * an attempt too. The promise rejects without waiting for the old connection to be up. If the attempt uses a saved
 * profile as it is, and the device had no connection before, an abort ends only the wait, since deactivating the
 * profile would stop NetworkManager from connecting it automatically.
 *
 * If the device is connected with that profile and password already, nothing happens. If a saved network has a new
 * password, the profile keeps its UUID and its other settings. The device then connects twice: once to try the
 * password, and once with the saved profile. NetworkManager stores the password, even if a desktop's keyring had the
 * old one.
 *
 * With `password`, an open access point of the same name is never joined. Without `password`, an open one is joined if
 * no saved network of that name is in range. A device that is a hotspot cannot scan. If it has not found the network
 * earlier, WPA2 is tried when there is a password, and an open network when there is none.
 *
 * @example
 * await connectWifi(bus, { ssid: 'Home', password });
 */
export async function connectWifi(bus: Bus, options: ConnectWifiOptions): Promise<Profile> {
  checkOptions(options, CHECKS, 'connectWifi');
  checkPasswordType(options.password, 'connectWifi.password');
  const request = { ...options, ssid: Buffer.from(options.ssid) };
  let joining: Promise<Profile> | undefined;
  try {
    return await runJob(bus, options, ACTIVATION_TIMEOUT, (job) =>
      attempts.run(job, () => (joining = join(job, request))),
    );
  } catch (error) {
    // After an abort or a timeout, the attempt is still being undone.
    const limits = { timeout: UNDO_TIMEOUT, signal: undefined };
    if (joining !== undefined) await withTimeout(joining, limits, () => new Error()).catch(() => undefined);
    throw error;
  }
}
