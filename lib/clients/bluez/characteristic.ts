import { inspect } from 'node:util';
import { EMPTY, ignoreElements, merge, mergeMap, of, tap } from '../../base/rx.js';
import {
  type Bus,
  createStream,
  type Input,
  MarshalError,
  type Message,
  type ProxyOf,
  type Stream,
  type Value,
  Variant,
} from '../../index.js';
import { type Abortable, checkOptions } from '../shared/options.js';
import { holding } from '../shared/owners.js';
import type { DeviceLink } from './device-link.js';
import { GattCharacteristic, GattService } from './gatt-interfaces.js';
import { ROOT } from './interfaces.js';

/** How to read a characteristic. */
export interface ReadOptions extends Abortable {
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
  // A watch of the property would begin with the cached value, and pass over one that equals the last.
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
  const notifying = holding(bus, link.owner, {
    key: `notify ${proxy.$path}`,
    start: () => proxy.StartNotify(),
    stop: () => proxy.StopNotify(),
  });
  return createStream((ready) => link.during(merge(announced, notifying.pipe(tap(ready), ignoreElements()))));
}

function operationsOf(link: DeviceLink, proxy: Characteristic['proxy']): Pick<Characteristic, 'read' | 'write'> {
  return {
    async read(options = {}) {
      checkOptions(options, ['offset', 'signal'], 'read');
      const { offset, signal } = options;
      link.check();
      return proxy.$with({ signal }).ReadValue({ offset });
    },
    async write(value, options = {}) {
      checkOptions(options, ['offset', 'type', 'signal'], 'write');
      const { offset, type, signal } = options;
      if (![undefined, 'request', 'command', 'reliable'].includes(type))
        throw new MarshalError(`type: expected 'request', 'command' or 'reliable', got ${inspect(type)}`);
      link.check();
      await proxy.$with({ signal }).WriteValue(value, { offset, type });
    },
  };
}

/** The characteristics that a device has now, in the order of their handles. */
export async function characteristicsOf(bus: Bus, link: DeviceLink): Promise<Characteristic[]> {
  const root = { ...ROOT, destination: link.owner };
  const [services, all] = await Promise.all([
    bus.getManagedObjects(root, GattService),
    bus.getManagedObjects(root, GattCharacteristic),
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
