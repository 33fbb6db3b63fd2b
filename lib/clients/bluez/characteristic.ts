import { catchError, EMPTY, filter, ignoreElements, merge, mergeMap, of, switchMap, tap } from '../../base/rx.js';
import { isUnknownMember } from '../../base/service-errors.js';
import { type Bus, createStream, type Message, type ProxyOf, type Stream, type Value, Variant } from '../../index.js';
import { fromAsync } from '../shared/observables.js';
import { refCounted } from '../shared/ref-counted.js';
import type { Wait } from '../shared/wait.js';
import { type Attribute, attributeOf, rejectAsRemoved } from './attribute.js';
import type { DeviceLink } from './device-link.js';
import { GattCharacteristic, GattDescriptor, GattService } from './gatt-interfaces.js';
import { ROOT } from './interfaces.js';

/** A characteristic of a connected device. */
export interface Characteristic extends Attribute {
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
   * The result of a read is emitted too, because BlueZ announces both in the same way. The stream errors if the
   * device disconnects, or removes the characteristic.
   */
  readonly values: Stream<Value<'ay'>>;
}

/** A descriptor of a characteristic, such as its user description. */
export interface Descriptor extends Attribute {
  /** The descriptor's UUID, in full and in lower case. */
  readonly uuid: string;
  /** The descriptor's proxy. */
  readonly proxy: ProxyOf<typeof GattDescriptor>;
}

/** A characteristic, as `connectDevice` returns it. */
export interface RemoteCharacteristic extends Characteristic {
  /** The connection's MTU in bytes. A notification, or a write of the type `'command'`, holds three bytes fewer. */
  readonly mtu: number;
  /** The characteristic's descriptors, in the order of their handles. */
  readonly descriptors: readonly Descriptor[];
}

/** The smallest MTU of Low Energy. BlueZ before 5.62 does not report the real one. */
const DEFAULT_MTU = 23;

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
  const removal = fromAsync((wait) => rejectAsRemoved(link, proxy.$path, wait));
  const removed = bus
    .signals({ sender: link.owner, interface: 'org.freedesktop.DBus.ObjectManager', member: 'InterfacesRemoved' })
    .pipe(
      filter(({ body }) => body[0] === proxy.$path),
      switchMap(() => removal),
    );
  return createStream((ready) => {
    const started = notifying.pipe(
      tap(ready),
      ignoreElements(),
      catchError((error: unknown) => {
        if (isUnknownMember(error)) return removal;
        throw error;
      }),
    );
    return link.during(merge(announced, removed, started));
  });
}

const byPath = <T>(objects: Map<string, T>): [string, T][] => [...objects].sort(([a], [b]) => (a < b ? -1 : 1));

/** Resolves with the characteristics that a device has now, in the order of their handles. */
export async function characteristicsOf(bus: Bus, link: DeviceLink, wait: Wait): Promise<RemoteCharacteristic[]> {
  const destination = link.owner;
  const root = { ...ROOT, destination };
  const [services, characteristics, descriptors] = await Promise.all([
    bus.getManagedObjects(root, GattService, wait),
    bus.getManagedObjects(root, GattCharacteristic, wait).then(byPath),
    bus.getManagedObjects(root, GattDescriptor, wait).then(byPath),
  ]);
  const descriptorsOf = (parent: string): Descriptor[] =>
    descriptors
      .filter(([, { Characteristic }]) => Characteristic === parent)
      .map(([path, { UUID: uuid }]) => {
        const proxy = bus.proxy(GattDescriptor, { destination, path });
        return { uuid, proxy, ...attributeOf(link, proxy) };
      });
  return characteristics.flatMap(([path, { UUID: uuid, Service, Flags: flags, MTU: mtu = DEFAULT_MTU }]) => {
    const service = services.get(Service);
    if (service?.Device !== link.proxy.$path) return [];
    const proxy = bus.proxy(GattCharacteristic, { destination, path });
    const values = valuesOf(bus, link, proxy);
    return [
      {
        uuid,
        service: service.UUID,
        flags,
        mtu,
        descriptors: descriptorsOf(path),
        proxy,
        values,
        ...attributeOf(link, proxy),
      },
    ];
  });
}
