/**
 * Watches connectivity, network devices and active connections, through NetworkManager on the system bus.
 *
 * @module
 */

export { ActiveConnection, IP4Config, IP6Config, Settings, SettingsConnection } from './connection-interfaces.js';
export { connectivity, type Connectivity } from './connectivity.js';
export { Device, WiredDevice } from './device-interfaces.js';
export { activeConnections, devices, type NetworkConnection, type NetworkDevice } from './lists.js';
export { NetworkManager } from './manager-interfaces.js';
export { AccessPoint, WirelessDevice } from './wireless-interfaces.js';
