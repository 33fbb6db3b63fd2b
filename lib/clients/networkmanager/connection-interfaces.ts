import { defineInterface, types } from '../../index.js';
import { destination } from './manager-interfaces.js';

export const State = types.enum('u', { unknown: 0, activating: 1, activated: 2, deactivating: 3, deactivated: 4 });

export const Reason = types.enum('u', {
  unknown: 0,
  none: 1,
  'user-disconnected': 2,
  'device-disconnected': 3,
  'service-stopped': 4,
  'ip-config-invalid': 5,
  'connect-timeout': 6,
  'service-start-timeout': 7,
  'service-start-failed': 8,
  'no-secrets': 9,
  'login-failed': 10,
  'connection-removed': 11,
  'dependency-failed': 12,
  'device-realize-failed': 13,
  'device-removed': 14,
});

const StateFlags = types.flags('u', {
  'is-master': 0x1,
  'is-slave': 0x2,
  'layer2-ready': 0x4,
  'ip4-ready': 0x8,
  'ip6-ready': 0x10,
  'master-has-slaves': 0x20,
  'lifetime-bound-to-profile-visibility': 0x40,
  external: 0x80,
});

const Flags = types.flags('u', { unsaved: 0x1, 'nm-generated': 0x2, volatile: 0x4, external: 0x8 });

const AddFlags = types.flags('u', { 'to-disk': 0x1, 'in-memory': 0x2, 'block-autoconnect': 0x20 });

const UpdateFlags = types.flags('u', {
  'to-disk': 0x1,
  'in-memory': 0x2,
  'in-memory-detached': 0x4,
  'in-memory-only': 0x8,
  volatile: 0x10,
  'block-autoconnect': 0x20,
  'no-reapply': 0x40,
});

const AddOptions = types.vardict({ plugin: 's' });
const UpdateOptions = types.vardict({ plugin: 's', 'version-id': 't' });
const AddressData = types.array(types.vardict({ address: 's', prefix: 'u', peer: 's', label: 's' }));
const RouteData = types.array(types.vardict({ dest: 's', prefix: 'u', 'next-hop': 's', metric: 'u', table: 'u' }));

/** A connection profile that is active on a device. */
export const ActiveConnection = defineInterface('org.freedesktop.NetworkManager.Connection.Active', {
  at: { destination },
  signals: { StateChanged: types.named({ state: State, reason: Reason }) },
  properties: {
    Connection: 'o',
    SpecificObject: 'o',
    Id: 's',
    Uuid: 's',
    Type: 's',
    Devices: 'ao',
    State,
    StateFlags,
    Default: 'b',
    Ip4Config: 'o',
    Dhcp4Config: 'o',
    Default6: 'b',
    Ip6Config: 'o',
    Dhcp6Config: 'o',
    Vpn: 'b',
    Controller: { type: 'o', optional: true },
    Master: 'o',
  },
});

/** The store of connection profiles. */
export const Settings = defineInterface('org.freedesktop.NetworkManager.Settings', {
  at: { destination, path: '/org/freedesktop/NetworkManager/Settings' },
  methods: {
    ListConnections: { out: 'ao' },
    GetConnectionByUuid: { in: 's', out: 'o' },
    AddConnection: { in: 'a{sa{sv}}', out: 'o' },
    AddConnectionUnsaved: { in: 'a{sa{sv}}', out: 'o' },
    AddConnection2: { in: ['a{sa{sv}}', AddFlags, AddOptions], out: types.named({ path: 'o', result: 'a{sv}' }) },
    LoadConnections: { in: 'as', out: types.named({ status: 'b', failures: 'as' }) },
    ReloadConnections: { out: 'b' },
    SaveHostname: { in: 's' },
  },
  signals: { NewConnection: 'o', ConnectionRemoved: 'o' },
  properties: { Connections: 'ao', Hostname: 's', CanModify: 'b' },
});

/** One stored connection profile. */
export const SettingsConnection = defineInterface('org.freedesktop.NetworkManager.Settings.Connection', {
  at: { destination },
  methods: {
    Update: { in: 'a{sa{sv}}' },
    UpdateUnsaved: { in: 'a{sa{sv}}' },
    Delete: {},
    GetSettings: { out: 'a{sa{sv}}' },
    GetSecrets: { in: 's', out: 'a{sa{sv}}' },
    ClearSecrets: {},
    Save: {},
    Update2: { in: ['a{sa{sv}}', UpdateFlags, UpdateOptions], out: 'a{sv}' },
  },
  signals: { Updated: '', Removed: '' },
  properties: {
    Unsaved: 'b',
    Flags,
    Filename: 's',
    // NetworkManager 1.52 serves this property here, although its interface files list it under Settings.
    VersionId: { type: 't', optional: true },
  },
});

/** The IPv4 addresses, routes and name servers of a device or connection. */
export const IP4Config = defineInterface('org.freedesktop.NetworkManager.IP4Config', {
  at: { destination },
  properties: {
    Addresses: 'aau',
    AddressData,
    Gateway: 's',
    Routes: 'aau',
    RouteData,
    Nameservers: 'au',
    NameserverData: types.array(types.vardict({ address: 's', uri: 's' })),
    Domains: 'as',
    Searches: 'as',
    DnsOptions: 'as',
    DnsPriority: 'i',
    WinsServers: 'au',
    WinsServerData: 'as',
  },
});

/** The IPv6 addresses, routes and name servers of a device or connection. */
export const IP6Config = defineInterface('org.freedesktop.NetworkManager.IP6Config', {
  at: { destination },
  properties: {
    Addresses: 'a(ayuay)',
    AddressData,
    Gateway: 's',
    Routes: 'a(ayuayu)',
    RouteData,
    Nameservers: 'aay',
    Domains: 'as',
    Searches: 'as',
    DnsOptions: 'as',
    DnsPriority: 'i',
  },
});
