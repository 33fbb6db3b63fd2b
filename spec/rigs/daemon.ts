import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '../../lib/index.js';
import { afterTest, tempFolder } from './cleanup.js';
import { launch, PYTHON, ROOT, run } from './programs.js';

export const DAEMON = {
  destination: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};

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

/** The match rules that the bus holds for a connection, by the bus's own account. */
export async function rulesOnBus(bus) {
  const stats = { ...DAEMON, interface: 'org.freedesktop.DBus.Debug.Stats', member: 'GetAllMatchRules' };
  const { body } = await bus.call({ ...stats, returns: 'a{sas}' });
  return body[0][bus.uniqueName] ?? [];
}

/** Starts a private dbus-daemon for the current test. */
export async function startDaemon({ listen = undefined, config = '', limits = {}, env = {} } = {}) {
  const folder = tempFolder();
  const socket = join(folder, 'bus');
  const allLimits = { max_match_rules_per_connection: 50_000, max_replies_per_connection: 50_000, ...limits };
  writeFileSync(
    join(folder, 'bus.conf'),
    `<busconfig>
      <type>session</type>
      <listen>${listen ?? `unix:path=${socket}`}</listen>
      <policy context="default">
        <allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/><allow own="*"/>
      </policy>
      ${Object.entries(allLimits)
        .map(([name, value]) => `<limit name="${name}">${value}</limit>`)
        .join('')}
      ${config}
    </busconfig>`,
  );
  const args = [`--config-file=${join(folder, 'bus.conf')}`, '--nofork', '--print-address'];
  const start = () => launch('dbus-daemon', args, { env: { HOME: folder, TMPDIR: folder, ...env } });
  let program = start();
  const address = await program.nextLine();
  return {
    address,
    folder,
    socket,
    signal: (name) => program.child.kill(name),
    kill: () => program.kill(),
    /** Starts it again on the same socket, after `kill`. */
    restart: () => (program = start()).nextLine(),
    connect: (options?) => connectTo(address, options),
    busctl: (...rest) => run('busctl', [`--address=${address}`, ...rest]),
    gdbus: (command, ...rest) =>
      run('gdbus', [command, '--session', ...rest], { env: { DBUS_SESSION_BUS_ADDRESS: address } }),
    /** Starts service.py, which is libdbus, under a well-known name. */
    async startService(name = 'org.example.Service') {
      const service = launch(PYTHON, [join(ROOT, 'spec/rigs/service.py'), address, name]);
      const uniqueName = await service.nextLine();
      const target = { destination: name, path: '/service', interface: 'org.example.Service' };
      return { ...service, uniqueName, target };
    },
  };
}
