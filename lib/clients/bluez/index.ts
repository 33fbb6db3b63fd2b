/**
 * Discovers, pairs and connects Bluetooth devices, and makes this machine a peripheral, through BlueZ on the system bus.
 *
 * @module
 */

export { type AdapterState, adapters } from './adapters.js';
export { advertise, type AdvertiseOptions } from './advertise.js';
export { AttError } from './att-error.js';
export type { ReadOptions, WriteOptions } from './attribute.js';
export type { Characteristic, Descriptor, RemoteCharacteristic } from './characteristic.js';
export { type ConnectDeviceOptions, type ConnectedDevice, connectDevice } from './connect-device.js';
export { discover, type DiscoveryEvent, type DiscoveryFilter } from './discover.js';
export { GattCharacteristic, GattDescriptor, GattManager, GattProfile, GattService } from './gatt-interfaces.js';
export {
  Adapter,
  Advertisement,
  AdvertisingManager,
  Agent,
  AgentManager,
  Battery,
  Device,
  type DeviceState,
} from './interfaces.js';
export { forget, type ForgetOptions, pair, type PairOptions } from './pair.js';
export type { Advertised } from './registration.js';
export { type PeripheralOptions, type ServedService, servePeripheral } from './serve-peripheral.js';
export type { GattRequest, ServedCharacteristic } from './served-characteristic.js';
export { fullUuid, type Uuid } from './uuid.js';
