import { checkOptions, is, wrongValue } from '../../base/checks.js';
import { filter } from '../../base/rx.js';
import { type Bus, createStream, DBusError, MarshalError, type ProxyOf, type Stream } from '../../index.js';
import { closable } from '../shared/cleanup.js';
import { fromAsync } from '../shared/observables.js';
import { firstValue, type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { adapterPath } from './adapters.js';
import { BLUETOOTHD } from './bluetoothd.js';
import { type Characteristic, characteristicsOf } from './characteristic.js';
import { DeviceLink } from './device-link.js';
import { discover } from './discover.js';
import { Adapter, BLUEZ, Device, type DeviceState, ROOT } from './interfaces.js';
import { fullUuid, type Uuid } from './uuid.js';

/** How to connect to a device. */
export interface ConnectDeviceOptions extends WaitOptions {
  /** An adapter's name, such as `'hci1'`, or its path. By default any powered adapter that knows the device is used. */
  readonly adapter?: string | undefined;
  /**
   * Milliseconds to find the device, connect and resolve its services. The default is 60,000; `Infinity` is allowed.
   */
  readonly timeout?: number | undefined;
}

/** A connected device whose GATT services are resolved. Disposing of it calls `close`. */
export interface ConnectedDevice extends AsyncDisposable {
  /** The device's proxy, for other methods such as `Pair`. */
  readonly proxy: ProxyOf<typeof Device>;
  /** Emits the device's properties, and again after each change. It errors when the device disconnects. */
  readonly state: Stream<DeviceState>;
  /** The characteristics that the device had when it connected, in the order of their handles. */
  readonly characteristics: readonly Characteristic[];
  /**
   * Returns the characteristic with this UUID. Throws if there is none, or more than one. If several services have the
   * UUID, choose between them with the option `service`.
   */
  characteristic(uuid: Uuid, options?: { readonly service?: Uuid | undefined }): Characteristic;
  /**
   * Completes the device's streams, and disconnects the device. If another `connectDevice` on the same D-Bus connection
   * still uses the device, it stays connected.
   */
  close(): Promise<void>;
}

/** Resolves with the path of a device, after scanning for the device if BlueZ does not know it. */
async function find(bus: Bus, address: string, adapter: string | undefined, wait: Wait): Promise<string> {
  const [adapters, devices] = await Promise.all([
    bus.getManagedObjects(ROOT, Adapter, wait),
    bus.getManagedObjects(ROOT, Device, wait),
  ]);
  const isUsable = (path: string): boolean => adapters.get(path)?.Powered === true && path === (adapter ?? path);
  if (![...adapters.keys()].some(isUsable)) {
    const why = adapter === undefined ? 'no Bluetooth adapter is powered' : `${adapter} is absent or not powered`;
    throw new DBusError('org.bluez.Error.NotReady', why);
  }
  const matches = (device: DeviceState): boolean => device.Address === address && isUsable(device.Adapter);
  const known = [...devices].filter(([, device]) => matches(device));
  const [path] = known.find(([, { Connected }]) => Connected) ?? known[0] ?? [];
  return (
    path ?? (await firstValue(discover(bus, { adapter }).pipe(filter(({ device }) => matches(device))), wait)).path
  );
}

function connected(link: DeviceLink, characteristics: readonly Characteristic[]): ConnectedDevice {
  return {
    proxy: link.proxy,
    state: createStream(() => link.states),
    characteristics,
    characteristic(given, options = {}) {
      checkOptions(options, { service: is.checkedLater }, 'characteristic');
      const uuid = fullUuid(given);
      const service = options.service === undefined ? undefined : fullUuid(options.service);
      const found = characteristics.filter((each) => each.uuid === uuid && each.service === (service ?? each.service));
      const what = `characteristic ${uuid}${service === undefined ? '' : ` in the service ${service}`}`;
      if (found[0] === undefined)
        throw new DBusError('org.bluez.Error.DoesNotExist', `${link.proxy.$path} has no ${what}`);
      if (found.length === 1) return found[0];
      throw new MarshalError(`there is more than one ${what}; give its "service", or choose from "characteristics"`);
    },
    ...closable(() => link.close()),
  };
}

/**
 * Connects to a device, and resolves once its GATT services are resolved. If BlueZ does not know the address, it scans
 * for the device first. An abort or a timeout disconnects the device, and then rejects.
 *
 * @example
 * await using device = await connectDevice(bus, 'AA:BB:CC:DD:EE:01');
 * const [percent] = await device.characteristic('2a19').read();
 */
export async function connectDevice(
  bus: Bus,
  address: string,
  options: ConnectDeviceOptions = {},
): Promise<ConnectedDevice> {
  checkOptions(options, { adapter: is.checkedLater, ...WAIT_CHECKS }, 'connectDevice');
  if (typeof address !== 'string' || !/^[\da-f]{2}(:[\da-f]{2}){5}$/i.test(address))
    throw wrongValue(address, "one such as 'AA:BB:CC:DD:EE:01'", 'address');
  const adapter = adapterPath(options.adapter);
  let started: DeviceLink | undefined;
  const connect = async (wait: Wait): Promise<ConnectedDevice> => {
    const path = await find(bus, address.toUpperCase(), adapter, wait);
    const link = (started = new DeviceLink(bus, await bus.daemon.$with(wait).GetNameOwner(BLUEZ), path));
    await firstValue(link.connect(), wait);
    return connected(link, await firstValue(link.during(fromAsync(() => characteristicsOf(bus, link, wait))), wait));
  };
  const describeTimeout = (): string =>
    `${address} ${started ? 'did not connect and resolve its services' : 'was not found'} in time`;
  try {
    return await waitFor({ ...BLUETOOTHD, defaultTimeout: 60_000 }, options, connect, describeTimeout);
  } catch (error) {
    await started?.close();
    throw error;
  }
}
