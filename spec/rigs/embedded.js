// The embedded bus as a program, so that tests can kill and stop it. Usage: embedded.js SOCKET
import { rmSync } from 'node:fs';
import { startBus } from 'dbus-rx/testing';

const [socket] = process.argv.slice(2);
rmSync(socket, { force: true });
console.log((await startBus({ socket, unixFds: process.platform === 'linux' })).address);
