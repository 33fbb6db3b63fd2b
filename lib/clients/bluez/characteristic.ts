import { checkOptions, is } from '../../base/checks.js';
import { EMPTY, ignoreElements, merge, mergeMap, of, tap } from '../../base/rx.js';
import {
  type Bus,
  createStream,
  type Input,
  type Message,
  type ProxyOf,
  type Stream,
  type Value,
  Variant,
} from '../../index.js';
import { refCounted } from '../shared/ref-counted.js';
import { type Wait, WAIT_CHECKS, waitFor, type WaitOptions } from '../shared/wait.js';
import { BLUETOOTHD } from './bluetoothd.js';
import type { DeviceLink } from './device-link.js';
import { GattCharacteristic, GattService } from './gatt-interfaces.js';
import { ROOT } from './interfaces.js';

/** How to read a characteristic. */
export interface ReadOptions extends WaitOptions {
  /** The position in the value to start at, in bytes. The default is 0. */
  readonly offset?: number | undefined;
}

/** How to write a characteristic. */
export interface WriteOptions extends ReadOptions {
  /**
   * A `'request'` waits for the device's response, a `'command'` does not, and `'reliable'` is a reliable write. By
   * default BlueZ chooses from the characteristic's flags.
   */
  readonly type?: 'request' | 'command' | 'reliable' | undefined;
}

/** A characteristic of a connected device. */
export interface Characteristic {
  /** The characteristic's UUID, in full and in lower case. */
  readonly uuid: string;
  /** The UUID of the service that the characteristic belongs to. */
  readonly service: string;
  /** The operations that the characteristic allows, such as `'read'` and `'notify'`. */
  readonly flags: readonly string[];
  /** The characteristic's proxy, for other methods such as `AcquireWrite`. */
  readonly proxy: ProxyOf<typeof GattCharacteristic>;
  /**
   * Emits the value of each notification or indication. Notifications are turned on while this stream has subscribers.
   * The result of a read is emitted too, because BlueZ announces both in the same way.
   */
  readonly values: Stream<Value<'ay'>>;
  /** Reads the value from the device. Rejects if the device has disconnected. */
  read(options?: ReadOptions): Promise<Value<'ay'>>;
  /** Writes a value to the device. Rejects if the device has disconnected. */
  write(value: Input<'ay'>, options?: WriteOptions): Promise<void>;
}

function valueIn({ signature, body }: Message): Value<'ay'> | undefined {
  const value: unknown = signature === 'sa{sv}as' ? Reflect.get(Object(body[1]), 'Value') : undefined;
  return value instanceof Variant && Buffer.isBuffer(value.value) ? value.value : undefined;
}

function valuesOf(bus: Bus, link: DeviceLink, proxy: Characteristic['proxy']): Characteristic['values'] {
  // A watch of the property would begin with the cached value, and would skip a value that equals the previous one.
  const announced = bus
    .signals({
      sender: link.owner,
      path: proxy.$path,
      interface: 'org.freedesktop.DBus.Properties',
      member: 'PropertiesChanged',
      args: { 0: GattCharacteristic.name },
    })
    .pipe(
      mergeMap((signal) => {
        const value = valueIn(signal);
        return value === undefined ? EMPTY : of(value);
      }),
    );
  const notifying = refCounted(bus, link.owner, {
    key: `notify ${proxy.$path}`,
    start: () => proxy.StartNotify(),
    stop: () => proxy.StopNotify(),
  });
  return createStream((ready) => link.during(merge(announced, notifying.pipe(tap(ready), ignoreElements()))));
}

function operationsOf(link: DeviceLink, proxy: Characteristic['proxy']): Pick<Characteristic, 'read' | 'write'> {
  return {
    async read(options = {}) {
      checkOptions(options, { offset: is.checkedLater, ...WAIT_CHECKS }, 'read');
      link.check();
      return waitFor(BLUETOOTHD, options, (wait) => proxy.$with(wait).ReadValue({ offset: options.offset }));
    },
    async write(value, options = {}) {
      const types = is.oneOf(['request', 'command', 'reliable']);
      checkOptions(options, { offset: is.checkedLater, type: types, ...WAIT_CHECKS }, 'write');
      const { offset, type } = options;
      link.check();
      await waitFor(BLUETOOTHD, options, (wait) => proxy.$with(wait).WriteValue(value, { offset, type }));
    },
  };
}

/** The characteristics that a device has now, in the order of their handles. */
export async function characteristicsOf(bus: Bus, link: DeviceLink, wait: Wait): Promise<Characteristic[]> {
  const root = { ...ROOT, destination: link.owner };
  const [services, all] = await Promise.all([
    bus.getManagedObjects(root, GattService, wait),
    bus.getManagedObjects(root, GattCharacteristic, wait),
  ]);
  return [...all]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([path, { UUID, Service, Flags }]) => {
      const service = services.get(Service);
      if (service?.Device !== link.proxy.$path) return [];
      const proxy = bus.proxy(GattCharacteristic, { destination: link.owner, path });
      const values = valuesOf(bus, link, proxy);
      return [{ uuid: UUID, service: service.UUID, flags: Flags, proxy, values, ...operationsOf(link, proxy) }];
    });
}
