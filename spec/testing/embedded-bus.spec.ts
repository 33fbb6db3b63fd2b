import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { ConnectError, ConnectionClosedError, DBusError, MarshalError, Variant } from '../../lib/index.js';
import { startBus } from '../../lib/testing/index.js';
import { parseAddress } from '../../lib/transport/address.js';
import { afterTest, setEnv, tempFolder } from '../rigs/cleanup.js';
import { connectTo, DAEMON, roundTrip } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { need, suiteNeeds, run, runScript } from '../rigs/programs.js';

async function startForTest(options?) {
  const testBus = await startBus(options);
  afterTest(() => testBus.close());
  return testBus;
}

for (const engine of ['embedded', 'dbus-daemon']) {
  describe(`startBus with ${engine}`, () => {
    if (engine === 'dbus-daemon') suiteNeeds('dbus-daemon');

    it('is private, and leaves nothing behind', async () => {
      const testBus = await startForTest({ engine });
      const folder = dirname(parseAddress(testBus.address).parameters.get('path'));
      const log = record((await connectTo(testBus.address)).messages);
      expect(statSync(folder).mode & 0o777).to.equal(0o700);
      await Promise.all([testBus[Symbol.asyncDispose](), testBus.close()]);
      expect([(await log.ended()).constructor, existsSync(folder)]).to.eql([ConnectionClosedError, false]);
    });

    it('can be restarted on the same socket', async () => {
      const options = { engine, socket: `${tempFolder()}/a b` };
      const first = await startForTest(options);
      const bus = await connectTo(first.address, { reconnect: { initialDelay: 1, maxDelay: 5 } });
      const id = await bus.daemon.GetId();
      await Promise.all([first.close(), record(bus.state).count(2)]);
      await startForTest(options);
      expect(await bus.daemon.GetId()).to.not.equal(id);
    });

    it('lets the process exit once it is closed', async () => {
      const script = `import { startBus } from 'dbus-rx/testing';
        await (await startBus({ engine: '${engine}' })).close();
        console.log('done');`;
      expect(await runScript(script)).to.equal('done');
    });
  });
}

describe('startBus', () => {
  it('rejects an unknown engine, and names the package if dbus-daemon is missing', async () => {
    await rejection(startBus({ engine: 'broker' }), MarshalError, 'engine');
    setEnv({ PATH: tempFolder() });
    await rejection(startBus({ engine: 'dbus-daemon' }), ConnectError, 'install the package');
  });
});

describe('the embedded bus beside dbus-daemon', () => {
  suiteNeeds('dbus-daemon');
  const onBoth = (scenario) =>
    Promise.all(['embedded', 'dbus-daemon'].map(async (engine) => scenario((await startForTest({ engine })).address)));

  it('sends the same replies and signals for any requests, releases and disconnections', async () => {
    const step = fc.record({
      client: fc.nat(2),
      name: fc.constantFrom('a.A', 'a.A', 'a.B'),
      // A negative action releases the name, and any other is the flags of a request.
      action: fc.integer({ min: -2, max: 7 }),
    });
    const addresses = await onBoth((address) => address);
    async function play(address, steps) {
      const [observer, ...clients] = await Promise.all([0, 1, 2, 3].map(() => connectTo(address)));
      const label = (value) =>
        Array.isArray(value) ? value.map(label) : clients.map((each) => each.uniqueName).indexOf(value) + 1 || value;
      const isAboutWellKnownName = ([, name]) => typeof name === 'string' && !name.startsWith(':');
      const logs = clients.map((client) =>
        record(client.signals({ sender: DAEMON.destination, arg0Namespace: 'a' }), ({ member, body }) => [
          member,
          ...label(body),
        ]),
      );
      await Promise.all(clients.map(roundTrip));
      const results = [];
      for (const { client, name, action } of steps) {
        const { daemon } = clients[client];
        results.push(await (action < 0 ? daemon.ReleaseName(name) : daemon.RequestName(name, action)));
        results.push(label(await observer.daemon.ListQueuedOwners(name).catch((error) => error.errorName)));
      }
      await clients[0].close();
      for (const name of ['a.A', 'a.B'])
        results.push(label(await observer.daemon.ListQueuedOwners(name).catch((error) => error.errorName)));
      await Promise.all(clients.slice(1).map(roundTrip));
      // The order in which a departing client loses several names is not specified.
      const signals = logs
        .slice(1)
        .map(({ values }) => values.filter(isAboutWellKnownName).toSorted((a, b) => a[1].localeCompare(b[1])));
      await Promise.all([observer, ...clients].map((client) => client.close()));
      return { results, signals };
    }
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 25, size: 'max' }), async (steps) => {
        const [embedded, real] = await Promise.all(addresses.map((address) => play(address, steps)));
        expect(embedded).to.eql(real);
      }),
      { numRuns: 60 },
    );
  });

  it('replies with the same errors', async () => {
    const busCall = (member, signature = '', ...body) => [{ ...DAEMON, member, signature, body }];
    const absent = { destination: 'a.Absent', path: '/', member: 'M' };
    const calls = [
      busCall('Hello'),
      busCall('Nothing'),
      [{ ...DAEMON, interface: 'a.b', member: 'GetId' }],
      busCall('GetId', 's', ''),
      ...[':1.1', 'nodots', DAEMON.destination].map((name) => busCall('RequestName', 'su', name, 0)),
      ...['GetNameOwner', 'GetConnectionUnixUser', 'ListQueuedOwners'].map((member) =>
        busCall(member, 's', 'a.Absent'),
      ),
      busCall('StartServiceByName', 'su', 'a.Absent', 0),
      ...["colour='red'", "arg0='a',arg0path='/'", `arg0='${'a'.repeat(2000)}'`].map((rule) =>
        busCall('AddMatch', 's', rule),
      ),
      busCall('RemoveMatch', 's', "member='M'"),
      [absent],
      [absent, { autoStart: false }],
      [{ ...absent, destination: ':9.9' }],
    ];
    const [embedded, real] = await onBoth(async (address) => {
      const bus = await connectTo(address);
      const names = [];
      for (const call of calls) names.push((await rejection(bus.call(...call), DBusError)).errorName);
      return names;
    });
    expect(embedded).to.eql(real);
  });

  it('stamps the sender, and forwards a body byte for byte', async () => {
    const [embedded, real] = await onBoth(async (address) => {
      const bus = await connectTo(address, { byteOrder: 'big' });
      const events = await bus.monitor([{ member: 'C' }]).open();
      const body = [
        new Map([
          ['2', new Variant('y', 1)],
          ['1', 'integer keys would be reordered'],
        ]),
      ];
      await bus.send({
        type: 'signal',
        sender: ':9.9',
        path: '/a',
        interface: 'a.b',
        member: 'C',
        signature: 'a{sv}',
        body,
      });
      const { message, bytes } = (await events.next()).value;
      return [message.sender === bus.uniqueName, bytes.subarray(-bytes.readUInt32BE(4))];
    });
    expect(embedded).to.eql(real).and.include(true);
  });
});

describe('the embedded bus', () => {
  it('serves busctl and gdbus from this process', async () => {
    need('busctl', 'gdbus');
    const { address } = await startForTest();
    const bus = await connectTo(address);
    await bus.requestName('a.App');
    record(bus.calls('/'), (call) => call.reply({ signature: 's', body: ['hello'] }));
    expect(await run('busctl', [`--address=${address}`, 'list'])).to.include('a.App');
    expect(await run('busctl', [`--address=${address}`, 'call', 'a.App', '/', 'a.b', 'C'])).to.equal('s "hello"');
    const gdbus = ['introspect', '--address', address, '--dest', DAEMON.destination, '--object-path', '/', '--recurse'];
    expect(await run('gdbus', gdbus))
      .to.include('RequestName')
      .and.include("Interfaces = ['org.freedesktop.DBus.Monitoring']");
  });
});
