import { inspect } from 'node:util';
import { defer, filter, map, type Observable, of, switchMap, take } from '../../base/rx.js';
import {
  type Bus,
  CallTimeoutError,
  createStream,
  DBusError,
  MarshalError,
  type ProxyOf,
  type Stream,
} from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { adapterPath } from './adapters.js';
import { type Characteristic, characteristicsOf } from './characteristic.js';
import { DeviceLink } from './device-link.js';
import { discover } from './discover.js';
import { Adapter, BLUEZ, Device, type DeviceState, ROOT } from './interfaces.js';
import { fullUuid, type Uuid } from './uuid.js';

/** How to connect to a device. */
export interface ConnectDeviceOptions extends Abortable {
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

const DEFAULT_TIMEOUT = 60_000;

/** Emits the path of a device, after scanning for it if BlueZ does not know it. */
function find(bus: Bus, address: string, adapter: string | undefined): Observable<string> {
  return defer(() => Promise.all([bus.getManagedObjects(ROOT, Adapter), bus.getManagedObjects(ROOT, Device)])).pipe(
    switchMap(([adapters, devices]) => {
      const usable = (path: string): boolean => adapters.get(path)?.Powered === true && path === (adapter ?? path);
      if (![...adapters.keys()].some(usable)) {
        const why = adapter === undefined ? 'no Bluetooth adapter is powered' : `${adapter} is absent or not powered`;
        throw new DBusError('org.bluez.Error.NotReady', why);
      }
      const fits = (device: DeviceState): boolean => device.Address === address && usable(device.Adapter);
      const known = [...devices].filter(([, device]) => fits(device));
      const [path] = known.find(([, { Connected }]) => Connected) ?? known[0] ?? [];
      if (path !== undefined) return of(path);
      return discover(bus, { adapter }).pipe(
        filter(({ device }) => fits(device)),
        map((found) => found.path),
        take(1),
      );
    }),
  );
}

function connected(link: DeviceLink, characteristics: readonly Characteristic[]): ConnectedDevice {
  const close = (): Promise<void> => link.close();
  return {
    proxy: link.proxy,
    state: createStream(() => link.states),
    characteristics,
    characteristic(given, options = {}) {
      checkOptions(options, ['service'], 'characteristic');
      const uuid = fullUuid(given);
      const service = options.service === undefined ? undefined : fullUuid(options.service);
      const found = characteristics.filter((each) => each.uuid === uuid && each.service === (service ?? each.service));
      const what = `characteristic ${uuid}${service === undefined ? '' : ` in the service ${service}`}`;
      if (found[0] === undefined)
        throw new DBusError('org.bluez.Error.DoesNotExist', `${link.proxy.$path} has no ${what}`);
      if (found.length === 1) return found[0];
      throw new MarshalError(`there is more than one ${what}; give its "service", or choose from "characteristics"`);
    },
    close,
    [Symbol.asyncDispose]: close,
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
  checkOptions(options, ['adapter', 'timeout', 'signal'], 'connectDevice');
  if (typeof address !== 'string' || !/^[\da-f]{2}(:[\da-f]{2}){5}$/i.test(address))
    throw new MarshalError(`address: expected one such as 'AA:BB:CC:DD:EE:01', got ${inspect(address)}`);
  const { timeout = DEFAULT_TIMEOUT, signal } = options;
  const adapter = adapterPath(options.adapter);

  let started: DeviceLink | undefined;
  const steps = find(bus, address.toUpperCase(), adapter).pipe(
    switchMap(async (path) => ({ path, owner: await bus.daemon.GetNameOwner(BLUEZ) })),
    switchMap(({ path, owner }) => {
      const link = (started = new DeviceLink(bus, owner, path));
      return link.connect().pipe(
        switchMap(() => link.during(defer(() => characteristicsOf(bus, link)))),
        map((characteristics) => connected(link, characteristics)),
      );
    }),
  );
  try {
    return await createStream(() => steps).after(() => undefined, { timeout, signal });
  } catch (error) {
    const isLate = error instanceof CallTimeoutError && error !== signal?.reason;
    await started?.close();
    if (!isLate) throw error;
    const step = started === undefined ? 'was not found' : 'did not connect and resolve its services';
    throw new CallTimeoutError(`${address} ${step} in time`, { cause: error });
  }
}
