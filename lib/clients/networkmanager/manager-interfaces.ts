import { defineInterface, type ObjectTarget, types } from '../../index.js';

export const destination = 'org.freedesktop.NetworkManager';

/** The ObjectManager of the process that has the unique name `owner`. */
export const rootOf = (owner: string): ObjectTarget => ({ destination: owner, path: '/org/freedesktop' });

export const Connectivity = types.enum('u', { unknown: 0, none: 1, portal: 2, limited: 3, full: 4 });

export const Metered = types.enum('u', { unknown: 0, yes: 1, no: 2, 'guess-yes': 3, 'guess-no': 4 });

const State = types.enum('u', {
  unknown: 0,
  asleep: 10,
  disconnected: 20,
  disconnecting: 30,
  connecting: 40,
  'connected-local': 50,
  'connected-site': 60,
  'connected-global': 70,
});

const Capability = types.enum('u', { team: 1, ovs: 2 });

const RadioFlags = types.flags('u', { 'wlan-available': 0x1, 'wwan-available': 0x2 });

const ReloadFlags = types.flags('u', { conf: 0x1, 'dns-rc': 0x2, 'dns-full': 0x4 });

const CheckpointFlags = types.flags('u', {
  'destroy-all': 0x1,
  'delete-new-connections': 0x2,
  'disconnect-new-devices': 0x4,
  'allow-overlapping': 0x8,
  'no-preserve-external-ports': 0x10,
  'track-internal-global-dns': 0x20,
});

const ActivationOptions = types.vardict({ persist: 's', 'bind-activation': 's' });

/** The NetworkManager daemon: its overall state, its devices, and the activation of profiles. */
export const NetworkManager = defineInterface('org.freedesktop.NetworkManager', {
  at: { destination, path: '/org/freedesktop/NetworkManager' },
  methods: {
    Reload: { in: [ReloadFlags] },
    GetDevices: { out: 'ao' },
    GetAllDevices: { out: 'ao' },
    GetDeviceByIpIface: { in: 's', out: 'o' },
    ActivateConnection: { in: 'ooo', out: 'o' },
    AddAndActivateConnection: { in: 'a{sa{sv}}oo', out: types.named({ path: 'o', activeConnection: 'o' }) },
    AddAndActivateConnection2: {
      in: ['a{sa{sv}}', 'o', 'o', ActivationOptions],
      out: types.named({ path: 'o', activeConnection: 'o', result: 'a{sv}' }),
    },
    DeactivateConnection: { in: 'o' },
    Sleep: { in: 'b' },
    Enable: { in: 'b' },
    GetPermissions: { out: 'a{ss}' },
    SetLogging: { in: 'ss' },
    GetLogging: { out: types.named({ level: 's', domains: 's' }) },
    CheckConnectivity: { out: [Connectivity] },
    state: { out: [State] },
    CheckpointCreate: { in: ['ao', 'u', CheckpointFlags], out: 'o' },
    CheckpointDestroy: { in: 'o' },
    CheckpointRollback: { in: 'o', out: 'a{su}' },
    CheckpointAdjustRollbackTimeout: { in: 'ou' },
  },
  signals: { CheckPermissions: '', StateChanged: [State], DeviceAdded: 'o', DeviceRemoved: 'o' },
  properties: {
    Devices: 'ao',
    AllDevices: 'ao',
    Checkpoints: 'ao',
    NetworkingEnabled: 'b',
    WirelessEnabled: { type: 'b', access: 'readwrite' },
    WirelessHardwareEnabled: 'b',
    WwanEnabled: { type: 'b', access: 'readwrite' },
    WwanHardwareEnabled: 'b',
    WimaxEnabled: { type: 'b', access: 'readwrite' },
    WimaxHardwareEnabled: 'b',
    RadioFlags: { type: RadioFlags, optional: true },
    ActiveConnections: 'ao',
    PrimaryConnection: 'o',
    PrimaryConnectionType: 's',
    Metered,
    ActivatingConnection: 'o',
    Startup: 'b',
    Version: 's',
    VersionInfo: { type: 'au', optional: true },
    Capabilities: types.array(Capability),
    State,
    Connectivity,
    ConnectivityCheckAvailable: 'b',
    ConnectivityCheckEnabled: { type: 'b', access: 'readwrite' },
    ConnectivityCheckUri: 's',
    GlobalDnsConfiguration: { type: 'a{sv}', access: 'readwrite' },
  },
});
