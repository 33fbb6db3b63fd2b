import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterTest, current } from './cleanup.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The system's own Python, which is the one that has the D-Bus modules. */
export const PYTHON = '/usr/bin/python3';

export const BLUEZ_SOURCE = '/usr/src/bluez.tar.bz2';

const INTERFACE_FOLDER = '/usr/share/dbus-1/interfaces';

/** The interface files of the portals, NetworkManager and ModemManager. */
export function interfaceFiles() {
  return readdirSync(INTERFACE_FOLDER)
    .filter((file) => /^org\.freedesktop\.(portal|impl\.portal|NetworkManager|ModemManager1)\./.test(file))
    .map((file) => join(INTERFACE_FOLDER, file));
}

/**
 * A counterpart is another project's program or data that we test against. This table has the packages that provide
 * each counterpart, and a command that succeeds if it is installed. `spec/peers` stands for that folder's npm packages.
 */
const COUNTERPARTS = {
  'dbus-daemon': ['dbus-daemon', 'dbus-daemon --version'],
  'dbus-send': ['dbus-bin', 'command -v dbus-send'],
  busctl: ['systemd', 'busctl --version'],
  gdbus: ['libglib2.0-bin', 'command -v gdbus'],
  playerctl: ['playerctl', 'playerctl --version'],
  'xdg-dbus-proxy': ['xdg-dbus-proxy', 'xdg-dbus-proxy --version'],
  bluetoothctl: ['bluez', 'command -v bluetoothctl'],
  'BlueZ documents': ['bluez-source bzip2', `test -f ${BLUEZ_SOURCE} && command -v bzip2`],
  'node-ble': ['spec/peers', `test -d '${ROOT}/spec/peers/node_modules/node-ble'`],
  zsh: ['zsh', 'command -v zsh'],
  tshark: ['tshark', 'command -v tshark'],
  dbusmock: ['python3-dbusmock', `${PYTHON} -c 'import dbusmock'`],
  'dbus-next': ['python3-dbus-next', `${PYTHON} -c 'import dbus_next'`],
  'interface files': [
    'xdg-desktop-portal-dev network-manager-dev modemmanager-dev',
    ['portal.Request', 'NetworkManager', 'ModemManager1']
      .map((name) => `test -f ${INTERFACE_FOLDER}/org.freedesktop.${name}.xml`)
      .join(' && '),
  ],
  'npm peers': ['spec/peers', `test -d '${ROOT}/spec/peers/node_modules/dbus-next'`],
  python: ['python3-dbus python3-gi', `${PYTHON} -c 'import dbus, gi'`],
};

const installed = new Map();

/** For each test that was skipped, the packages that it needs. */
export const skipped = new Map();

/** Whether a counterpart from the table above is on this machine. */
export function isInstalled(name) {
  if (!installed.has(name)) installed.set(name, spawnSync('/bin/sh', ['-c', COUNTERPARTS[name][1]]).status === 0);
  return installed.get(name);
}

/** If a counterpart is missing, notes `tests` as skipped and calls `skip`. Under CI=true it throws instead. */
function skipWithout(names, tests, skip) {
  const packages = names.filter((name) => !isInstalled(name)).flatMap((name) => COUNTERPARTS[name][0].split(' '));
  if (packages.length === 0) return;
  if (process.env.CI === 'true') throw new Error(`a counterpart is missing: install ${packages.join(' ')}`);
  for (const test of tests) skipped.set(test, packages);
  skip();
}

/** Skips a test from inside the test or one of its hooks. Mocha fails a hook that skips anything but itself. */
function skipRunning(test) {
  for (let suite = test.parent; suite !== undefined; suite = suite.parent) {
    const isInHook = Object.hasOwn(suite.ctx, 'currentTest') && suite.ctx.currentTest === test;
    if (isInHook) suite.ctx.skip();
  }
  test.skip();
}

/** Skips the running test if one of these counterparts is missing. Call it in the test, or in its `beforeEach`. */
export function need(...names) {
  skipWithout(names, [current.test], () => skipRunning(current.test));
}

/** Skips the whole enclosing suite if one of these counterparts is missing. Use it only if every test needs them. */
export function suiteNeeds(...names) {
  before(function () {
    const tests = [];
    this.test.parent.eachTest((test) => tests.push(test));
    skipWithout(names, tests, () => this.skip());
  });
}

/** Loads a package of `spec/peers`. */
export const requirePeer = createRequire(join(ROOT, 'spec/peers/'));

/** Environment for a child Node process. Reading extra certificates would double the time that Node takes to start. */
export const QUICK_START = { NODE_EXTRA_CA_CERTS: undefined };

/** Runs a program to its end, and resolves with what it printed. */
export async function run(command, args, options = {}) {
  const env = { ...process.env, LC_ALL: 'C.UTF-8', ...options.env };
  const running = promisify(execFile)(command, args, { timeout: 25_000, ...options, env });
  running.child.stdin.end();
  const { stdout } = await running;
  return stdout.trimEnd();
}

/** Runs a module in a Node process of its own, where `dbus-rx` is the built package. */
export function runScript(source, env = {}) {
  return run(process.execPath, ['--input-type=module', '--eval', source], {
    cwd: ROOT,
    env: { ...QUICK_START, ...env },
  });
}

/** Starts a program that lasts until the end of the test. */
export function launch(command, args, options = {}) {
  return manageChild(spawn(command, args, { ...options, env: { ...process.env, ...options.env } }), options);
}

/** Kills a child process after the current test, and returns the means to signal it and to read its output. */
export function manageChild(child, options = {}) {
  let errors = '';
  child.stderr.on('data', (chunk) => (errors = (errors + chunk).slice(-4000)));
  // The children of a detached program share its pipes, so those close when the last of them has ended.
  const exited = once(child, options.detached ? 'close' : 'exit');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  // A detached program leads a process group of its own, and the signal goes to its children too.
  const signal = (name) =>
    options.detached && child.exitCode === null && child.signalCode === null
      ? process.kill(-child.pid, name)
      : child.kill(name);
  const kill = async () => {
    signal('SIGKILL');
    await exited;
  };
  afterTest(() => kill());
  const nextLine = async () => {
    const { done, value } = await lines.next();
    if (done) throw new Error(`${child.spawnfile} printed nothing more: ${errors}`);
    return value;
  };
  return { child, exited, signal, kill, nextLine, errors: () => errors };
}
