import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect } from 'chai';
import {
  CallTimeoutError,
  DBusError,
  defineInterface,
  MarshalError,
  ProtocolError,
  StartServiceReply,
  types,
} from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { suiteNeeds, PYTHON, ROOT } from '../rigs/programs.js';
import { startServing } from '../rigs/serving.js';

const NAME = 'org.example.Service';
const target = { destination: NAME, path: '/service' };
const Service = defineInterface(NAME, {
  methods: { Echo: { in: 'u', out: 'u' }, Emit: { in: 'ss' }, Hold: {}, Fail: {}, Flood: { in: 'u' } },
  signals: { Said: 's', Count: 's' },
});

describe('a proxy', () => {
  suiteNeeds('python');
  let daemon, bus, service, proxy;
  beforeEach(async () => {
    daemon = await startDaemon();
    [service, bus] = await Promise.all([daemon.startService(), daemon.connect()]);
    proxy = bus.proxy(Service, target);
  });
  const echo = (spec, ...args) => bus.proxy(defineInterface(NAME, { methods: { Echo: spec } }), target).Echo(...args);

  it('resolves to undefined for no output, to the value for one and to a tuple for several', async () => {
    expect([await echo({}), await proxy.Echo(7), await echo({ in: 'sx', out: 'sx' }, 'a', 1)]).to.eql([
      undefined,
      7,
      ['a', 1n],
    ]);
  });

  it('maps user types', async () => {
    const Point = types.struct({ x: 'i', y: 'i' });
    expect(await echo({ in: [Point, 's'], out: '(ii)s' }, { x: 1, y: 2 }, 'a')).to.eql([[1, 2], 'a']);
    expect(await echo({ in: '(ii)', out: [Point] }, [3, 4])).to.eql({ x: 3, y: 4 });
    await rejection(echo({ in: [Point] }, 5), MarshalError, 'argument 0: expected an object');
    await rejection(echo({ in: [Point] }), MarshalError, 'expected 1 argument');
  });

  it('rejects a reply and errors a signal of the wrong signature, naming both', async () => {
    await rejection(echo({ in: 's', out: 'o' }, 'a'), ProtocolError, 'signature "s", expected "o"');
    const [counts, said] = [record(proxy.$signals.Count), record(proxy.$signals.Said)];
    await proxy.Flood(1);
    await proxy.Emit('still here', '');
    expect(counts.error).to.be.instanceOf(ProtocolError);
    expect([counts.error.message, said.values]).to.eql([
      `the signal ${NAME}.Count at /service of ${service.uniqueName} has the signature "u", expected "s"`,
      ['still here'],
    ]);
  });

  it('names the awaiting code when a call rejects', async () => {
    async function myOwnFunction() {
      await proxy.Fail();
    }
    expect((await rejection(myOwnFunction(), DBusError)).stack).to.include('myOwnFunction');
  });

  it('accepts options for its calls', async () => {
    await rejection(proxy.$with({ timeout: 10 }).$with({ autoStart: false }).Hold(), CallTimeoutError);
    expect(await proxy.$with({ noReply: true }).Hold()).to.be.undefined;
    const annotations = { 'org.freedesktop.DBus.Method.NoReply': 'true' };
    await bus.proxy(defineInterface(NAME, { methods: { Hold: { annotations } } }), target).Hold();
    expect(() => proxy.$with({ timeuot: 1 })).to.throw(MarshalError);
  });

  it('does no I/O and adds no rule until it is subscribed', async () => {
    await roundTrip(bus);
    const before = await bus.call({ ...service.target, member: 'Echo' });
    const { $signals, $properties } = bus.proxy(Service, target);
    const after = await bus.call({ ...service.target, member: 'Echo' });
    expect([after.replySerial - before.replySerial, Object.keys($signals), Object.keys($properties)]).to.eql([
      1,
      ['Said', 'Count'],
      [],
    ]);
    record($signals.Said).stop();
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('follows its name across a restart, while a pinned one stays with its owner', async () => {
    const pinned = await proxy.$pin();
    const [following, staying] = [proxy, pinned].map(({ $signals }) => record($signals.Said));
    await proxy.Emit('first', '');
    await daemon.startService();
    await proxy.Emit('from the new owner', '');
    await pinned.Emit('from the old owner', '');
    expect([following.values, staying.values]).to.eql([
      ['first', 'from the new owner'],
      ['first', 'from the old owner'],
    ]);
    expect(pinned.$destination).to.equal(service.uniqueName);
    await service.kill();
    await rejection(pinned.Echo(1), DBusError);
    expect(await proxy.Echo(1)).to.equal(1);
  });
});

describe('with no service on the bus', () => {
  let bus, proxy;
  beforeEach(async () => {
    bus = await (await startDaemon()).connect();
    proxy = bus.proxy(Service, target);
  });

  it('a proxy can be returned from an async function and logged, whatever its methods are called', async () => {
    const methods = Object.fromEntries(['then', '__proto__', 'constructor', 'toString'].map((name) => [name, {}]));
    const odd = await (async () => bus.proxy(defineInterface(NAME, { methods }), target))();
    expect(Object.keys(odd)).to.eql(['$then', '__proto__', 'constructor', 'toString']);
    expect(inspect({ odd }, { breakLength: Infinity })).to.equal(`{ odd: Proxy(${NAME} at /service of ${NAME}) }`);
    expect(JSON.stringify(proxy)).to.equal('{}');
  });

  it('bus.proxy refuses a bad target or definition at once', () => {
    expect(() => bus.proxy(Service, { ...target, path: 'a' })).to.throw(MarshalError, 'path');
    expect(() => bus.proxy(Service, { path: '/' })).to.throw(MarshalError, 'destination');
    expect(() => bus.proxy({ name: NAME }, target)).to.throw(MarshalError, 'defineInterface');
  });

  it('streams show what they follow when they are logged', () => {
    const lamp = bus.proxy(defineInterface('a.Lamp', { properties: { Level: 'u' } }), target);
    const streams = [
      proxy.$signals.Said,
      lamp.$properties.Level.watch(),
      lamp.$watchAll(),
      bus.managedObjects(target, Service),
      bus.managedObjects(target),
    ];
    expect(streams.map((stream) => inspect(stream))).to.eql(
      [
        `signal: '${NAME}.Said'`,
        "watch: 'a.Lamp.Level'",
        "watchAll: 'a.Lamp'",
        `managedObjects: '${NAME}'`,
        "managedObjects: 'all interfaces'",
      ].map((subject) => `Stream { ${subject}, destination: '${NAME}', path: '/service' }`),
    );
  });

  for (const [method, member] of [
    ['introspect', 'Introspect'],
    ['object', 'Introspect'],
    ['getManagedObjects', 'GetManagedObjects'],
  ]) {
    it(`bus.${method} rejects with an error that names the call and the awaiting function`, async () => {
      async function myOwnFunction() {
        await bus[method](target);
      }
      const error = await rejection(myOwnFunction(), DBusError);
      expect(error.stack).to.include('myOwnFunction');
      expect(error.call).to.include({ ...target, member });
    });
  }
});

describe('activation', () => {
  suiteNeeds('dbus-daemon', 'python');
  let daemon, bus;
  beforeEach(async () => {
    const folder = tempFolder();
    const address = `unix:path=${folder}/bus`;
    mkdirSync(join(folder, 'services'));
    // The service exits when its bus does.
    const exec = `${PYTHON} ${join(ROOT, 'spec/rigs/service.py')} ${address} ${NAME}`;
    writeFileSync(join(folder, `services/${NAME}.service`), `[D-BUS Service]\nName=${NAME}\nExec=${exec}\n`);
    daemon = await startDaemon({ listen: address, config: `<servicedir>${folder}/services</servicedir>` });
    bus = await daemon.connect({ reconnect: { initialDelay: 2, maxDelay: 10 } });
  });

  it('starts a service for a call, unless that is turned off', async () => {
    const unstarted = bus.proxy(Service, { ...target, autoStart: false });
    await rejection(unstarted.Echo(1), DBusError);
    await rejection(unstarted.$pin(), DBusError);
    expect(await bus.daemon.NameHasOwner(NAME)).to.be.false;
    expect(await bus.proxy(Service, target).Echo(1)).to.equal(1);
  });

  it('starts a service to pin it', async () => {
    expect((await bus.proxy(Service, target).$pin()).$destination).to.equal(await bus.daemon.GetNameOwner(NAME));
  });

  it('starts a service to watch it, and again after the bus has restarted', async () => {
    const owners = record(bus.watchName(NAME));
    record(bus.managedObjects(target));
    await owners.count(2);
    await daemon.kill();
    await daemon.restart();
    expect((await owners.count(4)).map(Boolean)).to.eql([false, true, false, true]);
  });

  it('starts a service by name', async () => {
    expect(await bus.daemon.ListActivatableNames()).to.include(NAME);
    await bus.daemon.UpdateActivationEnvironment({ EXAMPLE: '1' });
    expect(await bus.daemon.StartServiceByName(NAME, 0)).to.equal(StartServiceReply.Success);
    expect(await bus.daemon.StartServiceByName(NAME, 0)).to.equal(StartServiceReply.AlreadyRunning);
  });
});

describe('an error reply', () => {
  it('has the sender, which is the service or the bus', async () => {
    const { client, server } = await startServing();
    const senderOf = async (destination) =>
      (await rejection(client.call({ destination, path: '/none', member: 'M' }))).sender;
    expect([await senderOf(server.uniqueName), await senderOf('org.example.Absent')]).to.eql([
      server.uniqueName,
      'org.freedesktop.DBus',
    ]);
  });
});
