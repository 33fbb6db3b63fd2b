// For the `*.box.ts` files. `.ci/boxed` runs each of them in a box: private namespaces with two buses and real daemons.
import { spawn } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';
import { afterTest } from './cleanup.js';
import { connectTo } from './daemon.js';
import { withDeadline } from './wait.js';

if (process.env.IN_BOX !== 'true') throw new Error('run this file with "npm run test:boxed"');

export const session = (options?) => connectTo(process.env.DBUS_SESSION_BUS_ADDRESS, options);
export const system = (options?) => connectTo(process.env.DBUS_SYSTEM_BUS_ADDRESS, options);

/** Resolves with the owner of a name as soon as `test(owner)` is true. By default, it waits for any owner. */
export function ownerOf(bus, name, test = Boolean) {
  const watch = async () => {
    for await (const owner of bus.watchName(name)) if (test(owner)) return owner;
  };
  return withDeadline(watch(), `${name} to get or lose an owner`);
}

/**
 * Kills the boxed daemon that owns a name, and resolves with a function that starts the daemon again. If the test does
 * not call that function, the daemon is started again after the test.
 */
export async function stopService(bus, name, signal = 'SIGKILL') {
  const pid = await bus.daemon.GetConnectionUnixProcessID(name);
  const readList = (file) => readFileSync(`/proc/${pid}/${file}`, 'utf8').split('\0').filter(Boolean);
  const program = readlinkSync(`/proc/${pid}/exe`);
  const args = readList('cmdline').slice(1);
  const env = Object.fromEntries(readList('environ').map((entry) => entry.split(/=(.*)/s)));
  process.kill(pid, signal);
  await ownerOf(bus, name, (owner) => owner === undefined);

  let started;
  function start() {
    if (started === undefined) {
      spawn(program, args, { env, detached: true, stdio: 'ignore' }).unref();
      started = ownerOf(bus, name);
    }
    return started;
  }
  afterTest(start);
  return start;
}
