import { filter, map, merge, tap } from '../../base/rx.js';
import { afterDelay } from '../shared/observables.js';
import { firstValue } from '../shared/wait.js';
import { NetworkManagerError } from './error.js';
import type { Job } from './job.js';
import { requestScans } from './scan.js';
import type { StoredProfile } from './stored-profiles.js';
import { isSavedFor } from './wifi-networks.js';
import { isPasswordless, isPersonal, securityOfProfile, type WifiSecurity } from './wifi-security.js';
import { checkRadio, isReady, watchWifiDevices, type WifiDevice } from './wifi-state.js';

/** The network that `connectWifi` is asked for. */
export interface NetworkQuery {
  readonly ssid: Buffer;
  readonly hasPassword: boolean;
  readonly hidden: boolean | undefined;
  readonly device: string | undefined;
}

/** How to join that network. */
export interface Target {
  readonly device: WifiDevice;
  readonly security: WifiSecurity;
  readonly saved: StoredProfile | undefined;
}

/** How long a device may take to become ready after its radio is turned on, or to finish a scan. */
const DEVICE_TIMEOUT = 20_000;

/** The first scan may have begun before our request, and then has not probed for a hidden network. */
const SCANS = 2;

/** Resolves with the devices that the query allows, once `test` accepts them or the time is up. */
function awaitDevices(job: Job, query: NetworkQuery, test: (devices: WifiDevice[]) => boolean): Promise<WifiDevice[]> {
  let latest: WifiDevice[] | undefined;
  let isLate = false;
  const accepted = watchWifiDevices(job.bus, job.owner).pipe(
    map((all) => all.filter(({ general }) => query.device === undefined || general.Interface === query.device)),
    tap((devices) => (latest = devices)),
    filter((devices) => isLate || test(devices)),
  );
  const late = afterDelay(DEVICE_TIMEOUT).pipe(
    tap(() => (isLate = true)),
    map(() => latest),
    filter((devices) => devices !== undefined),
  );
  return firstValue(merge(accepted, late), job.calls);
}

async function readyDevices(job: Job, query: NetworkQuery): Promise<WifiDevice[]> {
  const noDevice = query.device === undefined ? 'no Wi-Fi device' : `no Wi-Fi device "${query.device}"`;
  let devices = await awaitDevices(job, query, () => true);
  if (devices.length === 0) throw new NetworkManagerError('no-device', `there is ${noDevice}`);
  await checkRadio(job);
  const isStarting = (all: WifiDevice[]): boolean =>
    !all.some(isReady) && all.some(({ general }) => general.State === 'unavailable');
  if (isStarting(devices)) devices = await awaitDevices(job, query, (all) => !isStarting(all));
  if (devices.some(isReady)) return devices.filter(isReady);
  const states = devices.map(({ general }) => `${general.Interface} is ${general.State}`).join(', ');
  throw new NetworkManagerError('no-device', `NetworkManager can use ${noDevice}: ${states}`);
}

/** Returns the first of the items that rank highest. An earlier number of a rank outweighs all later ones. */
function best<T>(items: readonly T[], rankOf: (item: T) => (number | boolean)[]): T | undefined {
  const compare = (a: T, b: T): number => {
    const other = rankOf(a);
    return rankOf(b).reduce<number>((order, value, index) => order || Number(value) - Number(other[index]), 0);
  };
  return items.toSorted(compare)[0];
}

/** Of several profiles for a network, chooses the one that was used last. */
function savedOn(device: WifiDevice, profiles: readonly StoredProfile[]): StoredProfile | undefined {
  const { Interface, AvailableConnections } = device.general;
  return best(
    profiles.filter(({ profile }) => (profile.device ?? Interface) === Interface),
    ({ profile, settings }) => [
      AvailableConnections.includes(profile.path),
      Number(settings['connection']?.['timestamp']?.value ?? 0),
    ],
  );
}

const isForWpa3 = (saved: StoredProfile | undefined): boolean =>
  saved !== undefined && securityOfProfile(saved.settings) === 'wpa3';

function chooseTarget(query: NetworkQuery, devices: WifiDevice[], profiles: StoredProfile[]): Target | undefined {
  const choices = devices.flatMap((device) =>
    device.accessPoints
      .filter(({ ssid }) => ssid.equals(query.ssid))
      .map((point) => {
        const suitable = profiles.filter((stored) => isSavedFor(stored, query.ssid, point.security));
        const saved = savedOn(device, suitable);
        // A profile that insists on WPA3 goes on doing so where WPA2 is offered too.
        return { ...point, device, saved, security: point.offersWpa3 && isForWpa3(saved) ? 'wpa3' : point.security };
      }),
  );
  return best(choices, ({ security, saved, isActive, strength }) => [
    query.hasPassword ? isPersonal(security) : saved !== undefined || isPasswordless(security),
    isActive,
    saved !== undefined,
    // Otherwise WPA2 comes first: some devices cannot do WPA3, and the others use it with a profile for WPA2 as well.
    (security === 'wpa3') === isForWpa3(saved),
    strength,
  ]);
}

/** A device cannot scan while it is a hotspot, so the security comes from the saved profile or from the query. */
function guessTarget(query: NetworkQuery, device: WifiDevice, profiles: StoredProfile[]): Target {
  const suitable = profiles.filter((stored) => isSavedFor(stored, query.ssid, query.hasPassword ? 'wpa2' : undefined));
  const saved = savedOn(device, suitable);
  if (saved !== undefined) return { device, saved, security: securityOfProfile(saved.settings) };
  return { device, saved, security: query.hasPassword ? 'wpa2' : 'open' };
}

const isHotspot = ({ wireless }: WifiDevice): boolean => wireless.Mode === 'ap';

/** Chooses the device, the security and the saved profile for a network. Scans if no device has found the network. */
export async function findNetwork(job: Job, query: NetworkQuery, profiles: StoredProfile[]): Promise<Target> {
  const isHidden = query.hidden ?? profiles.some((each) => isSavedFor(each, query.ssid) && each.profile.wifi?.hidden);
  const choose = (devices: WifiDevice[]): Target | undefined => chooseTarget(query, devices.filter(isReady), profiles);
  let devices = await readyDevices(job, query);
  for (let scan = 0; scan < SCANS && !choose(devices); scan++) {
    const scanners = devices.filter((device) => isReady(device) && !isHotspot(device));
    if (scanners.length === 0) break;
    const isPending = ({ path, wireless }: WifiDevice): boolean =>
      scanners.some((before) => before.path === path && before.wireless.LastScan === wireless.LastScan);
    await requestScans(job, scanners, isHidden ? query.ssid : undefined);
    devices = await awaitDevices(job, query, (all) => Boolean(choose(all)) || !all.filter(isReady).some(isPending));
  }
  const hotspot = devices.find(isHotspot);
  const target = choose(devices) ?? (hotspot && guessTarget(query, hotspot, profiles));
  if (target !== undefined) return target;
  await checkRadio(job);
  const advice = isHidden ? '' : ' (a network that hides its name needs the option hidden: true)';
  throw new NetworkManagerError('not-found', `the network "${query.ssid.toString()}" is not in range${advice}`);
}
