import { filter, firstValueFrom } from 'rxjs';
import { defineInterface } from '../../lib/index.js';
import { launch, need, PYTHON, ROOT } from './programs.js';
import { withDeadline } from './wait.js';

const Mock = defineInterface('org.freedesktop.DBus.Mock', {
  methods: {
    AddMethod: { in: 'sssss' },
    AddObject: { in: 'ssa{sv}a(ssss)' },
    AddProperties: { in: 'sa{sv}' },
    EmitSignal: { in: 'sssav' },
    UpdateProperties: { in: 'sa{sv}' },
  },
});

/** The environment that makes a test's bus both the session bus and the system bus of a program. */
export const bothBuses = ({ address }) => ({ DBUS_SESSION_BUS_ADDRESS: address, DBUS_SYSTEM_BUS_ADDRESS: address });

/** Starts python-dbusmock with `args`, and resolves when it owns `destination` and answers at `path`. */
export async function startMock(daemon, destination, path, ...args) {
  need('dbusmock');
  const bus = await daemon.connect();
  const program = launch(PYTHON, ['-m', 'dbusmock', '--logfile', '/dev/null', ...args], { env: bothBuses(daemon) });
  const ownerWhen = (test) => firstValueFrom(bus.watchName(destination).pipe(filter(test)));
  const uniqueName = await withDeadline(
    ownerWhen(Boolean),
    () => `dbusmock to own ${destination}: ${program.errors()}`,
  );
  await bus.introspect({ destination, path });
  return {
    ...program,
    uniqueName,
    /** dbusmock's control interface on one of its objects. */
    at: (objectPath = path) => bus.proxy(Mock, { destination, path: objectPath }),
    /** Calls one of a template's own methods. */
    control: async (iface, member, signature, ...body) =>
      (await bus.call({ destination, path, interface: iface, member, signature, body })).body[0],
    async stop() {
      await program.kill();
      await ownerWhen((owner) => owner !== uniqueName);
    },
  };
}

/** Each function starts one of dbusmock's templates on a test's bus. `gatt` is our own, in bluez_gatt.py. */
export const TEMPLATES = {
  bluez: (daemon) => startMock(daemon, 'org.bluez', '/', '-t', 'bluez5'),
  async gatt(daemon) {
    const mock = await startMock(daemon, 'org.bluez', '/', '-t', `${ROOT}/spec/rigs/bluez_gatt.py`);
    const control = (...args) => mock.control('org.bluez.Mock', ...args);
    return {
      ...mock,
      control,
      addPeripheral: (address, name, { uuids = ['180d'], manner = 'plain' } = {}) =>
        control('AddPeripheral', 'ssass', address, name, uuids, manner),
    };
  },
  networkManager: (daemon) =>
    startMock(daemon, 'org.freedesktop.NetworkManager', '/org/freedesktop', '-t', 'networkmanager'),
  logind: (daemon) => startMock(daemon, 'org.freedesktop.login1', '/org/freedesktop/login1', '-t', 'logind'),
  upower: (daemon) => startMock(daemon, 'org.freedesktop.UPower', '/org/freedesktop/UPower', '-t', 'upower'),
  notifications: (daemon) =>
    startMock(daemon, 'org.freedesktop.Notifications', '/org/freedesktop/Notifications', '-t', 'notification_daemon'),
};
