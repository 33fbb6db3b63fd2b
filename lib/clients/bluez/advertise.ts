import { isMap } from 'node:util/types';
import { checkOptions, type Checks, is, wrongValue } from '../../base/checks.js';
import { type Bus, MarshalError } from '../../index.js';
import { type Bytes, checkBytes } from './bytes.js';
import { Advertisement, AdvertisingManager } from './interfaces.js';
import {
  type Advertised,
  keepRegistered,
  type Registrable,
  REGISTRATION_CHECKS,
  type RegistrationOptions,
} from './registration.js';
import { fullUuid, type Uuid } from './uuid.js';

/** The options of {@link advertise}. The UUIDs and the data share 31 bytes. */
export interface AdvertiseOptions extends RegistrationOptions {
  /** The name that other devices show, of at most 29 bytes. */
  readonly name?: string | undefined;
  /** The UUIDs of the services to announce. */
  readonly uuids?: readonly Uuid[] | undefined;
  /** Bytes by company identifier, such as `{ 0xffff: [1, 2] }`. */
  readonly manufacturerData?: Readonly<Record<number, Bytes>> | ReadonlyMap<number, Bytes> | undefined;
  /** Bytes by service UUID, such as `{ feaa: [1, 2] }`. A `Map` can also have numbers as keys. */
  readonly serviceData?: Readonly<Record<string, Bytes>> | ReadonlyMap<Uuid, Bytes> | undefined;
  /** Lets other devices connect, which takes three of the bytes. The default is `false`. */
  readonly connectable?: boolean | undefined;
}

/** The size of an advertisement, and of the scan response that holds the name. Every receiver takes this size. */
const PACKET_SIZE = 31;

/** Each field starts with its length and its type. */
const HEADER_SIZE = 2;
const FLAGS_SIZE = HEADER_SIZE + 1;

const DATA = {
  expected: 'an object or a Map',
  accepts: (value: unknown) => isMap(value) || is.record().accepts(value),
};

const CHECKS: Checks<AdvertiseOptions> = {
  name: is.text,
  uuids: is.array,
  manufacturerData: DATA,
  serviceData: DATA,
  connectable: is.boolean,
  ...REGISTRATION_CHECKS,
};

const sum = (sizes: readonly number[]): number => sizes.reduce((total, size) => total + size, 0);

/** BlueZ sends a UUID of 16 bits in its short form, and every other in full. */
const sizeOfUuid = (uuid: string): number => (/^0000.{4}-0000-1000-8000-00805f9b34fb$/.test(uuid) ? 2 : 16);

/** The UUIDs of each size share one field. */
function sizeOfUuids(uuids: readonly string[]): number {
  const sizes = uuids.map(sizeOfUuid);
  return sum(sizes) + new Set(sizes).size * HEADER_SIZE;
}

/** Returns as many of a peripheral's service UUIDs as fit in its advertisement, with the earlier ones first. */
export function uuidsThatFit(uuids: readonly string[]): string[] {
  const add = (fitting: string[], uuid: string): string[] =>
    FLAGS_SIZE + sizeOfUuids([...fitting, uuid]) <= PACKET_SIZE ? [...fitting, uuid] : fitting;
  return [...new Set(uuids)].reduce(add, []);
}

function checkFits(what: string, size: number, limit: number): void {
  if (size > limit)
    throw new MarshalError(`${what} takes ${size} bytes, which is ${size - limit} more than the ${limit} that fit`);
}

function entriesOf<K>(data: object = {}, place: string, checkKey: (key: Uuid) => K): [K, Buffer][] {
  const entries = (isMap(data) ? [...data] : Object.entries(data)) as [Uuid, Bytes][];
  return entries.map(([key, bytes]) => [checkKey(key), checkBytes(bytes, `${place}[${key}]`)]);
}

function checkCompany(key: Uuid): number {
  if (/^\d+$/.test(String(key)) && Number(key) <= 0xffff) return Number(key);
  throw wrongValue(key, 'a company identifier from 0 to 65535', 'manufacturerData');
}

/** Checks and copies an advertisement. */
export function advertisementOf(bus: Bus, options: AdvertiseOptions): Registrable {
  const { name, connectable = false } = options;
  const uuids = [...new Set((options.uuids ?? []).map(fullUuid))];
  const manufacturerData = entriesOf(options.manufacturerData, 'manufacturerData', checkCompany);
  const serviceData = entriesOf(options.serviceData, 'serviceData', fullUuid);
  const size = sum([
    connectable ? FLAGS_SIZE : 0,
    sizeOfUuids(uuids),
    ...manufacturerData.map(([, bytes]) => HEADER_SIZE + 2 + bytes.length),
    ...serviceData.map(([uuid, bytes]) => HEADER_SIZE + sizeOfUuid(uuid) + bytes.length),
  ]);
  checkFits('the advertisement, with the headers of its fields,', size, PACKET_SIZE);
  checkFits('name', Buffer.byteLength(name ?? ''), PACKET_SIZE - HEADER_SIZE);
  const properties = {
    Type: connectable ? 'peripheral' : 'broadcast',
    Discoverable: connectable || undefined,
    LocalName: name,
    ServiceUUIDs: uuids,
    ManufacturerData: new Map(manufacturerData),
    ServiceData: Object.fromEntries(serviceData),
  };
  return {
    exportAt(path, _adapter, exports) {
      const exported = bus.export(path, Advertisement, { methods: { Release: () => undefined }, properties });
      exports.add(() => exported.close());
    },
    register: (path, adapter) =>
      bus.proxy(AdvertisingManager, adapter).$with({ timeout: Infinity }).RegisterAdvertisement(path, {}),
    unregister: (path, adapter) => bus.proxy(AdvertisingManager, adapter).UnregisterAdvertisement(path),
  };
}

/**
 * Broadcasts a Low Energy advertisement, such as a beacon's. Resolves once the adapter is sending it. It is registered
 * again after bluetoothd restarts, or the adapter is powered again.
 *
 * @example
 * const beacon = await advertise(bus, { name: 'Shed', manufacturerData: { 0xffff: [21, 60] } });
 */
export async function advertise(bus: Bus, options: AdvertiseOptions): Promise<Advertised> {
  checkOptions(options, CHECKS, 'advertise');
  return keepRegistered(bus, 'a Bluetooth advertisement', [advertisementOf(bus, options)], options);
}
