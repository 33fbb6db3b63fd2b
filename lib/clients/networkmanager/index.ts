/**
 * Lists and joins Wi-Fi networks, changes and activates profiles, and watches connectivity and devices, through
 * NetworkManager on the system bus.
 *
 * @module
 */

export { activate, type ActivateOptions } from './activate.js';
export { connectWifi, type ConnectWifiOptions } from './connect-wifi.js';
export { ActiveConnection, IP4Config, IP6Config, Settings, SettingsConnection } from './connection-interfaces.js';
export { connectivity, type Connectivity } from './connectivity.js';
export { Device, WiredDevice } from './device-interfaces.js';
export { type FailureReason, NetworkManagerError } from './error.js';
export type { NetworkOptions } from './job.js';
export { activeConnections, devices, type NetworkConnection, type NetworkDevice } from './lists.js';
export { NetworkManager } from './manager-interfaces.js';
export type { IpChanges, ProfileChanges } from './profile-changes.js';
export type { IpSettings, Profile, Route, WifiSettings } from './profile.js';
export { profiles } from './profiles.js';
export type { ProfileId } from './stored-profiles.js';
export { updateProfile } from './update-profile.js';
export { type WifiNetwork, wifiNetworks, type WifiNetworksOptions } from './wifi-networks.js';
export type { WifiSecurity } from './wifi-security.js';
export { AccessPoint, WirelessDevice } from './wireless-interfaces.js';
