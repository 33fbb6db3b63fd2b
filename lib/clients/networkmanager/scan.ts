import { DBusError } from '../../index.js';
import { checkPermissions, isDenied, type Job } from './job.js';
import type { WifiDevice } from './wifi-state.js';
import { WirelessDevice } from './wireless-interfaces.js';

/**
 * Asks devices for a scan, which probes for `hiddenSsid` if that is given. Only a missing permission is an error, since
 * NetworkManager refuses a scan while a device is busy, or too soon after the last one.
 */
export async function requestScans(job: Job, devices: readonly WifiDevice[], hiddenSsid?: Buffer): Promise<void> {
  await checkPermissions(job, 'wifi.scan');
  const request = async ({ path }: WifiDevice): Promise<void> => {
    const device = job.bus.proxy(WirelessDevice, { destination: job.owner, path }).$with(job.calls);
    try {
      await device.RequestScan(hiddenSsid ? { ssids: [hiddenSsid] } : {});
    } catch (error) {
      if (!(error instanceof DBusError) || isDenied(error)) throw error;
    }
  };
  await Promise.all(devices.map(request));
}
