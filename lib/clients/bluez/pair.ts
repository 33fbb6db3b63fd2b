import { checkOptions, is } from '../../base/checks.js';
import { createDeferred } from '../../base/deferred.js';
import { withTimeout } from '../../base/timeout.js';
import { type Bus, CallTimeoutError, ConnectionClosedError, DBusError } from '../../index.js';
import { type Wait, WAIT_CHECKS, waitFor, type WaitOptions, withMessage } from '../shared/wait.js';
import { adapterPath } from './adapters.js';
import { BLUETOOTHD } from './bluetoothd.js';
import { checkAddress, findDevice } from './find-device.js';
import { Adapter, Agent, AgentManager, BLUEZ, Device, ROOT } from './interfaces.js';
import { agentFor, capabilityOf, type PairingCallbacks } from './pairing-agent.js';

/** The options of {@link forget}. */
export interface ForgetOptions extends WaitOptions {
  /** An adapter's name, such as `'hci1'`, or its path. By default it is any adapter that knows the device. */
  readonly adapter?: string | undefined;
}

/** The options of {@link pair}. Without a `timeout`, it looks for the device for a minute, and then has no limit. */
export interface PairOptions extends ForgetOptions, PairingCallbacks {}

const SEARCH_TIMEOUT = 60_000;
const AGENT_PATH = '/dbus_rx/bluez/agent';

const CAUSES: Readonly<Record<string, string>> = {
  'org.bluez.Error.AuthenticationFailed': 'the passkey was wrong, or the device has declined',
  'org.bluez.Error.AuthenticationRejected': 'the device has refused, and may not be in its pairing mode',
  'org.bluez.Error.AuthenticationCanceled': 'the pairing was cancelled, or the device has disconnected',
  'org.bluez.Error.AuthenticationTimeout': 'nobody answered in time',
  'org.bluez.Error.ConnectionAttemptFailed': 'the device is out of range',
  'org.bluez.Error.InProgress': 'another program is pairing with the device',
};

/**
 * bluetoothd allows each connection one agent, so a pairing has a connection of its own. Closing that removes the agent
 * and cancels the pairing. `CancelPairing` could do worse: if it comes too late, it deletes the new keys.
 */
async function pairWith(bus: Bus, device: string, callbacks: PairingCallbacks, wait: Wait): Promise<void> {
  const own = await bus.connectAgain({ signal: wait.signal });
  const [failure, ended] = [createDeferred(), new AbortController()];
  const watch = bus.state.subscribe({
    complete: () => failure.reject(new ConnectionClosedError('the connection was closed')),
  });
  const run = async (): Promise<void> => {
    const owner = await own.daemon.$with(wait).GetNameOwner(BLUEZ);
    const proxy = own.proxy(Device, { destination: owner, path: device }).$with(wait);
    if (await proxy.$properties.Paired.get()) return;
    own.export(AGENT_PATH, Agent, agentFor(callbacks, { owner, device, signal: ended.signal, fail: failure.reject }));
    await own
      .proxy(AgentManager, { destination: owner })
      .$with(wait)
      .RegisterAgent(AGENT_PATH, capabilityOf(callbacks));
    await proxy.Pair().catch((error: unknown) => {
      if (!(error instanceof DBusError)) throw error;
      const cause = CAUSES[error.errorName];
      if (cause !== undefined) throw withMessage(error, `pairing with ${device} failed: ${cause} (${error.message})`);
      if (error.errorName !== 'org.bluez.Error.AlreadyExists') throw error;
    });
  };
  try {
    await Promise.race([failure.promise, run()]);
  } finally {
    ended.abort();
    watch.unsubscribe();
    await own.close();
  }
}

/**
 * Pairs with a device, after scanning for it if BlueZ does not know it. Resolves at once if it is paired already. An
 * abort or a timeout cancels the pairing.
 *
 * The device stays connected afterwards. Each pairing opens a connection of its own to the bus.
 *
 * @example
 * await pair(bus, 'AA:BB:CC:DD:EE:01', { confirm: (passkey) => askUser(`Does the device show ${passkey}?`) });
 */
export async function pair(bus: Bus, address: string, options: PairOptions = {}): Promise<void> {
  checkOptions(
    options,
    { adapter: is.checkedLater, confirm: is.function, passkey: is.function, ...WAIT_CHECKS },
    'pair',
  );
  const [wanted, adapter] = [checkAddress(address), adapterPath(options.adapter)];
  const describeTimeout = (): string => `pairing with ${address} did not finish in time`;
  const findAndPair = async (wait: Wait): Promise<void> => {
    const limits = { signal: wait.signal, timeout: options.timeout === undefined ? SEARCH_TIMEOUT : Infinity };
    const notFound = (): Error => new CallTimeoutError(`${address} was not found in time`);
    await pairWith(bus, await withTimeout(findDevice(bus, wanted, adapter, wait), limits, notFound), options, wait);
  };
  await waitFor({ ...BLUETOOTHD, defaultTimeout: Infinity }, options, findAndPair, describeTimeout);
}

/** Removes a device from BlueZ, with its keys, and disconnects it. Resolves with whether BlueZ knew the device. */
export async function forget(bus: Bus, address: string, options: ForgetOptions = {}): Promise<boolean> {
  checkOptions(options, { adapter: is.checkedLater, ...WAIT_CHECKS }, 'forget');
  const [wanted, adapter] = [checkAddress(address), adapterPath(options.adapter)];
  return waitFor(BLUETOOTHD, options, async (wait) => {
    const devices = [...(await bus.getManagedObjects(ROOT, Device, wait))];
    const known = devices.filter(([, each]) => each.Address === wanted && each.Adapter === (adapter ?? each.Adapter));
    for (const [device, { Adapter: path }] of known)
      await bus.proxy(Adapter, { path }).$with(wait).RemoveDevice(device);
    return known.length > 0;
  });
}
