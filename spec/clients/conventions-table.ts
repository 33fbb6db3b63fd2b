// Every function of every ready-made client, and what conventions.spec.ts needs to know to try it.
import { openSync } from 'node:fs';
import * as avahi from '../../lib/clients/avahi/index.js';
import * as bluez from '../../lib/clients/bluez/index.js';
import * as login from '../../lib/clients/login/index.js';
import * as mpris from '../../lib/clients/mpris/index.js';
import * as networkmanager from '../../lib/clients/networkmanager/index.js';
import * as notifications from '../../lib/clients/notifications/index.js';
import * as polkit from '../../lib/clients/polkit/index.js';
import * as portal from '../../lib/clients/portal/index.js';
import * as secrets from '../../lib/clients/secrets/index.js';
import * as systemd from '../../lib/clients/systemd/index.js';
import * as tray from '../../lib/clients/tray/index.js';
import * as upower from '../../lib/clients/upower/index.js';
import { UnixFd, Variant } from '../../lib/index.js';

const reply = (signature, ...body) => ({ signature, body });
const UNIT = 'a.service';
const COMMAND = { command: ['true'] };
const DEVICE = 'AA:BB:CC:DD:EE:01';
const REQUEST = `${portal.Inhibit.at.path}/request/1`;

/** What a handler gets as its last argument, for a call that `bus` has made itself. */
const contextOf = (bus) => ({
  sender: bus.uniqueName,
  message: { flags: 0 },
  signal: new AbortController().signal,
  credentials: () =>
    bus.daemon.GetConnectionCredentials(bus.uniqueName).then((all) => ({ uid: all.UnixUserID, pid: all.ProcessID })),
});

function respond({ emit }) {
  emit(REQUEST, portal.Request.name, 'Response', 'ua{sv}', 0, {});
  return reply('o', REQUEST);
}

function grantLock({ lockFile }) {
  const lock = new UnixFd(openSync(lockFile, 'w'));
  setImmediate(() => lock.close());
  return reply('h', lock);
}

/** Returns a value for each required property of an interface: the given one, or else an empty one. */
function propertiesOf(definition, given) {
  const empty = { s: '', b: false, u: 0, as: [] };
  const required = Object.entries(definition.properties).filter(([, { optional }]) => !optional);
  return Object.fromEntries(required.map(([name, { type }]) => [name, new Variant(type, given[name] ?? empty[type])]));
}

function bluetoothTree() {
  const device = { Address: DEVICE, Adapter: '/org/bluez/hci0', Connected: true, ServicesResolved: true };
  return reply('a{oa{sa{sv}}}', {
    '/org/bluez/hci0': { [bluez.Adapter.name]: propertiesOf(bluez.Adapter, { Powered: true }) },
    '/org/bluez/hci0/dev_1': { [bluez.Device.name]: propertiesOf(bluez.Device, device) },
  });
}

/**
 * For each client: its module, its service's name, the replies of a stand-in for that service, and its functions.
 *
 * A function has `waits` or `stream`, which calls it with a bus and options, or else `plain` if it does neither.
 * - `absent` is a stream's first value without the service, and `silent` says why a stream has no such value.
 * - `needsNoService` marks a function that resolves without the service.
 * - `guarded` is the method that polkit guards.
 * - `resource.acquire` is the method that gets a resource, and `release` the method that frees it, if there is one.
 * - `exceptions` lists the conventions that a released function does not keep. docs/clients/writing.md names each.
 */
export const CLIENTS = {
  avahi: {
    module: avahi,
    service: 'org.freedesktop.Avahi',
    replies: {
      GetState: () => reply('i', 2),
      EntryGroupNew: () => reply('o', '/group'),
      Commit: ({ emit }) => emit('/group', avahi.EntryGroup.name, 'StateChanged', 'is', 2, ''),
    },
    functions: {
      browse: { stream: (bus) => avahi.browse(bus, '_a._tcp'), absent: [] },
      publish: {
        waits: (bus, options) => avahi.publish(bus, { name: 'a', type: '_a._tcp', port: 1, ...options }),
        resource: { acquire: 'AddService', release: 'Free' },
      },
    },
  },
  bluez: {
    module: bluez,
    service: 'org.bluez',
    replies: { GetManagedObjects: bluetoothTree, GetAll: () => reply('a{sv}', {}) },
    functions: {
      adapters: { stream: bluez.adapters, absent: [] },
      discover: { stream: (bus, options) => bluez.discover(bus, options), silent: 'it emits events' },
      connectDevice: {
        waits: (bus, options) => bluez.connectDevice(bus, DEVICE, options),
        resource: { acquire: 'Connect', release: 'Disconnect' },
        exceptions: ['released with the bus', 'acquired again'],
      },
      advertise: {
        waits: (bus, options) => bluez.advertise(bus, { name: 'a', ...options }),
        resource: { acquire: 'RegisterAdvertisement', release: 'UnregisterAdvertisement' },
      },
      servePeripheral: {
        waits: (bus, options) =>
          bluez.servePeripheral(bus, { services: [{ uuid: '180d', characteristics: [] }], ...options }),
        resource: { acquire: 'RegisterApplication', release: 'UnregisterApplication' },
      },
      pair: { waits: (bus, options) => bluez.pair(bus, DEVICE, options) },
      forget: { waits: (bus, options) => bluez.forget(bus, DEVICE, options) },
      fullUuid: { plain: true },
    },
  },
  login: {
    module: login,
    service: 'org.freedesktop.login1',
    replies: { Inhibit: grantLock },
    functions: {
      inhibit: {
        waits: (bus, options) => login.inhibit(bus, { what: 'sleep', why: 'a', ...options }),
        guarded: 'Inhibit',
        resource: { acquire: 'Inhibit' },
        exceptions: ['released with the bus', 'acquired again'],
      },
      beforeSleep: {
        waits: (bus, options) => login.beforeSleep(bus, () => {}, options),
        guarded: 'Inhibit',
        resource: { acquire: 'Inhibit' },
      },
      lockRequests: {
        stream: (bus, options) => login.lockRequests(bus, options),
        exceptions: ['lasts without the service'],
      },
    },
  },
  mpris: {
    module: mpris,
    service: 'org.mpris.MediaPlayer2.other',
    functions: {
      players: { stream: mpris.players, absent: [] },
      servePlayer: {
        waits: (bus, options) => mpris.servePlayer(bus, { name: 'ours', ...options }),
        needsNoService: true,
        talksOnlyToBus: true,
        resource: { name: 'org.mpris.MediaPlayer2.ours' },
      },
    },
  },
  networkmanager: {
    module: networkmanager,
    service: 'org.freedesktop.NetworkManager',
    functions: {
      activeConnections: { stream: networkmanager.activeConnections, absent: undefined },
      connectivity: { stream: networkmanager.connectivity, absent: undefined },
      devices: { stream: networkmanager.devices, absent: undefined },
      profiles: { stream: networkmanager.profiles, absent: undefined },
      wifiNetworks: { stream: (bus, options) => networkmanager.wifiNetworks(bus, options), absent: undefined },
      // NetworkManager ignores a call's flag for polkit, so networkmanager-profiles.box.ts tries `interactiveAuth`.
      activate: { waits: (bus, options) => networkmanager.activate(bus, 'a', options) },
      connectWifi: { waits: (bus, options) => networkmanager.connectWifi(bus, { ssid: 'a', ...options }) },
      updateProfile: { waits: (bus, options) => networkmanager.updateProfile(bus, 'a', {}, options) },
    },
  },
  notifications: {
    module: notifications,
    service: 'org.freedesktop.Notifications',
    replies: { GetCapabilities: () => reply('as', []), Notify: () => reply('u', 1) },
    functions: {
      capabilities: { waits: notifications.capabilities },
      notify: {
        waits: (bus, options) => notifications.notify(bus, { summary: 'a', ...options }),
        resource: { acquire: 'Notify', release: 'CloseNotification' },
        exceptions: ['timeout', 'released with the bus', 'acquired again'],
      },
    },
  },
  polkit: {
    module: polkit,
    service: 'org.freedesktop.PolicyKit1',
    functions: { authorize: { waits: (bus, options) => polkit.authorize(bus, contextOf(bus), 'a.b', options) } },
  },
  portal: {
    module: portal,
    service: 'org.freedesktop.portal.Desktop',
    replies: { Inhibit: respond, CreateMonitor: respond },
    functions: {
      colorScheme: { stream: portal.colorScheme, absent: 'no-preference' },
      setting: { stream: (bus) => portal.setting(bus, 'a', 'b'), absent: undefined },
      openFile: { waits: portal.openFile },
      registerApp: { waits: (bus, options) => portal.registerApp(bus, 'a.b', options) },
      saveFile: { waits: portal.saveFile },
      openUri: { waits: (bus, options) => portal.openUri(bus, 'https://example.org/', options) },
      request: {
        waits: (bus, options) => portal.request(bus, portal.Screenshot, (proxy) => proxy.Screenshot('', {}), options),
      },
      inhibit: {
        waits: (bus, options) => portal.inhibit(bus, { what: 'idle', ...options }),
        resource: { acquire: 'Inhibit', release: 'Close' },
      },
      session: {
        waits: (bus, options) =>
          portal.session(bus, portal.Inhibit, (proxy, tokens) => proxy.CreateMonitor('', tokens), options),
        resource: { acquire: 'CreateMonitor', release: 'Close' },
        exceptions: ['acquired again'],
      },
    },
  },
  secrets: {
    module: secrets,
    service: 'org.freedesktop.secrets',
    functions: {
      getPassword: { waits: (bus, options) => secrets.getPassword(bus, 'a', 'b', options) },
      setPassword: { waits: (bus, options) => secrets.setPassword(bus, 'a', 'b', 'c', options) },
      deletePassword: { waits: (bus, options) => secrets.deletePassword(bus, 'a', 'b', options) },
      findCredentials: { waits: (bus, options) => secrets.findCredentials(bus, 'a', options) },
      storeSecret: {
        waits: (bus, options) =>
          secrets.storeSecret(bus, { label: 'a', attributes: { a: 'b' }, secret: 'c', ...options }),
      },
      findSecrets: { waits: (bus, options) => secrets.findSecrets(bus, { a: 'b' }, options) },
    },
  },
  systemd: {
    module: systemd,
    service: 'org.freedesktop.systemd1',
    replies: { Get: () => reply('v', new Variant('s', '252')) },
    functions: {
      ...Object.fromEntries(
        ['Start', 'Stop', 'Restart', 'Reload'].map((verb) => {
          const name = `${verb.toLowerCase()}Unit`;
          return [name, { waits: (bus, options) => systemd[name](bus, UNIT, options), guarded: `${verb}Unit` }];
        }),
      ),
      enableUnit: { waits: (bus, options) => systemd.enableUnit(bus, UNIT, options), guarded: 'EnableUnitFiles' },
      disableUnit: { waits: (bus, options) => systemd.disableUnit(bus, UNIT, options), guarded: 'DisableUnitFiles' },
      runCommand: {
        waits: (bus, options) => systemd.runCommand(bus, { ...COMMAND, ...options }),
        guarded: 'StartTransientUnit',
      },
      runTransient: {
        waits: (bus, options) => systemd.runTransient(bus, { ...COMMAND, ...options }),
        guarded: 'StartTransientUnit',
      },
      listUnits: { waits: systemd.listUnits },
      unitState: {
        stream: (bus) => systemd.unitState(bus, UNIT),
        absent: { load: 'unknown', active: 'unknown', sub: 'unknown' },
      },
      subscription: { stream: systemd.subscription, silent: 'it emits events' },
      unit: { plain: true },
    },
  },
  tray: {
    module: tray,
    service: 'org.kde.StatusNotifierWatcher',
    functions: {
      trayIcon: {
        waits: (bus, options) => tray.trayIcon(bus, { id: 'a', icon: 'a', ...options }),
        needsNoService: true,
        resource: { acquire: 'RegisterStatusNotifierItem', hasOwnConnection: true },
      },
    },
  },
  upower: {
    module: upower,
    service: 'org.freedesktop.UPower',
    functions: {
      battery: { stream: upower.battery, absent: undefined },
      devices: { stream: upower.devices, absent: undefined },
    },
  },
};
