import { defineInterface, type PropertiesOf, type SingleType, types } from '../../index.js';

export const BLUEZ = 'org.bluez';

/** BlueZ's ObjectManager, which lists every adapter, device and GATT object. */
export const ROOT = { destination: BLUEZ, path: '/' } as const;

const FIRST_ADAPTER = { destination: BLUEZ, path: '/org/bluez/hci0' } as const;

export const optional = <const T extends SingleType>(type: T) => ({ type, optional: true }) as const;
const writable = <const T extends SingleType>(type: T) => ({ type, access: 'readwrite' }) as const;

const Bytes = types.variant('ay');
const ManufacturerData = optional(types.dict('q', Bytes));
const ServiceData = optional(types.dict('s', Bytes));
const DataByType = optional(types.dict('y', Bytes));

export const ScanFilter = types.vardict({
  UUIDs: 'as',
  RSSI: 'n',
  Pathloss: 'q',
  Transport: 's',
  DuplicateData: 'b',
  Discoverable: 'b',
  Pattern: 's',
});

/** A Bluetooth controller of this machine. The default path is that of `hci0`. */
export const Adapter = defineInterface('org.bluez.Adapter1', {
  at: FIRST_ADAPTER,
  methods: {
    StartDiscovery: {},
    StopDiscovery: {},
    RemoveDevice: { in: 'o' },
    SetDiscoveryFilter: { in: [ScanFilter] },
    GetDiscoveryFilters: { out: 'as' },
    ConnectDevice: { in: [types.vardict({ Address: 's', AddressType: 's' })], out: 'o' },
  },
  properties: {
    Address: 's',
    AddressType: 's',
    Name: 's',
    Alias: writable('s'),
    Class: 'u',
    Powered: writable('b'),
    PowerState: optional('s'),
    Discoverable: writable('b'),
    Pairable: writable('b'),
    PairableTimeout: writable('u'),
    DiscoverableTimeout: writable('u'),
    Discovering: 'b',
    UUIDs: 'as',
    Modalias: optional('s'),
    // BlueZ documents Roles as required, but older versions lack it.
    Roles: optional('as'),
    ExperimentalFeatures: optional('as'),
    // Added after BlueZ 5.66.
    Connectable: { type: 'b', access: 'readwrite', optional: true },
    Manufacturer: optional('q'),
    Version: optional('y'),
  },
});

/** A remote device that an adapter knows. */
export const Device = defineInterface('org.bluez.Device1', {
  methods: {
    Connect: {},
    Disconnect: {},
    ConnectProfile: { in: 's' },
    DisconnectProfile: { in: 's' },
    Pair: {},
    CancelPairing: {},
    // Added after BlueZ 5.66.
    GetServiceRecords: { out: 'aay', optional: true },
  },
  // Added after BlueZ 5.82. The reason is a name such as 'org.bluez.Reason.Timeout'.
  signals: { Disconnected: types.named({ reason: 's', message: 's' }) },
  properties: {
    Address: 's',
    AddressType: 's',
    Name: optional('s'),
    Icon: optional('s'),
    Class: optional('u'),
    Appearance: optional('q'),
    UUIDs: optional('as'),
    Paired: 'b',
    // BlueZ documents Bonded as required, but older versions lack it.
    Bonded: optional('b'),
    Connected: 'b',
    Trusted: writable('b'),
    Blocked: writable('b'),
    WakeAllowed: { type: 'b', access: 'readwrite', optional: true },
    Alias: writable('s'),
    Adapter: 'o',
    LegacyPairing: 'b',
    Modalias: optional('s'),
    RSSI: optional('n'),
    TxPower: optional('n'),
    ManufacturerData,
    ServiceData,
    ServicesResolved: 'b',
    AdvertisingFlags: optional('ay'),
    AdvertisingData: DataByType,
    // Added after BlueZ 5.66.
    Sets: optional(types.dict('o', types.vardict({ Rank: 'y' }))),
    PreferredBearer: { type: 's', access: 'readwrite', optional: true },
  },
});

/** The properties of a device. */
export type DeviceState = PropertiesOf<typeof Device>;

/** The battery level of a remote device. Use the device's path. */
export const Battery = defineInterface('org.bluez.Battery1', {
  properties: { Percentage: 'y', Source: optional('s') },
});

/** Registers an `Agent` with BlueZ. */
export const AgentManager = defineInterface('org.bluez.AgentManager1', {
  at: { destination: BLUEZ, path: '/org/bluez' },
  methods: { RegisterAgent: { in: 'os' }, UnregisterAgent: { in: 'o' }, RequestDefaultAgent: { in: 'o' } },
});

/** Export this interface to answer BlueZ's requests during pairing, such as for a passkey. */
export const Agent = defineInterface('org.bluez.Agent1', {
  methods: {
    Release: {},
    RequestPinCode: { in: 'o', out: 's' },
    DisplayPinCode: { in: 'os' },
    RequestPasskey: { in: 'o', out: 'u' },
    DisplayPasskey: { in: 'ouq' },
    RequestConfirmation: { in: 'ou' },
    RequestAuthorization: { in: 'o' },
    AuthorizeService: { in: 'os' },
    Cancel: {},
  },
});

/** Registers an `Advertisement` with an adapter. The default path is that of `hci0`. */
export const AdvertisingManager = defineInterface('org.bluez.LEAdvertisingManager1', {
  at: FIRST_ADAPTER,
  methods: { RegisterAdvertisement: { in: 'oa{sv}' }, UnregisterAdvertisement: { in: 'o' } },
  properties: {
    ActiveInstances: 'y',
    SupportedInstances: 'y',
    SupportedIncludes: 'as',
    SupportedSecondaryChannels: optional('as'),
    SupportedCapabilities: optional(
      types.vardict({ MaxAdvLen: 'y', MaxScnRspLen: 'y', MinTxPower: 'n', MaxTxPower: 'n' }),
    ),
    SupportedFeatures: optional('as'),
  },
});

/** Export this interface to describe a Low Energy advertisement, and register it with `AdvertisingManager`. */
export const Advertisement = defineInterface('org.bluez.LEAdvertisement1', {
  methods: { Release: { annotations: { 'org.freedesktop.DBus.Method.NoReply': 'true' } } },
  properties: {
    Type: 's',
    ServiceUUIDs: optional('as'),
    ManufacturerData,
    SolicitUUIDs: optional('as'),
    ServiceData,
    Data: DataByType,
    Discoverable: optional('b'),
    DiscoverableTimeout: optional('q'),
    Includes: optional('as'),
    LocalName: optional('s'),
    Appearance: optional('q'),
    Duration: optional('q'),
    Timeout: optional('q'),
    SecondaryChannel: optional('s'),
    MinInterval: optional('u'),
    MaxInterval: optional('u'),
    TxPower: optional('n'),
    // Added after BlueZ 5.66.
    ScanResponseServiceUUIDs: optional('as'),
    ScanResponseManufacturerData: ManufacturerData,
    ScanResponseSolicitUUIDs: optional('as'),
    ScanResponseServiceData: ServiceData,
    ScanResponseData: DataByType,
  },
});
