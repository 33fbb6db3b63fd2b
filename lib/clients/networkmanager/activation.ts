import { hasErrorName } from '../../base/standard-errors.js';
import type { DBusError, Message, Read } from '../../index.js';
import { ActiveConnection, Reason as ConnectionReason, State as ConnectionState } from './connection-interfaces.js';
import { Device, Reason as DeviceReason } from './device-interfaces.js';
import { type FailureReason, NetworkManagerError } from './error.js';
import type { Job } from './job.js';
import { destination } from './manager-interfaces.js';

type Cause = Read<typeof DeviceReason> | Read<typeof ConnectionReason>;

const FAILURES: readonly (readonly [FailureReason, string, readonly Cause[]])[] = [
  ['wrong-password', 'the password is wrong or missing', ['no-secrets', 'login-failed']],
  ['not-found', 'the network is not in range', ['ssid-not-found']],
  [
    'no-address',
    'the device got no address',
    ['ip-config-unavailable', 'ip-config-expired', 'ip-config-invalid', 'ip-address-duplicate', 'dhcp-failed'],
  ],
  ['no-device', 'the device has gone', ['removed', 'device-removed', 'now-unmanaged']],
  [
    'interrupted',
    'another request has ended the activation',
    ['new-activation', 'user-requested', 'user-disconnected', 'connection-removed', 'sleeping'],
  ],
];

function failureOf(name: string, cause: Cause): NetworkManagerError {
  const [reason, text] = FAILURES.find(([, , causes]) => causes.includes(cause)) ?? ['failed', 'the activation failed'];
  return new NetworkManagerError(reason, `could not connect "${name}": ${text} (NetworkManager says ${cause})`);
}

/** Whether NetworkManager has refused an activation because the device is absent, not ready or of the wrong kind. */
export const isDeviceUnsuitable = (error: unknown): error is DBusError =>
  ['UnknownDevice', 'UnknownConnection', 'ConnectionNotAvailable'].some((name) =>
    hasErrorName(error, `${destination}.${name}`),
  );

/**
 * Calls `start`, which resolves with the path of an active connection, and waits until that is activated. A connection
 * that fails says only that its device has disconnected, so the cause is taken from the device's signal before it.
 */
export async function awaitActivation(job: Job, name: string, start: () => Promise<string>): Promise<void> {
  const { bus, owner, calls } = job;
  const begin = async (): Promise<{ path: string; devices: string[] | undefined }> => {
    const path = await start();
    const connection = bus.proxy(ActiveConnection, { destination: owner, path }).$with(calls);
    // A connection that fails at once may be gone already.
    return { path, devices: await connection.$properties.Devices.get().catch(() => undefined) };
  };
  let deviceCause: Cause | undefined;
  const isActivated = (signal: Message, { path, devices }: Awaited<ReturnType<typeof begin>>): boolean => {
    if (signal.interface === Device.name && (devices?.includes(signal.path ?? '') ?? true)) {
      const cause = DeviceReason.decode(signal.body[2]);
      if (cause !== 'none') deviceCause = cause;
    }
    if (signal.interface !== ActiveConnection.name || signal.path !== path) return false;
    const [state, cause] = [ConnectionState.decode(signal.body[0]), ConnectionReason.decode(signal.body[1])];
    if (state === 'deactivated')
      throw failureOf(name, cause === 'device-disconnected' ? (deviceCause ?? cause) : cause);
    // What the device said before this belongs to the connection that ours replaces.
    if (state === 'activating') deviceCause = undefined;
    return state === 'activated';
  };
  const { signal, timeout } = calls;
  await bus.signals({ sender: owner, member: 'StateChanged' }).after(begin, { until: isActivated, signal, timeout });
}
