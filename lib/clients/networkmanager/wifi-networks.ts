import { checkOptions, is } from '../../base/checks.js';
import { type Report, reporter } from '../../base/report.js';
import {
  defer,
  distinctUntilChanged,
  filter,
  ignoreElements,
  map,
  merge,
  type Observable,
  share,
  switchMap,
  tap,
} from '../../base/rx.js';
import { isServiceUnavailable } from '../../base/service-errors.js';
import { type Bus, createStream, type Stream } from '../../index.js';
import { afterDelay, fromAsync, skipRepeats } from '../shared/observables.js';
import { firstValue } from '../shared/wait.js';
import { destination } from './manager-interfaces.js';
import { watchProfiles } from './profiles.js';
import { requestScans } from './scan.js';
import type { StoredProfile } from './stored-profiles.js';
import { credentialsFor, securityOfProfile, type WifiSecurity } from './wifi-security.js';
import { isReady, watchWifiDevices, type WifiDevice } from './wifi-state.js';

/** A Wi-Fi network in range, at one moment. It stands for all its access points. */
export interface WifiNetwork {
  /** The name as text. Bytes that are not UTF-8 become U+FFFD. */
  readonly ssid: string;
  /** The exact name, which {@link connectWifi} takes as `ssid`. */
  readonly ssidBytes: Buffer;
  /** The signal of the strongest access point, from 0 to 100. */
  readonly strength: number;
  /** The security of the strongest access point. */
  readonly security: WifiSecurity;
  /** Whether there is a profile for the network. */
  readonly saved: boolean;
  /** Whether a device is connected to the network. */
  readonly active: boolean;
}

/** The options of {@link wifiNetworks}. */
export interface WifiNetworksOptions {
  /** Receives the error if scans are not permitted. The list goes on, from the scans that NetworkManager makes itself. */
  readonly onError?: ((error: unknown) => unknown) | undefined;
}

const SCAN_INTERVAL = 15_000;

/** Whether a profile is a lasting one that joins the network of this name. With `security`, it must suit that too. */
export function isSavedFor(stored: StoredProfile, ssid: Buffer, security?: WifiSecurity): boolean {
  const { wifi } = stored.profile;
  if (stored.isVolatile || wifi?.mode !== 'infrastructure' || !wifi.ssidBytes.equals(ssid)) return false;
  return security === undefined || credentialsFor(security) === credentialsFor(securityOfProfile(stored.settings));
}

function networksOf(devices: readonly WifiDevice[], profiles: readonly StoredProfile[]): WifiNetwork[] {
  const points = devices.flatMap(({ accessPoints }) => accessPoints);
  points.sort((a, b) => b.strength - a.strength || a.ssid.compare(b.ssid) || a.security.localeCompare(b.security));
  const networks = new Map<string, WifiNetwork>();
  for (const { ssid, strength, security, isActive } of points) {
    const key = `${credentialsFor(security)} ${ssid.toString('hex')}`;
    const network = networks.get(key) ?? {
      ssid: ssid.toString(),
      ssidBytes: Buffer.from(ssid),
      strength,
      security,
      saved: profiles.some((stored) => isSavedFor(stored, ssid, security)),
      active: false,
    };
    networks.set(key, isActive ? { ...network, active: true } : network);
  }
  return [...networks.values()];
}

/** Asks for a scan now, and again after each interval, until that fails. */
function keepScanning(bus: Bus, owner: string, devices: readonly WifiDevice[], report: Report): Observable<unknown> {
  return fromAsync(async (calls) => {
    try {
      while (devices.length > 0) {
        await requestScans({ bus, owner, calls }, devices);
        await firstValue(afterDelay(SCAN_INTERVAL), calls);
      }
    } catch (error) {
      if (!calls.signal.aborted && !isServiceUnavailable(error)) report(error);
    }
  });
}

function watchNetworks(bus: Bus, owner: string, report: Report): Observable<WifiNetwork[]> {
  return defer(() => {
    const latest: { devices?: WifiDevice[]; profiles?: StoredProfile[] } = {};
    const devices = watchWifiDevices(bus, owner).pipe(share());
    const scans = devices.pipe(
      map((all) => all.filter(isReady)),
      distinctUntilChanged<WifiDevice[], string>(Object.is, (ready) => ready.map(({ path }) => path).join()),
      switchMap((ready) => keepScanning(bus, owner, ready, report)),
      ignoreElements(),
    );
    return merge(
      scans,
      devices.pipe(tap((all) => (latest.devices = all))),
      watchProfiles(bus, owner).pipe(tap((all) => (latest.profiles = all))),
    ).pipe(
      map(() => latest.devices && latest.profiles && networksOf(latest.devices, latest.profiles)),
      filter((networks) => networks !== undefined),
    );
  });
}

/**
 * Emits the Wi-Fi networks in range, strongest first, and again after each change. It asks for scans while it has
 * subscribers. Emits `undefined` while NetworkManager is not running.
 *
 * The first list has what NetworkManager knows already. Access points with the same name are one entry, unless they
 * need different credentials. A hidden network is listed only once NetworkManager has learnt its name. Without a Wi-Fi
 * device, or with the radio off, the list is empty.
 *
 * @example
 * for await (const list of wifiNetworks(bus)) console.table(list, ['ssid', 'strength', 'security']);
 */
export function wifiNetworks(bus: Bus, options: WifiNetworksOptions = {}): Stream<readonly WifiNetwork[] | undefined> {
  checkOptions(options, { onError: is.function }, 'wifiNetworks');
  const report = reporter('wifiNetworks cannot ask for scans', options.onError);
  return createStream(() =>
    bus.followService(destination, (owner) => watchNetworks(bus, owner, report)).pipe(skipRepeats()),
  );
}
