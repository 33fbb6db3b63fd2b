import { checkOptions, type Checks, is, required } from '../../base/checks.js';
import { reporter } from '../../base/report.js';
import type { Bus } from '../../index.js';
import { advertisementOf, uuidsThatFit } from './advertise.js';
import { GattCharacteristic, GattManager, GattService } from './gatt-interfaces.js';
import {
  type Advertised,
  keepRegistered,
  type Registrable,
  REGISTRATION_CHECKS,
  type RegistrationOptions,
} from './registration.js';
import { CharacteristicServer, checkCharacteristic, type ServedCharacteristic } from './served-characteristic.js';
import { fullUuid, type Uuid } from './uuid.js';

/** A GATT service to serve. */
export interface ServedService {
  /** The service's UUID, such as `'180d'` for a heart-rate monitor. */
  readonly uuid: Uuid;
  /** The service's characteristics. */
  readonly characteristics: readonly ServedCharacteristic[];
}

/** The options of {@link servePeripheral}. */
export interface PeripheralOptions extends RegistrationOptions {
  /** The name to advertise, of at most 29 bytes. */
  readonly name?: string | undefined;
  /** The services to serve. Their UUIDs are advertised in this order, as far as they fit. */
  readonly services: readonly ServedService[];
}

const SUBJECT = 'a Bluetooth peripheral';

const CHECKS: Checks<PeripheralOptions> = {
  name: is.text,
  services: required({
    expected: 'one or more services',
    accepts: (value) => Array.isArray(value) && value.length > 0,
  }),
  ...REGISTRATION_CHECKS,
};

interface CheckedService {
  readonly uuid: string;
  readonly characteristics: readonly ReturnType<typeof checkCharacteristic>[];
}

function checkService(service: ServedService, place: string): CheckedService {
  checkOptions(service, { uuid: required(is.checkedLater), characteristics: required(is.array) }, place);
  const characteristics = Array.from(service.characteristics, (each, index) =>
    checkCharacteristic(each, `${place}.characteristics[${index}]`),
  );
  return { uuid: fullUuid(service.uuid), characteristics };
}

function applicationOf(bus: Bus, services: readonly CheckedService[], { onError }: PeripheralOptions): Registrable {
  const report = reporter(SUBJECT, onError);
  return {
    exportAt(root, { destination }, exports) {
      const keep = (exported: { close(): void }): void => exports.add(() => exported.close());
      keep(bus.exportManager(root));
      for (const [serviceIndex, { uuid, characteristics }] of services.entries()) {
        const path = `${root}/service${serviceIndex}`;
        keep(bus.export(path, GattService, { properties: { UUID: uuid, Primary: true } }));
        for (const [index, characteristic] of characteristics.entries()) {
          const server = new CharacteristicServer(characteristic, destination, report);
          exports.add(() => server.stopNotifying());
          keep(
            bus.export(`${path}/char${index}`, GattCharacteristic, server.implementation(path), { onError: report }),
          );
        }
      }
    },
    register: (path, adapter) =>
      bus.proxy(GattManager, adapter).$with({ timeout: Infinity }).RegisterApplication(path, {}),
    unregister: (path, adapter) => bus.proxy(GattManager, adapter).UnregisterApplication(path),
  };
}

/**
 * Makes this machine a Low Energy peripheral: serves GATT services, and advertises them. Resolves once a central can
 * connect. Both are registered again after bluetoothd restarts, or the adapter is powered again.
 *
 * @example
 * await servePeripheral(bus, {
 *   name: 'Thermometer',
 *   services: [{ uuid: '181a', characteristics: [{ uuid: '2a6e', read: () => [0x34, 0x08] }] }],
 * });
 */
export async function servePeripheral(bus: Bus, options: PeripheralOptions): Promise<Advertised> {
  checkOptions(options, CHECKS, 'servePeripheral');
  const services = Array.from(options.services, (each, index) => checkService(each, `services[${index}]`));
  const uuids = uuidsThatFit(services.map(({ uuid }) => uuid));
  const advertisement = advertisementOf(bus, { name: options.name, uuids, connectable: true });
  return keepRegistered(bus, SUBJECT, [applicationOf(bus, services, options), advertisement], options);
}
