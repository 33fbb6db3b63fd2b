import { reporter } from '../../base/report.js';
import { isServiceUnavailable } from '../../base/service-errors.js';
import { addCleanup, type Cleanup } from '../shared/cleanup.js';
import { awaitActivation, isDeviceUnsuitable } from './activation.js';
import { ActiveConnection } from './connection-interfaces.js';
import { Device } from './device-interfaces.js';
import { NetworkManagerError } from './error.js';
import { type Job, managerOf } from './job.js';
import type { Profile, RawSettings } from './profile.js';
import { profileAt, readProfile } from './stored-profiles.js';
import { throwWifiFailure } from './wifi-failure.js';

/** What one `connectWifi` does to a device, and how to undo that. */
export class WifiAttempt {
  readonly #job: Job;
  /** For the calls that outlast an abort: those that undo, and those whose reply says what there is to undo. */
  readonly #lastingJob: Job;
  readonly #device: string;
  readonly #ssid: Buffer;
  /** The profile that the device had before. */
  #previous: { path: string; isActivated: boolean } | undefined;
  #trialProfile: string | undefined;
  #adding: Promise<unknown> | undefined;
  #cleanup: Cleanup | undefined;

  constructor(job: Job, device: string, ssid: Buffer) {
    this.#job = job;
    this.#lastingJob = { ...job, calls: { ...job.calls, signal: new AbortController().signal } };
    this.#device = device;
    this.#ssid = ssid;
  }

  /** Runs `work`, which calls the other methods. If it fails, deletes the trial profile and restores the connection. */
  async run<T>(work: () => Promise<T>): Promise<T> {
    await this.#readPrevious();
    try {
      return await work();
    } catch (error) {
      // The device now does what somebody else has asked for.
      if (error instanceof NetworkManagerError && error.reason === 'interrupted') this.#previous = undefined;
      await this.#cleanup?.run();
      return await throwWifiFailure(this.#job, this.#ssid, error);
    } finally {
      this.#cleanup?.cancel();
    }
  }

  /** Activates a saved profile, unless the device is connected with that already. */
  async activate({ path }: Profile): Promise<void> {
    if (this.#cleanup === undefined && this.#previous?.path === path && this.#previous.isActivated) return;
    await this.#await(() => managerOf(this.#job).ActivateConnection(path, this.#device, '/'));
  }

  /**
   * Activates settings as a volatile profile. That is not written to disk, and NetworkManager deletes it when it is
   * deactivated, even if this process has died.
   */
  async tryOut(settings: RawSettings): Promise<void> {
    await this.#await(async () => {
      const manager = managerOf(this.#lastingJob);
      const adding = manager.AddAndActivateConnection2(settings, this.#device, '/', { persist: 'volatile' });
      this.#adding = adding.then(({ path }) => (this.#trialProfile = path)).catch(() => undefined);
      return (await adding).activeConnection;
    });
  }

  #await(start: () => Promise<string>): Promise<void> {
    return awaitActivation(this.#job, this.#ssid.toString(), () => {
      this.#cleanup ??= addCleanup(this.#job.bus, () => this.#undo());
      return start();
    });
  }

  async #readPrevious(): Promise<void> {
    const { bus, owner, calls } = this.#job;
    const device = bus.proxy(Device, { destination: owner, path: this.#device }).$with(calls);
    const path = await device.$properties.ActiveConnection.get();
    if (path === '/') return;
    const reading = bus.proxy(ActiveConnection, { destination: owner, path }).$with(calls).$getAll();
    // The connection may have ended meanwhile.
    const active = await reading.catch(() => undefined);
    if (active?.State === 'activated' || active?.State === 'activating')
      this.#previous = { path: active.Connection, isActivated: active.State === 'activated' };
  }

  /** If the trial profile is known, the calls are sent synchronously, because a bus that is closing does not wait. */
  async #undo(): Promise<void> {
    if (this.#adding !== undefined && this.#trialProfile === undefined) {
      await this.#adding;
      // NetworkManager has refused the settings, and the device is as it was.
      if ((this.#trialProfile as string | undefined) === undefined) return;
    }
    const warn = (error: unknown): void => {
      if (!isServiceUnavailable(error)) reporter('connectWifi could not undo its attempt', undefined)(error);
    };
    await Promise.all([this.#restorePrevious().catch(warn), this.#deleteTrialProfile().catch(warn)]);
  }

  async #restorePrevious(): Promise<void> {
    if (this.#previous === undefined) return;
    try {
      await managerOf(this.#lastingJob).ActivateConnection(this.#previous.path, this.#device, '/');
    } catch (error) {
      if (!isDeviceUnsuitable(error)) throw error;
    }
  }

  async #deleteTrialProfile(): Promise<void> {
    if (this.#trialProfile === undefined) return;
    try {
      await profileAt(this.#lastingJob, this.#trialProfile).Delete();
    } catch (error) {
      // NetworkManager may be deleting the profile too.
      if (await readProfile(this.#lastingJob, this.#trialProfile)) throw error;
    }
  }
}
