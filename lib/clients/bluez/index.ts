/**
 * Discovers Bluetooth devices and uses their GATT characteristics, through BlueZ on the system bus.
 *
 * @module
 */

export { type AdapterState, adapters } from './adapters.js';
export type { Characteristic, ReadOptions, WriteOptions } from './characteristic.js';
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
export { fullUuid, type Uuid } from './uuid.js';
