import { subscribe } from 'node:diagnostics_channel';
import { join } from 'node:path';
import { connect } from '../../lib/index.js';
import { afterTest, tempFolder } from './cleanup.js';
import { ENGINE, ENGINES } from './engines.js';
import { launch, need, PYTHON, ROOT, run } from './programs.js';

export const DAEMON = {
  destination: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};

export const SYSTEM_LIMITS = { max_match_rules_per_connection: 512, max_replies_per_connection: 128 };

/** Connects for the length of the current test. */
export async function connectTo(address, options?) {
  const bus = await connect(address, options);
  afterTest(() => bus.close());
  return bus;
}

/** Resolves when the bus has dealt with all that `bus` sent, and `bus` has received all that the bus had for it. */
export async function roundTrip(bus) {
  await bus.call({ ...DAEMON, member: 'GetId' });
}

export async function ownName(bus, name, flags = 4) {
  await bus.call({ ...DAEMON, member: 'RequestName', signature: 'su', body: [name, flags] });
}

/** Every rule that any connection has asked for in the current test. */
const requested = new Set();
if (ENGINE !== 'dbus-daemon') {
  subscribe('dbus-rx:message:sent', ({ message }) => message.member === 'AddMatch' && requested.add(message.body[0]));
}

/** The match rules that the bus holds for a connection, by the bus's own account. */
export async function rulesOnBus(bus) {
  const stats = { ...DAEMON, interface: 'org.freedesktop.DBus.Debug.Stats', member: 'GetAllMatchRules' };
  const listed = await bus.call({ ...stats, returns: 'a{sas}' }).catch(() => undefined);
  if (listed !== undefined) return listed.body[0][bus.uniqueName] ?? [];

  // A bus that cannot list them is asked to remove each candidate, and given back those that it had.
  const found = [];
  const removes = (rule) =>
    bus.daemon.RemoveMatch(rule).then(
      () => found.push(rule),
      () => false,
    );
  await Promise.all(
    Array.from(requested, async (rule) => {
      while (await removes(rule));
    }),
  );
  await Promise.all(found.map((rule) => bus.daemon.AddMatch(rule)));
  return found;
}

/** Starts a private bus for the current test. With options, even none in an object, it is dbus-daemon. */
export async function startDaemon(options?) {
  const folder = tempFolder();
  const socket = join(folder, 'bus');
  const start = () => ENGINES[options === undefined ? ENGINE : 'dbus-daemon'](folder, options ?? {});
  afterTest(() => requested.clear());
  let program = start();
  const address = await program.nextLine();
  return {
    address,
    folder,
    socket,
    signal: (name) => program.signal(name),
    kill: () => program.kill(),
    /** Starts it again on the same socket, after `kill`. */
    restart: () => (program = start()).nextLine(),
    connect: (options?) => connectTo(address, options),
    busctl(...rest) {
      need('busctl');
      return run('busctl', [`--address=${address}`, ...rest]);
    },
    gdbus(command, ...rest) {
      need('gdbus');
      return run('gdbus', [command, '--session', ...rest], { env: { DBUS_SESSION_BUS_ADDRESS: address } });
    },
    /** Starts service.py, which is libdbus, under a well-known name. */
    async startService(name = 'org.example.Service') {
      need('python');
      const service = launch(PYTHON, [join(ROOT, 'spec/rigs/service.py'), address, name]);
      const uniqueName = await service.nextLine();
      const target = { destination: name, path: '/service', interface: 'org.example.Service' };
      return { ...service, uniqueName, target };
    },
  };
}
