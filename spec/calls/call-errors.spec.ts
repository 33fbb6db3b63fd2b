import { inspect } from 'node:util';
import { expect } from 'chai';
import {
  CallTimeoutError,
  ConnectionClosedError,
  DBusError,
  defineInterface,
  MarshalError,
  ProtocolError,
  types,
} from '../../lib/index.js';
import { roundTrip, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';

const [NAME, PROPERTIES, path] = ['org.example.Lamp', 'org.freedesktop.DBus.Properties', '/kitchen'];
const never = () => new Promise(() => {});
const deny = () => {
  throw new DBusError('org.freedesktop.DBus.Error.AccessDenied');
};

const Served = defineInterface(NAME, {
  methods: { Deny: {}, Hang: {}, Odd: { out: 's' }, Read: { out: 's' } },
  properties: { Secret: { type: 'u', access: 'readwrite' }, Odd: 's' },
});

const unreadable = types.custom('s', { decode: (text) => JSON.parse(text), encode: String });
const Lamp = defineInterface(NAME, {
  methods: {
    Deny: {},
    Hang: {},
    Odd: { out: 'u' },
    Read: { out: [unreadable] },
    Dim: { in: 'u' },
    Deep: { in: 'aaaaaaau' },
    Mapped: { in: [types.struct({ level: 'u' })] },
    Either: { in: 'u', overloads: [{ in: 'b' }] },
  },
  properties: { Secret: { type: 'u', access: 'readwrite' }, Odd: unreadable },
});

describe('the error of a call', () => {
  let daemon, bus, lamp;
  beforeEach(async () => {
    daemon = await startDaemon();
    const service = await daemon.connect();
    service.export(path, Served, {
      methods: { Deny: deny, Hang: never, Odd: () => 'odd', Read: () => '{' },
      properties: { Secret: { get: deny, set: deny }, Odd: 'odd' },
    });
    await service.requestName(NAME);
    bus = await daemon.connect();
    lamp = bus.proxy(Lamp, { destination: NAME, path });
  });

  const method = (member) => ({ destination: NAME, path, interface: NAME, member });
  const property = (member, name) => ({ ...method(member), interface: PROPERTIES, property: name });
  const closing = (promise) => (setImmediate(() => bus.close()), promise);

  const FAILURES = {
    'a bad argument': [MarshalError, method('Dim'), () => lamp.Dim('low')],
    'a bad value deep in an argument': [MarshalError, method('Deep'), () => lamp.Deep([[[[[[['low']]]]]]])],
    'a bad mapped argument': [MarshalError, method('Mapped'), () => lamp.Mapped(7)],
    'arguments that fit no overload': [MarshalError, method('Either'), () => lamp.Either('low')],
    'a bad argument without a reply': [MarshalError, method('Dim'), () => lamp.$with({ noReply: true }).Dim('low')],
    'a bad option': [MarshalError, method('Dim'), () => bus.call(method('Dim'), { timout: 1 })],
    'a refusal': [DBusError, method('Deny'), () => lamp.Deny()],
    'a refusal of a raw call': [DBusError, method('Deny'), () => bus.call(method('Deny'))],
    'a timeout': [CallTimeoutError, method('Hang'), () => lamp.$with({ timeout: 1 }).Hang()],
    'a reply of another signature': [ProtocolError, method('Odd'), () => lamp.Odd()],
    "a reply that the user's type cannot decode": [Error, method('Read'), () => lamp.Read()],
    'a bus that closes meanwhile': [ConnectionClosedError, method('Hang'), () => closing(lamp.Hang())],
    'a bus that is closed': [ConnectionClosedError, method('Hang'), () => (bus.close(), lamp.Hang())],
    'a refused get': [DBusError, property('Get', 'Secret'), () => lamp.$properties.Secret.get()],
    'a property that cannot be decoded': [Error, property('Get', 'Odd'), () => lamp.$properties.Odd.get()],
    'a refused set': [DBusError, property('Set', 'Secret'), () => lamp.$properties.Secret.set(1)],
    'a bad value for set': [MarshalError, property('Set', 'Secret'), () => lamp.$properties.Secret.set('low')],
    'a set of a read-only property': [MarshalError, property('Set', 'Odd'), () => lamp.$properties.Odd.set(1)],
    'an introspection of an absent service': [
      DBusError,
      { destination: 'a.b', path, interface: 'org.freedesktop.DBus.Introspectable', member: 'Introspect' },
      () => bus.object({ destination: 'a.b', path }),
    ],
  };

  for (const [cause, [type, call, fail]] of Object.entries(FAILURES)) {
    it(`names the call, and the function that awaited it, for ${cause}`, async () => {
      async function evening() {
        await fail();
      }
      const error = await rejection(evening(), type);
      expect(error.call).to.eql(call);
      expect(error.stack).to.include('evening');
      for (const value of Object.values(call)) expect(inspect(error)).to.include(`'${value}'`);
    });
  }

  it('names the function that made a bad call, also when nothing awaits it', async () => {
    const error = await new Promise(function evening(resolve) {
      lamp.Deep([[[[[[['low']]]]]]]).catch(resolve);
    });
    expect(error.stack).to.include('evening');
  });

  it('names the read that ended a watch', async () => {
    const error = await record(lamp.$properties.Secret.watch()).ended();
    expect(error.call).to.eql(property('Get', 'Secret'));
  });

  it('leaves the arguments out', async () => {
    const error = await rejection(
      bus.call({ ...method('Deny'), destination: 'a.b', signature: 's', body: ['hunter2'] }),
    );
    expect(inspect(error, { depth: null })).to.not.include('hunter2');
  });

  it('is a separate error for each call that waited to be sent when the bus died', async () => {
    await roundTrip(bus);
    daemon.signal('SIGSTOP');
    const large = { signature: 'ay', body: [Buffer.alloc(2 ** 22)] };
    const calls = ['A', 'B'].map((member) => rejection(bus.call({ ...method(member), ...large }, { noReply: true })));
    await daemon.kill();
    expect((await Promise.all(calls)).map(({ call }) => call)).to.eql([method('A'), method('B')]);
  });

  it("is the user's own reason, unchanged, after an abort", async () => {
    const [controller, reason] = [new AbortController(), new Error('enough')];
    const hang = () => rejection(lamp.$with({ signal: controller.signal }).Hang());
    const pending = hang();
    controller.abort(reason);
    expect([await pending, await hang()]).to.have.ordered.members([reason, reason]);
    expect(reason).to.not.have.property('call');
  });
});
