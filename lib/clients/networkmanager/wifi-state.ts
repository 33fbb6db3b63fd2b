import { defer, filter, map, merge, type Observable, tap } from '../../base/rx.js';
import type { Bus, PropertiesOf } from '../../index.js';
import { Device } from './device-interfaces.js';
import { NetworkManagerError } from './error.js';
import { type Job, managerOf } from './job.js';
import { rootOf } from './manager-interfaces.js';
import { securityOf, type WifiSecurity } from './wifi-security.js';
import { AccessPoint, WirelessDevice } from './wireless-interfaces.js';

/** An access point that a device has found. */
export interface FoundAccessPoint {
  readonly ssid: Buffer;
  readonly strength: number;
  readonly security: WifiSecurity;
  readonly offersWpa3: boolean;
  readonly isActive: boolean;
  /** In seconds, on the clock of a device's `LastScan`. */
  readonly lastSeen: number;
}

export interface WifiDevice {
  readonly path: string;
  readonly general: PropertiesOf<typeof Device>;
  readonly wireless: PropertiesOf<typeof WirelessDevice>;
  readonly accessPoints: readonly FoundAccessPoint[];
}

interface Objects {
  general?: ReadonlyMap<string, WifiDevice['general']>;
  wireless?: ReadonlyMap<string, WifiDevice['wireless']>;
  accessPoints?: ReadonlyMap<string, PropertiesOf<typeof AccessPoint>>;
}

function devicesIn(objects: Objects): WifiDevice[] {
  return [...(objects.wireless ?? [])].flatMap(([path, wireless]) => {
    const general = objects.general?.get(path);
    if (general === undefined) return [];
    const accessPoints = wireless.AccessPoints.flatMap((pointPath) => {
      const point = objects.accessPoints?.get(pointPath);
      if (point?.Mode !== 'infra' || point.Ssid.every((byte) => byte === 0)) return [];
      const isActive = pointPath === wireless.ActiveAccessPoint && general.State === 'activated';
      // NetworkManager makes up an access point for a hotspot, and for a profile whose network it has not seen.
      if (point.LastSeen < 0 && (!isActive || wireless.Mode === 'ap')) return [];
      const { Ssid: ssid, Strength: strength, LastSeen: lastSeen } = point;
      const offersWpa3 = point.RsnFlags.has('key-mgmt-sae');
      return { ssid, strength, security: securityOf(point), offersWpa3, isActive, lastSeen };
    });
    return { path, general, wireless, accessPoints };
  });
}

/** Emits the Wi-Fi devices with the named access points that each has found, and again after each change. */
export function watchWifiDevices(bus: Bus, owner: string): Observable<WifiDevice[]> {
  return defer(() => {
    const [root, objects] = [rootOf(owner), {} as Objects];
    return merge(
      bus.managedObjects(root, Device).pipe(tap(({ current }) => (objects.general = current))),
      bus.managedObjects(root, WirelessDevice).pipe(tap(({ current }) => (objects.wireless = current))),
      bus.managedObjects(root, AccessPoint).pipe(tap(({ current }) => (objects.accessPoints = current))),
    ).pipe(
      filter(() => Boolean(objects.general && objects.wireless && objects.accessPoints)),
      map(() => devicesIn(objects)),
    );
  });
}

/** Whether a device can scan and connect. */
export const isReady = ({ general: { State } }: WifiDevice): boolean =>
  State !== 'unknown' && State !== 'unmanaged' && State !== 'unavailable';

/** Rejects if Wi-Fi is turned off. */
export async function checkRadio(job: Job): Promise<void> {
  const { WirelessHardwareEnabled, WirelessEnabled, NetworkingEnabled } = await managerOf(job).$getAll();
  if (!WirelessHardwareEnabled) throw new NetworkManagerError('radio-off', 'a hardware switch has turned Wi-Fi off');
  if (!WirelessEnabled) throw new NetworkManagerError('radio-off', 'Wi-Fi is turned off');
  if (!NetworkingEnabled) throw new NetworkManagerError('radio-off', 'all networking is turned off');
}
