import { defineInterface, types } from '../../index.js';

export const destination = 'org.freedesktop.UPower';

/** The path of the display device, which combines all the machine's batteries. */
export const DISPLAY_DEVICE = '/org/freedesktop/UPower/devices/DisplayDevice';

const Type = types.enum('u', {
  unknown: 0,
  'line-power': 1,
  battery: 2,
  ups: 3,
  monitor: 4,
  mouse: 5,
  keyboard: 6,
  pda: 7,
  phone: 8,
  'media-player': 9,
  tablet: 10,
  computer: 11,
  'gaming-input': 12,
  pen: 13,
  touchpad: 14,
  modem: 15,
  network: 16,
  headset: 17,
  speakers: 18,
  headphones: 19,
  video: 20,
  'audio-device': 21,
  'remote-control': 22,
  printer: 23,
  scanner: 24,
  camera: 25,
  wearable: 26,
  toy: 27,
  'bluetooth-generic': 28,
});

export const State = types.enum('u', {
  unknown: 0,
  charging: 1,
  discharging: 2,
  empty: 3,
  'fully-charged': 4,
  'pending-charge': 5,
  'pending-discharge': 6,
});

const Technology = types.enum('u', {
  unknown: 0,
  'lithium-ion': 1,
  'lithium-polymer': 2,
  'lithium-iron-phosphate': 3,
  'lead-acid': 4,
  'nickel-cadmium': 5,
  'nickel-metal-hydride': 6,
});

export const WarningLevel = types.enum('u', { unknown: 0, none: 1, discharging: 2, low: 3, critical: 4, action: 5 });

const BatteryLevel = types.enum('u', { unknown: 0, none: 1, low: 3, critical: 4, normal: 6, high: 7, full: 8 });

const History = types.array(types.struct({ time: 'u', value: 'd', state: State }));
const Statistics = types.array(types.struct({ value: 'd', accuracy: 'd' }));

/** The UPower daemon: its list of devices, and whether the machine runs on battery. */
export const UPower = defineInterface('org.freedesktop.UPower', {
  at: { destination, path: '/org/freedesktop/UPower' },
  methods: { EnumerateDevices: { out: 'ao' }, GetDisplayDevice: { out: 'o' }, GetCriticalAction: { out: 's' } },
  signals: { DeviceAdded: 'o', DeviceRemoved: 'o' },
  properties: { DaemonVersion: 's', OnBattery: 'b', LidIsClosed: 'b', LidIsPresent: 'b' },
});

/** A power source. The default path is the display device, which combines all the machine's batteries. */
export const Device = defineInterface('org.freedesktop.UPower.Device', {
  at: { destination, path: DISPLAY_DEVICE },
  methods: {
    Refresh: {},
    GetHistory: { in: 'suu', out: [History] },
    GetStatistics: { in: 's', out: [Statistics] },
    // Added after UPower 0.99.20.
    EnableChargeThreshold: { in: 'b', optional: true },
  },
  properties: {
    NativePath: 's',
    Vendor: 's',
    Model: 's',
    Serial: 's',
    UpdateTime: 't',
    Type,
    PowerSupply: 'b',
    HasHistory: 'b',
    HasStatistics: 'b',
    Online: 'b',
    Energy: 'd',
    EnergyEmpty: 'd',
    EnergyFull: 'd',
    EnergyFullDesign: 'd',
    EnergyRate: 'd',
    Voltage: 'd',
    ChargeCycles: { type: 'i', optional: true },
    Luminosity: { type: 'd', optional: true },
    TimeToEmpty: 'x',
    TimeToFull: 'x',
    Percentage: 'd',
    Temperature: 'd',
    IsPresent: 'b',
    State,
    IsRechargeable: 'b',
    Capacity: 'd',
    Technology,
    WarningLevel,
    BatteryLevel,
    IconName: 's',
    // Added after UPower 0.99.20.
    ChargeStartThreshold: { type: 'u', optional: true },
    ChargeEndThreshold: { type: 'u', optional: true },
    ChargeThresholdEnabled: { type: 'b', optional: true },
    ChargeThresholdSupported: { type: 'b', optional: true },
  },
});

/** The keyboard's backlight, on a machine that has one. */
export const KbdBacklight = defineInterface('org.freedesktop.UPower.KbdBacklight', {
  at: { destination, path: '/org/freedesktop/UPower/KbdBacklight' },
  methods: { GetMaxBrightness: { out: 'i' }, GetBrightness: { out: 'i' }, SetBrightness: { in: 'i' } },
  signals: { BrightnessChanged: 'i', BrightnessChangedWithSource: types.named({ value: 'i', source: 's' }) },
});
