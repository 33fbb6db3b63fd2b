// Awaits calls and prints signals, on a private bus.
import { connect, unwrap, Variant } from 'dbus-rx';
import { startPrivateBus } from './private-bus.js';

const daemon = {
  destination: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};
const name = 'org.example.Thermometer';

/** The other program: it takes a name, reports three readings and leaves. */
async function runThermometer(address) {
  const bus = await connect(address);
  await bus.call({ ...daemon, member: 'RequestName', signature: 'su', body: [name, 0] });
  for (const celsius of [20.5, 21, 21.5]) {
    const body = [{ Room: 'kitchen', Celsius: new Variant('d', celsius) }];
    await bus.emit({ path: '/sensor', interface: name, member: 'Reading', signature: 'a{sv}', body });
  }
  await bus.close();
}

const privateBus = await startPrivateBus();
try {
  const bus = await connect(privateBus.address);
  const { body } = await bus.call({ ...daemon, member: 'ListNames', returns: 'as' });
  console.log(`connected as ${bus.uniqueName}; on the bus:`, body[0]);

  // As an Observable.
  bus.signals({ member: 'NameOwnerChanged', args: { 0: name } }).subscribe(({ body: [, , owner] }) => {
    console.log(owner ? `${name} is here, as ${owner}` : `${name} has left`);
  });

  // With for await. The thermometer is not running yet, and that is fine.
  const readings = await bus.signals({ sender: name, member: 'Reading' }).open();
  const thermometer = runThermometer(privateBus.address);
  let count = 0;
  for await (const message of readings) {
    console.log('reading:', unwrap(message.body[0]));
    if (++count === 3) break;
  }

  await thermometer;
  const owned = await bus.call({ ...daemon, member: 'NameHasOwner', signature: 's', body: [name], returns: 'b' });
  console.log('still running:', owned.body[0]);
  await bus.close();
} finally {
  privateBus.stop();
}
