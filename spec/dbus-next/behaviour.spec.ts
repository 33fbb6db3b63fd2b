import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { afterTest, setEnv } from '../rigs/cleanup.js';
import { DAEMON, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';
import { need } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';
import { LIBRARIES, NAME, pair, throws } from './scenario.js';

const CLOSED = 'Tried to write a message to a closed stream';

/** Wraps every object that is read through it too, as Vue's `reactive` does. */
function deepProxy(target) {
  const isWrapped = (value) => typeof value === 'object' && value !== null && !(value instanceof Promise);
  const get = (...args) => {
    const value = Reflect.get(...args);
    return isWrapped(value) ? deepProxy(value) : value;
  };
  return new Proxy(target, { get });
}

/** Resolves with the arguments of an event. Unlike `once`, it adds no listener for `error`. */
const next = (emitter, event) => new Promise((resolve) => emitter.once(event, (...args) => resolve(args)));

async function setUp(library, busOptions?) {
  if (library === 'theirs') need('npm peers');
  const dbus = LIBRARIES[library]();
  const daemon = await startDaemon(busOptions);
  setEnv({ DBUS_SESSION_BUS_ADDRESS: daemon.address });
  const start = (options?) => {
    const bus = dbus.sessionBus(options);
    afterTest(() => bus.on('error', () => {}).disconnect());
    return bus;
  };
  const open = async (_role?, options?) => {
    const bus = start(options);
    await once(bus, 'connect');
    return bus;
  };
  const sync = (bus) => bus.call(new dbus.Message({ ...DAEMON, member: 'GetId' }));
  const signal = (member, ...payload) => dbus.Message.newSignal('/a', 'a.b', member, ...payload);
  return { dbus, daemon, start, open, sync, signal };
}

for (const [library, title] of Object.entries({ ours: 'the stand-in', theirs: 'dbus-next' })) {
  describe(`a bus of ${title}`, () => {
    let stage, dbus, daemon, start, open, sync, signal;
    beforeEach(async () => ({ dbus, daemon, start, open, sync, signal } = stage = await setUp(library)));

    for (const address of [
      'disabled:',
      'autolaunch:',
      'nonsense',
      'unix:',
      'unix:path=',
      'unix:tmpdir=/a',
      'tcp:host=a',
    ]) {
      it(`throws at once for the address ${address}`, () => {
        setEnv({ DBUS_SESSION_BUS_ADDRESS: address, DBUS_SYSTEM_BUS_ADDRESS: address });
        expect(() => dbus.sessionBus()).to.throw();
        expect(() => dbus.systemBus()).to.throw();
      });
    }

    it('connects despite capitals, a stale GUID or an unusable address behind a good one', async () => {
      const path = `path=${daemon.socket}`;
      for (const busAddress of [`UNIX:${path}`, `unix:${path},guid=${'0'.repeat(32)}`, `unix:${path};disabled:`])
        expect((await open('client', { busAddress })).name).to.match(/^:/);
    });

    it("emits 'error' for each write after the bus has hung up", async () => {
      const { server, client, proxy, served } = await pair(stage);
      const errors = [];
      for (const bus of [server, client]) bus.on('error', ({ message }) => errors.push(message));
      await sync(server);
      await Promise.all([next(client._connection, 'end'), next(server._connection, 'end'), daemon.kill()]);
      const writes = {
        send: () => client.send(signal('A')),
        call: () => sync(client),
        'a call without a reply': () => client.call(new dbus.Message({ ...DAEMON, member: 'GetId', flags: 1 })),
        requestName: () => client.requestName('a.b'),
        releaseName: () => client.releaseName('a.b'),
        getProxyObject: () => client.getProxyObject(NAME, '/'),
        _addMatch: () => client._addMatch("member='A'"),
        "a proxy's method": () => proxy.Nothing(),
        "a proxy's listener": () => proxy.on('Said', String),
        'an exported signal': () => served.Poked(),
      };
      expect(errors).to.eql([]);
      for (const [name, write] of Object.entries(writes)) {
        write();
        expect(errors.splice(0), name).to.eql([CLOSED]);
      }
    });

    it("emits 'error' for a write that is the first to find the bus gone", async () => {
      // Options select dbus-daemon, which is a process of its own and reports its ID.
      const { daemon, open } = await setUp(library, {});
      const bus = await open();
      const { body } = await bus.call(
        new dbus.Message({
          ...DAEMON,
          member: 'GetConnectionUnixProcessID',
          signature: 's',
          body: [DAEMON.destination],
        }),
      );
      const failed = once(bus, 'error');
      const killed = daemon.kill();
      // The event loop must not run, or it would read the hang-up first.
      while (!/^State:\tZ/m.test(readFileSync(`/proc/${body[0]}/status`, 'utf8')));
      bus.send(signal('A'));
      expect((await failed)[0].code).to.equal('EPIPE');
      await killed;
    });

    it('has the events and the state of _connection and its stream', async () => {
      const bus = start();
      const { _connection: connection } = bus;
      const { stream } = connection;
      const log = [];
      const note = (event) => () => log.push(event);
      const state = () => log.push([connection.state, stream.writable, stream.destroyed]);
      for (const event of ['connect', 'end']) connection.on(event, note(event));
      for (const event of ['connect', 'end', 'close']) stream.on(event, note(`stream ${event}`));
      connection.on('message', ({ member }) => member === 'A' && log.push(member));
      state();
      await once(bus, 'connect');
      connection.message(Object.assign(signal('A'), { serial: bus.newSerial(), destination: bus.name }));
      await sync(bus);
      state();
      await Promise.all([next(stream, 'close'), daemon.kill()]);
      state();
      expect(log).to.eql([
        [undefined, true, false],
        'stream connect',
        'connect',
        'A',
        ['connected', true, false],
        'end',
        'stream end',
        'stream close',
        ['connected', false, true],
      ]);
    });

    it("leaves the bus at stream.destroy(), without the event 'end'", async () => {
      const bus = await open();
      const owners = record((await daemon.connect()).watchName(bus.name));
      await owners.count(1);
      let ends = 0;
      bus._connection.on('end', () => ends++);
      await next(bus._connection.stream.destroy(), 'close');
      expect([await owners.count(2), ends, await throws(() => bus.send(signal('A')))]).to.eql([
        [bus.name, undefined],
        0,
        true,
      ]);
    });

    it('emits on _signals what _addMatch asked for, until the last _removeMatch', async () => {
      const [bus, other] = [await open(), await open()];
      const heard = [];
      bus._signals.on(JSON.stringify({ path: '/a', interface: 'a.b', member: 'A' }), ({ body }) => heard.push(...body));
      const rule = "type='signal',interface='a.b'";
      await bus._removeMatch(rule);
      expect((await bus._addMatch(rule)).type).to.equal(dbus.MessageType.METHOD_RETURN);
      await bus._addMatch(rule);
      await bus._removeMatch(rule);
      for (const member of ['B', 'A']) other.send(signal(member, 's', [member]));
      await sync(other);
      await sync(bus);
      expect([heard, bus._matchRules]).to.eql([['A'], { [rule]: 1 }]);
    });

    it("has a proxy's signals in _signals, and the sender of a reply in _nameOwners", async () => {
      const { server, client, proxy } = await pair(stage);
      proxy.on('Said', String).on('Said', Number).on('Poked', String).off('Poked', String);
      expect([client._signals.eventNames(), client._nameOwners[NAME]]).to.eql([
        [JSON.stringify({ path: '/a/b', interface: NAME, member: 'Said' })],
        server.name,
      ]);
    });

    it('has its exports in _serviceObjects, and its handlers in _methodHandlers', async () => {
      const { server, served } = await pair(stage);
      server.addMethodHandler(Boolean);
      expect(server._serviceObjects).to.have.keys('/a/b');
      expect(server._serviceObjects['/a/b'].interfaces).to.eql({ [NAME]: served });
      expect(server._methodHandlers).to.eql([Boolean]);
      server.unexport('/a/b', served);
      server.removeMethodHandler(Boolean);
      expect([server._serviceObjects, server._methodHandlers]).to.eql([{}, []]);
    });

    // dbus-next's socket does not work behind this deep Proxy.
    const wrappers = { a: (bus) => new Proxy(bus, {}), ...(library === 'ours' && { 'a deep': deepProxy }) };
    for (const [kind, wrap] of Object.entries(wrappers)) {
      it(`calls, serves and listens behind ${kind} Proxy`, async () => {
        const { server, client, proxy } = await pair({ dbus, open: async () => wrap(await open()) });
        const wrapped = wrap(proxy);
        const said = once(wrapped, 'Poked');
        await sync(client);
        server.addMethodHandler(() => server.send(dbus.Message.newSignal('/a/b', NAME, 'Poked')));
        expect([await wrapped.Add(1, 2), await said, client._connection.stream.writable]).to.eql([3, [], true]);
        wrapped.removeAllListeners();
        client.disconnect();
      });
    }

    it('sends everything through a patched call and send', async () => {
      const seen = [];
      const patched = async () => {
        const bus = await open();
        for (const name of ['call', 'send']) {
          const original = bus[name].bind(bus);
          bus[name] = (message) => (seen.push(`${name} ${message.member ?? 'reply'}`), original(message));
        }
        return bus;
      };
      const { server, client, proxy, served } = await pair({ dbus, open: patched });
      await proxy.Add(1, 2);
      served.Poked();
      await client._addMatch("member='A'");
      await server.releaseName(NAME);
      expect(seen.join()).to.equal(
        'call RequestName,call Introspect,send reply,call Add,send reply,send Poked,call AddMatch,call ReleaseName',
      );
    });

    it('takes any array-like value for ay, wherever it is', async () => {
      const native = await daemon.connect();
      record(native.calls('/echo'), (call) => call.reply(call.message));
      const bus = await open();
      const echo = async (signature, ...body) =>
        (
          await bus.call(
            new dbus.Message({ destination: native.uniqueName, path: '/echo', member: 'A', signature, body }),
          )
        ).body;
      for (const [given, bytes] of [
        [Uint8ClampedArray.of(1, 255), [1, 255]],
        [Uint32Array.of(1, 2), [1, 2]],
        [Float64Array.of(3), [3]],
        [{ length: 2, 0: 4, 1: 5 }, [4, 5]],
        ['', []],
        [{}, []],
      ]) {
        const expected = Buffer.from(bytes);
        const nested = (value) => [value, [[value]], { a: new dbus.Variant('ay', value) }];
        expect(await echo('aya(ay)a{sv}', ...nested(given))).to.eql(nested(expected));
      }
      for (const bad of [Int8Array.of(-1), Uint16Array.of(256), Float32Array.of(0.5), 'ab', { length: 1 }, null])
        expect(await echo('ay', bad).catch(() => 'refused')).to.equal('refused');
    });

    it('puts the serial of each Message on the wire, whoever chose it', async () => {
      const native = await daemon.connect();
      const heard = record(native.signals({ interface: 'a.b' }), ({ serial }) => serial);
      await roundTrip(native);
      const bus = start();
      const sent = [];
      const send = (serial = null) => {
        const message = Object.assign(signal('A'), { serial });
        bus.send(message);
        sent.push(message.serial);
      };
      bus.newSerial();
      send();
      const daemonProxy = (await bus.getProxyObject(DAEMON.destination, DAEMON.path)).getInterface(DAEMON.interface);
      daemonProxy.on('NameLost', String);
      for (const serial of [null, bus.newSerial(), 2 ** 32 - 1]) send(serial);
      expect([await heard.count(4), new Set(sent).size]).to.eql([sent, 4]);
    });

    it('shows a monitor the calls, replies and signals of others', async () => {
      const { server, client, served } = await pair(stage);
      const monitor = await open();
      const rules = [server, client].map(({ name }) => `sender='${name}'`);
      const seen = [];
      monitor.on('message', ({ type, member, sender, serial, replySerial }) => {
        if (sender !== DAEMON.destination) seen.push({ type, member, serial, replySerial });
      });
      await monitor.call(becomeMonitor(dbus, rules));
      const call = new dbus.Message({ destination: server.name, path: '/a/b', interface: NAME, member: 'Nothing' });
      await client.call(call);
      served.Poked();
      await waitFor('three messages', () => seen.length === 3);
      expect([seen.map(({ type, member }) => `${type} ${member}`), seen[0].serial, seen[1].replySerial]).to.eql([
        ['1 Nothing', '2 undefined', '4 Poked'],
        call.serial,
        call.serial,
      ]);
    });

    it('introspects an interface through its $introspect', async () => {
      class Annotated extends dbus.interface.Interface {
        A() {}
        $introspect() {
          const described = super.$introspect();
          described.method[0].annotation.push({ $: { name: 'a.Note', value: 'a < b' } });
          return described;
        }
      }
      Annotated.configureMembers({ methods: { A: { inSignature: 's' } } });
      const bus = await open();
      bus.export('/a', new Annotated(NAME));
      const { interfaces } = await (await daemon.connect()).introspect({ destination: bus.name, path: '/a' });
      expect(interfaces.at(-1).methods.A.annotations).to.eql({ 'a.Note': 'a < b' });
    });
  });
}

function becomeMonitor({ Message }, rules) {
  const target = { ...DAEMON, interface: 'org.freedesktop.DBus.Monitoring', member: 'BecomeMonitor' };
  return new Message({ ...target, signature: 'asu', body: [rules, 0] });
}

describe('a bus of the stand-in, beyond dbus-next,', () => {
  let stage, dbus, daemon, start, open, sync, signal;
  beforeEach(async () => ({ dbus, daemon, start, open, sync, signal } = stage = await setUp('ours')));

  it('resolves BecomeMonitor after the loss of its names, so that the next message is a monitored one', async () => {
    const [monitor, sender] = [await open(), await open()];
    await monitor.requestName(NAME);
    await monitor.call(becomeMonitor(dbus, [`sender='${sender.name}'`]));
    sender.send(signal('A'));
    expect((await once(monitor, 'message'))[0].member).to.equal('A');
  });

  it("removes a rule at _removeMatch, but never a proxy's", async () => {
    const { client, proxy } = await pair(stage);
    proxy.on('Said', String);
    const before = await rulesOnBus(await client.rx);
    await client._addMatch("member='A'");
    await client._addMatch('no rule').catch(() => {});
    for (const rule of ["member='A'", 'no rule', ...before]) await client._removeMatch(rule);
    expect([await rulesOnBus(await client.rx), client._matchRules]).to.eql([before, {}]);
  });

  it('refuses a serial that the wire cannot carry', async () => {
    const bus = await open();
    for (const serial of [0, -1, 1.5, 2 ** 32, NaN, 'a'])
      expect(() => bus.send(Object.assign(signal('A'), { serial })), `${serial}`).to.throw('serial');
    await sync(bus);
  });

  it('delivers a call that is sent again while its serial awaits a reply, which a bus would refuse', async () => {
    const { server, client } = await pair(stage);
    const bodies = [];
    server.on('message', () => {}).addMethodHandler(({ body }) => void bodies.push(...body));
    const fields = { serial: 77, destination: NAME, path: '/a/b', interface: NAME, member: 'Tell', signature: 's' };
    for (const [text, flags] of Object.entries({ a: 0, b: 0, c: 1, d: 1 }))
      client.send(new dbus.Message({ ...fields, flags, body: [text] }));
    await waitFor('four calls', () => bodies.length === 4);
    expect(bodies).to.eql(['a', 'b', 'c', 'd']);
  });

  it('answers each use of one message while it connects', async () => {
    const bus = start();
    const message = new dbus.Message({ ...DAEMON, member: 'GetId' });
    const calls = [bus.call(message), bus.call(message), bus.call(Object.assign(message, { flags: 1 }))];
    expect((await Promise.all(calls)).map((reply) => reply?.replySerial)).to.eql([2, 3, undefined]);
  });

  it('reads a value once when it sends it', async () => {
    const bus = await open();
    let reads = 0;
    const numbers = Object.defineProperty([], 0, { enumerable: true, get: () => ++reads });
    bus.send(signal('A', 'au', [numbers]));
    expect(reads).to.equal(1);
  });

  it('throws for a bad value while it connects, and leaves a descriptor to the socket', async () => {
    const native = await daemon.connect({ unixFds: true });
    const heard = record(native.signals({ member: 'A' }), ({ signature }) => signature);
    await roundTrip(native);
    const early = start({ negotiateUnixFd: true });
    expect(() => early.send(signal('A', 's', [1]))).to.throw('expected');
    early.send(signal('A', 'h', [0]));
    early.send(signal('A', 'a{sv}', [{ a: new dbus.Variant('v', new dbus.Variant('ah', [0])) }]));
    expect(await heard.count(2)).to.eql(['h', 'a{sv}']);
  });

  it('refuses a descriptor on a connection without them: with an event while it connects, and then at once', async () => {
    const bus = start();
    bus.send(signal('A', 'h', [0]));
    expect((await once(bus, 'error'))[0].name).to.equal('MarshalError');
    expect(() => bus.send(signal('A', 'h', [0]))).to.throw('unixFds');
    await sync(bus);
  });

  it('sends the reply of a method that disconnects', async () => {
    const { server, proxy } = await pair(stage);
    server.addMethodHandler(() => void server.disconnect());
    expect(await proxy.Add(1, 2)).to.equal(3);
  });

  it('rejects a call whose reply it cannot read', async () => {
    const native = await daemon.connect({ unixFds: true });
    record(native.calls('/a'), (call) => call.reply({ signature: 'h', body: [0] }));
    const calling = (await open()).call(new dbus.Message({ destination: native.uniqueName, path: '/a', member: 'A' }));
    expect((await calling.catch((error) => error)).name).to.equal('ProtocolError');
  });
});
