// Keeps the machine awake until you press Enter. It needs the package koffi.
import { once } from 'node:events';
import { systemBus } from 'dbus-rx';
import { inhibit } from 'dbus-rx/login';

await using bus = await systemBus({ unixFds: true });
const lock = await inhibit(bus, { what: 'sleep', who: 'dbus-rx', why: 'An example is running' });
console.log('holding the lock');
await once(process.stdin, 'data');
lock.close();
console.log('released');
process.stdin.destroy();
