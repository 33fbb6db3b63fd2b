import { firstValue } from '../shared/wait.js';
import { NetworkManagerError } from './error.js';
import type { Job } from './job.js';
import { checkRadio, watchWifiDevices, type WifiDevice } from './wifi-state.js';

/** It is well below the 25 seconds for which NetworkManager tries to associate, and during which the device scans. */
const RECENT_SECONDS = 15;

function hearsWpa3({ accessPoints, wireless }: WifiDevice, ssid: Buffer): boolean {
  const recently = Number(wireless.LastScan) / 1000 - RECENT_SECONDS;
  return accessPoints.some((point) => point.ssid.equals(ssid) && point.offersWpa3 && point.lastSeen >= recently);
}

/** Throws the error of a failed Wi-Fi activation, or a more exact one where NetworkManager's reason misleads. */
export async function throwWifiFailure(job: Job, ssid: Buffer, error: unknown): Promise<never> {
  if (!(error instanceof NetworkManagerError)) throw error;
  await checkRadio(job);
  if (error.reason !== 'not-found') throw error;
  // WPA3 checks the password before the association, and NetworkManager takes no association to mean no network.
  const devices = await firstValue(watchWifiDevices(job.bus, job.owner), job.calls);
  if (!devices.some((device) => hearsWpa3(device, ssid))) throw error;
  const message = `could not connect "${ssid.toString()}": the network is in range, and has refused the WPA3 password`;
  throw new NetworkManagerError('wrong-password', message);
}
