import { checkOptions, is } from '../../base/checks.js';
import type { Bus } from '../../index.js';
import { awaitActivation, isDeviceUnsuitable } from './activation.js';
import { NetworkManagerError } from './error.js';
import { ACTIVATION_TIMEOUT, checkPermissions, JOB_CHECKS, managerOf, type NetworkOptions, runJob } from './job.js';
import { checkProfileId, findProfile, type ProfileId } from './stored-profiles.js';
import { throwWifiFailure } from './wifi-failure.js';

/** The options of {@link activate}. The default timeout is two minutes. */
export interface ActivateOptions extends NetworkOptions {
  /** The interface to use, such as `'eth0'`. By default NetworkManager chooses. */
  readonly device?: string | undefined;
}

/**
 * Activates a profile of any kind, as `nmcli connection up` does, and resolves once it is activated. A profile that is
 * active already is activated again, which applies its changes. An abort or a timeout ends only the wait.
 *
 * @example
 * await activate(bus, 'Office VPN');
 */
export async function activate(bus: Bus, profile: ProfileId, options: ActivateOptions = {}): Promise<void> {
  checkProfileId(profile);
  checkOptions(options, { device: is.text, ...JOB_CHECKS }, 'activate');
  await runJob(bus, options, ACTIVATION_TIMEOUT, async (job) => {
    const { path, name, wifi } = (await findProfile(job, profile)).profile;
    await checkPermissions(job, 'network-control');
    const manager = managerOf(job);
    try {
      const device = options.device === undefined ? '/' : await manager.GetDeviceByIpIface(options.device);
      await awaitActivation(job, name, () => manager.ActivateConnection(path, device, '/'));
    } catch (error) {
      const place = options.device === undefined ? '' : ` on ${options.device}`;
      const failure = isDeviceUnsuitable(error)
        ? new NetworkManagerError('no-device', `could not connect "${name}"${place}: ${error.message}`, {
            cause: error,
          })
        : error;
      if (wifi === undefined) throw failure;
      await throwWifiFailure(job, wifi.ssidBytes, failure);
    }
  });
}
