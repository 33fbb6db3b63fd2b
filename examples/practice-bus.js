// Opens a shell whose session bus is a private one, with a kettle to practise on. Leaving the shell stops both.
import { spawn } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { connect, DBusError, defineInterface } from 'dbus-rx';
import { startBus } from 'dbus-rx/testing';
import { BehaviorSubject } from 'rxjs';

const Kettle = defineInterface('org.example.Kettle', {
  methods: { Boil: { in: [{ name: 'cups', type: 'u' }], out: 's' } },
  signals: { Boiled: [{ name: 'cups', type: 'u' }] },
  properties: { Celsius: 'u' },
});

const testBus = await startBus();
const bus = await connect(testBus.address);
const celsius = new BehaviorSubject(20);

async function Boil(cups) {
  if (cups > 8) throw new DBusError('org.example.Kettle.TooFull', 'the kettle holds 8 cups');
  for (const degrees of [60, 100]) {
    await setTimeout(100);
    celsius.next(degrees);
  }
  await kettle.emit('Boiled', cups);
  celsius.next(20);
  return `${cups} cups are ready`;
}

const kettle = bus.export('/kettle', Kettle, { methods: { Boil }, properties: { Celsius: celsius } });
await bus.requestName('org.example.Kettle');

console.error('This shell has a private session bus, with org.example.Kettle on it. Type "exit" to leave.');
const env = { ...process.env, DBUS_SESSION_BUS_ADDRESS: testBus.address };
spawn(process.env.SHELL ?? 'sh', { env, stdio: 'inherit' }).on('exit', async (status) => {
  await bus.close();
  await testBus.close();
  process.exitCode = status ?? 1;
});
