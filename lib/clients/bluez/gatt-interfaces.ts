import { defineInterface, types } from '../../index.js';
import { BLUEZ, optional } from './interfaces.js';

/** The options that tell a GATT server where a request came from. */
const ORIGIN = { mtu: 'q', device: 'o', link: 's' } as const;

const Reading = types.vardict({ offset: 'q', ...ORIGIN });
const Writing = types.vardict({ offset: 'q', type: 's', 'prepare-authorize': 'b', ...ORIGIN });
const Acquiring = { in: [types.vardict(ORIGIN)], out: types.named({ fd: 'h', mtu: 'q' }) } as const;
const Handle = { type: 'q', access: 'readwrite', optional: true } as const;

/** A GATT service, of a device or of your own server. */
export const GattService = defineInterface('org.bluez.GattService1', {
  properties: { UUID: 's', Primary: 'b', Device: optional('o'), Includes: optional('ao'), Handle },
});

/** A GATT characteristic, of a device or of your own server. */
export const GattCharacteristic = defineInterface('org.bluez.GattCharacteristic1', {
  methods: {
    ReadValue: { in: [Reading], out: 'ay' },
    WriteValue: { in: ['ay', Writing] },
    AcquireWrite: Acquiring,
    AcquireNotify: Acquiring,
    StartNotify: {},
    StopNotify: {},
    Confirm: {},
  },
  properties: {
    UUID: 's',
    Service: 'o',
    // For BlueZ, each change of a served characteristic's Value is one notification.
    Value: { type: 'ay', optional: true, coalesce: false },
    WriteAcquired: optional('b'),
    NotifyAcquired: optional('b'),
    Notifying: optional('b'),
    Flags: 'as',
    Handle,
    // MTU is absent on your own server's characteristics, and while a device is disconnected.
    MTU: optional('q'),
  },
});

/** A GATT descriptor, of a device or of your own server. */
export const GattDescriptor = defineInterface('org.bluez.GattDescriptor1', {
  methods: { ReadValue: { in: [Reading], out: 'ay' }, WriteValue: { in: ['ay', Writing] } },
  // Only your own server's descriptors have Flags.
  properties: { UUID: 's', Characteristic: 'o', Value: optional('ay'), Flags: optional('as'), Handle },
});

/** Export this interface to make BlueZ connect to the devices that offer the services in `UUIDs`. */
export const GattProfile = defineInterface('org.bluez.GattProfile1', {
  methods: { Release: {} },
  properties: { UUIDs: 'as' },
});

/** Registers a GATT server or a `GattProfile` with an adapter. The default path is that of `hci0`. */
export const GattManager = defineInterface('org.bluez.GattManager1', {
  at: { destination: BLUEZ, path: '/org/bluez/hci0' },
  methods: { RegisterApplication: { in: 'oa{sv}' }, UnregisterApplication: { in: 'o' } },
});
