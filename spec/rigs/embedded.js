// Runs the built embedded bus, and prints its address.
// The process is started before a test needs it, so it waits for the path of its socket on standard input.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { startBus } from 'dbus-rx/testing';

const socket = String((await once(process.stdin, 'data'))[0]);
process.env.TMPDIR = dirname(socket);

rmSync(socket, { force: true });
console.log((await startBus({ socket, unixFds: process.platform === 'linux' })).address);
