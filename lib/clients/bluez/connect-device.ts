import { checkOptions, is } from '../../base/checks.js';
import { type Bus, createStream, DBusError, MarshalError, type ProxyOf, type Stream } from '../../index.js';
import { closable } from '../shared/cleanup.js';
import { type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { adapterPath } from './adapters.js';
import { BLUETOOTHD } from './bluetoothd.js';
import { type Characteristic, characteristicsOf, type RemoteCharacteristic } from './characteristic.js';
import { connectLink } from './connect-link.js';
import { DeviceLink } from './device-link.js';
import { checkAddress, findDevice } from './find-device.js';
import { BLUEZ, type Device, type DeviceState } from './interfaces.js';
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
export interface ConnectedDevice<C extends Characteristic = Characteristic> extends AsyncDisposable {
  /** The device's proxy, for other methods such as `Pair`. */
  readonly proxy: ProxyOf<typeof Device>;
  /** Emits the device's properties, and again after each change. It errors when the device disconnects. */
  readonly state: Stream<DeviceState>;
  /** The characteristics that the device had when it connected, in the order of their handles. */
  readonly characteristics: readonly C[];
  /**
   * Returns the characteristic with this UUID. Throws if there is none, or more than one. If several services have the
   * UUID, choose between them with the option `service`.
   */
  characteristic(uuid: Uuid, options?: { readonly service?: Uuid | undefined }): C;
  /**
   * Completes the device's streams, and disconnects the device. If another `connectDevice` on the same D-Bus connection
   * still uses the device, it stays connected.
   */
  close(): Promise<void>;
}

function connected(
  link: DeviceLink,
  characteristics: readonly RemoteCharacteristic[],
): ConnectedDevice<RemoteCharacteristic> {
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
 * A connection that another process is closing looks like any other for two seconds, so this function can return it.
 *
 * @example
 * const device = await connectDevice(bus, 'AA:BB:CC:DD:EE:01');
 * const [percent] = await device.characteristic('2a19').read();
 */
export async function connectDevice(
  bus: Bus,
  address: string,
  options: ConnectDeviceOptions = {},
): Promise<ConnectedDevice<RemoteCharacteristic>> {
  checkOptions(options, { adapter: is.checkedLater, ...WAIT_CHECKS }, 'connectDevice');
  const [wanted, adapter] = [checkAddress(address), adapterPath(options.adapter)];
  let started: DeviceLink | undefined;
  const connect = async (wait: Wait): Promise<ConnectedDevice<RemoteCharacteristic>> => {
    const path = await findDevice(bus, wanted, adapter, wait);
    const owner = await bus.daemon.$with(wait).GetNameOwner(BLUEZ);
    const link = (started = await DeviceLink.open(bus, owner, path, wait));
    await connectLink(bus, link, wait);
    return connected(link, await link.run(wait, (options) => characteristicsOf(bus, link, options)));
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
