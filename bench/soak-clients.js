// Uses every client in a box while all their services restart, again and again. Run it by `npm run bench:soak-clients`.
import { execFileSync, spawn } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { sessionBus, systemBus } from 'dbus-rx';
import * as avahi from 'dbus-rx/avahi';
import * as bluez from 'dbus-rx/bluez';
import * as login from 'dbus-rx/login';
import * as mpris from 'dbus-rx/mpris';
import * as networkmanager from 'dbus-rx/networkmanager';
import { notify } from 'dbus-rx/notifications';
import * as portal from 'dbus-rx/portal';
import * as systemd from 'dbus-rx/systemd';
import { trayIcon } from 'dbus-rx/tray';
import * as upower from 'dbus-rx/upower';
import { BehaviorSubject, filter, firstValueFrom, timeout } from 'rxjs';
import { cleanUp } from '../spec/rigs/cleanup.js';
import { rulesOnBus } from '../spec/rigs/daemon.js';
import { ownerOf, stopService } from '../spec/rigs/in-box.js';
import { here } from './rig.js';

const CYCLES = Number(process.env.CYCLES ?? 20);
const JOBS_PER_CYCLE = 15;
const MAX_GROWTH = 1;
const ADDRESS = 'AA:BB:CC:DD:EE:01';
const UPOWER = 'org.freedesktop.UPower';

const [session, system] = [await sessionBus({ unixFds: true }), await systemBus({ unixFds: true })];
const descriptors = () => readdirSync('/proc/self/fd').length;
const daemon = (command, args, env) =>
  spawn(command, args, { env: { ...process.env, ...env }, stdio: 'ignore' }).unref();
const first = (stream, test = Boolean) => firstValueFrom(stream.pipe(filter(test), timeout(20_000)));

async function addPeripheral() {
  const call = { destination: 'org.bluez', path: '/', interface: 'org.bluez.Mock', member: 'AddPeripheral' };
  await session.call({ ...call, signature: 'ssass', body: [ADDRESS, 'Strap', ['180d'], 'plain'] });
}

async function restartAll() {
  const killed = [
    ...[
      'org.freedesktop.Notifications',
      'org.mpris.MediaPlayer2.mpv',
      'org.freedesktop.portal.Desktop',
      'org.kde.StatusNotifierWatcher',
      'org.bluez',
    ].map((name) => [session, name]),
    ...['login1', 'NetworkManager', 'Avahi'].map((name) => [system, `org.freedesktop.${name}`]),
  ];
  for (const [bus, name] of killed) await stopService(bus, name, 'SIGTERM');
  // upowerd needs umockdev-run for its fake hardware, so it is started by hand. systemd can only be re-executed.
  process.kill(await system.daemon.GetConnectionUnixProcessID(UPOWER));
  await ownerOf(system, UPOWER, (owner) => owner === undefined);
  daemon('umockdev-run', ['--device', '/run/box/devices', '--', '/usr/libexec/upowerd'], { TMPDIR: '/run/box' });
  execFileSync('systemctl', ['--user', 'daemon-reexec']);
  await cleanUp();
  await addPeripheral();
}

async function doJobs(n) {
  const shown = await notify(session, { summary: `Job ${n}`, actions: { [`a${n}`]: 'Act' } });
  await shown.update({ body: 'done' });
  await shown.close();
  await (await mpris.servePlayer(session, { name: `soak${n}`, onPlay() {} })).close();
  await (await trayIcon(session, { id: `soak${n}`, icon: 'folder', menu: [{ label: `${n}` }] })).close();
  await (await portal.inhibit(session, { what: 'idle' })).close();
  await systemd.runTransient(session, { command: ['true'], properties: { Type: 'oneshot' } });
  (await login.inhibit(system, { what: 'sleep', why: `${n}` })).close();
  await Promise.all([first(upower.devices(system)), first(networkmanager.activeConnections(system))]);
  await (await avahi.browse(system, `_soak${n}._tcp`).open()).return();
  const device = await bluez.connectDevice(session, ADDRESS);
  await device.characteristic('2a37').values.after(() => device.characteristic('2a37').read());
  await device.close();
}

// BlueZ is the mock, which the policy of the box's system bus would not admit.
const mock = ['-B', '-m', 'dbusmock', '--logfile', '/dev/null', '-t', here('../spec/rigs/bluez_gatt.py')];
daemon('/usr/bin/python3', mock, { DBUS_SYSTEM_BUS_ADDRESS: process.env.DBUS_SESSION_BUS_ADDRESS });
await ownerOf(session, 'org.bluez');
await addPeripheral();
await doJobs(0);
const descriptorsBefore = descriptors();

const held = [
  await trayIcon(session, { id: 'soak', icon: 'folder' }),
  await avahi.publish(system, { name: 'Soak', type: '_soak._tcp', port: 1 }),
  await login.beforeSleep(system, () => {}),
];
const colorScheme = portal.colorScheme(session);
const unitState = systemd.unitState(session, 'dbus.service');
/** Long-lived streams, each with a test for a value that shows that the stream works. */
const followed = [
  [mpris.players(session), (list) => list.some(({ name }) => name === 'mpv')],
  [colorScheme, Boolean],
  [unitState, (state) => state?.active === 'active'],
  [upower.battery(system), (battery) => battery?.present],
  [networkmanager.devices(system), (list) => list?.length > 0],
  [avahi.browse(system, '_soak._tcp'), (list) => list.length === 1],
  [bluez.discover(session, {}), (event) => event?.type === 'added' || event?.type === 'changed'],
].map(([stream, test]) => {
  const works = new BehaviorSubject(false);
  return { stream, works, subscription: stream.subscribe((value) => works.next(test(value))) };
});

const heaps = [];
for (let cycle = 1; cycle <= CYCLES; cycle++) {
  // The unit's state and the colour scheme are the same after a restart, so their streams have nothing new to emit.
  for (const { works, stream } of followed) if (![unitState, colorScheme].includes(stream)) works.next(false);
  await restartAll();
  for (const { works } of followed) await first(works);
  for (let job = 0; job < JOBS_PER_CYCLE; job++) await doJobs(cycle * JOBS_PER_CYCLE + job);
  globalThis.gc();
  heaps.push(process.memoryUsage().heapUsed / 2 ** 20);
  console.log(`restart ${cycle}: heap ${heaps.at(-1).toFixed(2)} MiB, ${descriptors()} descriptors`);
}

for (const { subscription } of followed) subscription.unsubscribe();
for (const each of held) await each.close();
await doJobs(0);
const rules = [...(await rulesOnBus(session)), ...(await rulesOnBus(system))];
const extra = descriptors() - descriptorsBefore;
// The first half does not count, because V8 is still compiling then.
const growth = heaps.at(-1) - heaps[CYCLES >> 1];
console.log(
  `left: ${rules.length} rules, ${extra} descriptors; growth over the second half: ${growth.toFixed(2)} MiB`,
  ...rules,
);
await Promise.all([session.close(), system.close()]);
if (rules.length > 0 || extra > 0 || growth > MAX_GROWTH) process.exitCode = 1;
