// Keeps the machine awake until you press Enter. It needs the package koffi.
import { once } from 'node:events';
import { defineInterface, systemBus } from 'dbus-rx';

const Manager = defineInterface('org.freedesktop.login1.Manager', { methods: { Inhibit: { in: 'ssss', out: 'h' } } });

await using bus = await systemBus({ unixFds: true });
const logind = bus.proxy(Manager, { destination: 'org.freedesktop.login1', path: '/org/freedesktop/login1' });

{
  // The lock lasts for as long as the descriptor is open.
  using lock = await logind.Inhibit('sleep', 'dbus-rx', 'An example is running', 'block');
  console.log(`holding the lock as descriptor ${lock.fd}`);
  await once(process.stdin, 'data');
}
console.log('released');
process.stdin.destroy();
