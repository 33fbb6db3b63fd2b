import { defineInterface, types } from '../../index.js';
import { destination } from './manager-interfaces.js';

const Mode = types.enum('u', { unknown: 0, adhoc: 1, infra: 2, ap: 3, mesh: 4 });

const WirelessCapabilities = types.flags('u', {
  'cipher-wep40': 0x1,
  'cipher-wep104': 0x2,
  'cipher-tkip': 0x4,
  'cipher-ccmp': 0x8,
  wpa: 0x10,
  rsn: 0x20,
  ap: 0x40,
  adhoc: 0x80,
  'freq-valid': 0x100,
  'freq-2ghz': 0x200,
  'freq-5ghz': 0x400,
  'freq-6ghz': 0x800,
  mesh: 0x1000,
  'ibss-rsn': 0x2000,
});

const Flags = types.flags('u', { privacy: 0x1, wps: 0x2, 'wps-pbc': 0x4, 'wps-pin': 0x8 });

const Security = types.flags('u', {
  'pair-wep40': 0x1,
  'pair-wep104': 0x2,
  'pair-tkip': 0x4,
  'pair-ccmp': 0x8,
  'group-wep40': 0x10,
  'group-wep104': 0x20,
  'group-tkip': 0x40,
  'group-ccmp': 0x80,
  'key-mgmt-psk': 0x100,
  'key-mgmt-802-1x': 0x200,
  'key-mgmt-sae': 0x400,
  'key-mgmt-owe': 0x800,
  'key-mgmt-owe-tm': 0x1000,
  'key-mgmt-eap-suite-b-192': 0x2000,
});

/** The members that a Wi-Fi device has in addition to those of `Device`. */
export const WirelessDevice = defineInterface('org.freedesktop.NetworkManager.Device.Wireless', {
  at: { destination },
  methods: {
    GetAccessPoints: { out: 'ao' },
    GetAllAccessPoints: { out: 'ao' },
    RequestScan: { in: [types.vardict({ ssids: 'aay' })] },
  },
  signals: { AccessPointAdded: 'o', AccessPointRemoved: 'o' },
  properties: {
    HwAddress: 's',
    PermHwAddress: 's',
    Mode,
    Bitrate: 'u',
    AccessPoints: 'ao',
    ActiveAccessPoint: 'o',
    WirelessCapabilities,
    LastScan: 'x',
  },
});

/** A Wi-Fi access point. Its `Ssid` is a `Buffer`, because a network's name may be any bytes. */
export const AccessPoint = defineInterface('org.freedesktop.NetworkManager.AccessPoint', {
  at: { destination },
  properties: {
    Flags,
    WpaFlags: Security,
    RsnFlags: Security,
    Ssid: 'ay',
    Frequency: 'u',
    HwAddress: 's',
    Mode,
    MaxBitrate: 'u',
    Strength: 'y',
    LastSeen: 'i',
    Bandwidth: { type: 'u', optional: true },
  },
});
