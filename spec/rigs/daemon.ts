import { subscribe } from 'node:diagnostics_channel';
import { join } from 'node:path';
import { connect } from '../../lib/index.js';
import { afterTest, tempFolder } from './cleanup.js';
import { TEST_BUS, BUSES } from './buses.js';
import { launch, need, PYTHON, ROOT, run } from './programs.js';

/** Where the bus's own methods are. */
export const DAEMON = {
  destination: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};

/** The default limits of a system bus, for `startDaemon({ limits })`. */
export const SYSTEM_LIMITS = { max_match_rules_per_connection: 512, max_replies_per_connection: 128 };

/** Connects, and closes the connection after the current test. */
export async function connectTo(address, options?) {
  const bus = await connect(address, options);
  afterTest(() => bus.close());
  return bus;
}

/** Resolves when the daemon has handled all that `bus` sent, and `bus` has received all that the daemon sent before. */
export async function roundTrip(bus) {
  await bus.call({ ...DAEMON, member: 'GetId' });
}

const DO_NOT_QUEUE = 4;

/** Requests a name with a raw call, so that the library does not track the name. */
export async function ownName(bus, name, flags = DO_NOT_QUEUE) {
  await bus.call({ ...DAEMON, member: 'RequestName', signature: 'su', body: [name, flags] });
}

/** Every match rule that any connection has added in the current test, for `probeRules`. */
const addedRules = new Set();
if (TEST_BUS !== 'dbus-daemon') {
  subscribe('dbus-rx:message:sent', ({ message }) => {
    if (message.member === 'AddMatch') addedRules.add(message.body[0]);
  });
}

/** For a bus that cannot list its rules: tries to remove each known rule, and adds back those that were there. */
async function probeRules(bus) {
  const found = [];
  const tryRemove = (rule) =>
    bus.daemon.RemoveMatch(rule).then(
      () => true,
      () => false,
    );
  await Promise.all(
    Array.from(addedRules, async (rule) => {
      while (await tryRemove(rule)) found.push(rule);
    }),
  );
  await Promise.all(found.map((rule) => bus.daemon.AddMatch(rule)));
  return found;
}

/** Asks the daemon which match rules it has for a connection. */
export async function rulesOnBus(bus) {
  const stats = { ...DAEMON, interface: 'org.freedesktop.DBus.Debug.Stats', member: 'GetAllMatchRules' };
  const listed = await bus.call({ ...stats, returns: 'a{sas}' }).catch(() => undefined);
  if (listed === undefined) return probeRules(bus);
  return listed.body[0][bus.uniqueName] ?? [];
}

/**
 * Starts a private bus for the current test. Without an argument, it is the kind of bus that `TEST_BUS` names. With
 * `{ listen, config, limits }`, or even `{}`, it is always dbus-daemon, and the test is skipped if that is missing.
 */
export async function startDaemon(options?) {
  const folder = tempFolder();
  const socket = join(folder, 'bus');
  const start = () => BUSES[options === undefined ? TEST_BUS : 'dbus-daemon'](folder, options ?? {});
  afterTest(() => addedRules.clear());
  let program = start();
  const address = await program.nextLine();
  return {
    address,
    folder,
    socket,
    signal: (name) => program.signal(name),
    kill: () => program.kill(),
    /** Starts the bus again on the same socket, after `kill`. */
    restart() {
      program = start();
      return program.nextLine();
    },
    connect: (options?) => connectTo(address, options),
    busctl(...rest) {
      need('busctl');
      return run('busctl', [`--address=${address}`, ...rest]);
    },
    gdbus(command, ...rest) {
      need('gdbus');
      return run('gdbus', [command, '--session', ...rest], { env: { DBUS_SESSION_BUS_ADDRESS: address } });
    },
    /** Starts service.py, a service written with libdbus, under a well-known name. */
    async startService(name = 'org.example.Service') {
      need('python');
      const service = launch(PYTHON, [join(ROOT, 'spec/rigs/service.py'), address, name]);
      const uniqueName = await service.nextLine();
      const target = { destination: name, path: '/service', interface: 'org.example.Service' };
      return { ...service, uniqueName, target };
    },
  };
}
