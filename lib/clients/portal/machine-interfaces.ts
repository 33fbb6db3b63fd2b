import { defineInterface, types } from '../../index.js';
import { at, RequestOnly, version } from './common-interfaces.js';

const Connectivity = types.enum('u', { local: 1, limited: 2, 'captive-portal': 3, full: 4 });

/** Requests access to cameras, through PipeWire. */
export const Camera = defineInterface('org.freedesktop.portal.Camera', {
  at,
  methods: { AccessCamera: { in: [RequestOnly], out: 'o' }, OpenPipeWireRemote: { in: 'a{sv}', out: 'h' } },
  properties: { IsCameraPresent: 'b', version },
});

/** Asks for a microphone, speakers or a camera on behalf of a process. xdg-desktop-portal 1.20 lacks this portal. */
export const Device = defineInterface('org.freedesktop.portal.Device', {
  at,
  methods: { AccessDevice: { in: ['u', 'as', RequestOnly], out: 'o' } },
  properties: { version },
});

/** Tunes the machine while a game runs. */
export const GameMode = defineInterface('org.freedesktop.portal.GameMode', {
  at,
  methods: {
    QueryStatus: { in: 'i', out: 'i' },
    RegisterGame: { in: 'i', out: 'i' },
    UnregisterGame: { in: 'i', out: 'i' },
    QueryStatusByPid: { in: 'ii', out: 'i' },
    RegisterGameByPid: { in: 'ii', out: 'i' },
    UnregisterGameByPid: { in: 'ii', out: 'i' },
    QueryStatusByPIDFd: { in: 'hh', out: 'i' },
    RegisterGameByPIDFd: { in: 'hh', out: 'i' },
    UnregisterGameByPIDFd: { in: 'hh', out: 'i' },
  },
  properties: { Active: 'b', version },
});

/** Reports the machine's location. */
export const Location = defineInterface('org.freedesktop.portal.Location', {
  at,
  methods: {
    CreateSession: {
      in: [
        types.vardict({
          session_handle_token: 's',
          'distance-threshold': 'u',
          'time-threshold': 'u',
          accuracy: types.enum('u', { none: 0, country: 1, city: 2, neighborhood: 3, street: 4, exact: 5 }),
        }),
      ],
      out: 'o',
    },
    Start: { in: ['o', 's', RequestOnly], out: 'o' },
  },
  signals: {
    LocationUpdated: [
      'o',
      types.vardict({
        Latitude: 'd',
        Longitude: 'd',
        Altitude: 'd',
        Accuracy: 'd',
        Speed: 'd',
        Heading: 'd',
        Timestamp: '(tt)',
      }),
    ],
  },
  properties: { version },
});

/** Warns when memory is short. */
export const MemoryMonitor = defineInterface('org.freedesktop.portal.MemoryMonitor', {
  at,
  signals: { LowMemoryWarning: 'y' },
  properties: { version },
});

/** Reports the state of the network. */
export const NetworkMonitor = defineInterface('org.freedesktop.portal.NetworkMonitor', {
  at,
  methods: {
    GetAvailable: { out: 'b' },
    GetMetered: { out: 'b' },
    GetConnectivity: { out: [Connectivity] },
    GetStatus: { out: [types.vardict({ available: 'b', metered: 'b', connectivity: Connectivity })] },
    CanReach: { in: 'su', out: 'b' },
  },
  signals: { changed: '' },
  properties: { version },
});

/** Reports whether the machine is saving power. */
export const PowerProfileMonitor = defineInterface('org.freedesktop.portal.PowerProfileMonitor', {
  at,
  properties: { 'power-saver-enabled': 'b', version },
});

/** Finds the network proxies for a URI. */
export const ProxyResolver = defineInterface('org.freedesktop.portal.ProxyResolver', {
  at,
  methods: { Lookup: { in: 's', out: 'as' } },
  properties: { version },
});

/** Raises the priority of threads. */
export const Realtime = defineInterface('org.freedesktop.portal.Realtime', {
  at,
  methods: { MakeThreadRealtimeWithPID: { in: 'ttu' }, MakeThreadHighPriorityWithPID: { in: 'tti' } },
  properties: { MaxRealtimePriority: 'i', MinNiceLevel: 'i', RTTimeUSecMax: 'x', version },
});
