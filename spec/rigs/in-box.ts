// For the `*.box.ts` files, which `.ci/boxed` runs each inside a box of its own.
import { spawn } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';
import { afterTest } from './cleanup.js';
import { connectTo } from './daemon.js';

if (process.env.IN_BOX !== 'true') throw new Error('run this file with "npm run test:boxed"');

export const session = (options?) => connectTo(process.env.DBUS_SESSION_BUS_ADDRESS, options);
export const system = (options?) => connectTo(process.env.DBUS_SYSTEM_BUS_ADDRESS, options);

/** Resolves with the owner of a name, once that passes `test`. */
export async function ownerOf(bus, name, test = Boolean) {
  for await (const owner of bus.watchName(name)) if (test(owner)) return owner;
}

/** Ends the box's daemon that owns a name. Gives the function that starts it again, which the end of the test does otherwise. */
export async function stopService(bus, name, signal = 'SIGKILL') {
  const pid = await bus.daemon.GetConnectionUnixProcessID(name);
  const listIn = (file) => readFileSync(`/proc/${pid}/${file}`, 'utf8').split('\0').filter(Boolean);
  const [[, ...args], program] = [listIn('cmdline'), readlinkSync(`/proc/${pid}/exe`)];
  const env = Object.fromEntries(listIn('environ').map((entry) => entry.split(/=(.*)/s)));
  process.kill(pid, signal);
  await ownerOf(bus, name, (owner) => owner === undefined);
  let started;
  const start = () =>
    (started ??= (spawn(program, args, { env, detached: true, stdio: 'ignore' }).unref(), ownerOf(bus, name)));
  afterTest(start);
  return start;
}
