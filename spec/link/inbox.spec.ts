import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect } from 'chai';
import { ConnectionClosedError, ProtocolError } from '../../lib/index.js';
import { encodeMessage } from '../../lib/wire/index.js';
import { field, hex, rawMessage, SIGNAL_FIELDS, uint32 } from '../rigs/bytes.js';
import { afterTest } from '../rigs/cleanup.js';
import { DAEMON, roundTrip, startDaemon } from '../rigs/daemon.js';
import { BUS, connectToFake, replyTo, signalFrom } from '../rigs/fake-bus.js';
import { firstArgument, record, rejection } from '../rigs/outcomes.js';

const NAME = 'org.example.Service';
const call = { destination: NAME, path: '/a', member: 'M' };
const badBoolean = rawMessage({ fields: [...SIGNAL_FIELDS, field(8, 'g', 'b')], body: uint32(2) });

// A real bus cannot be made to put given messages into one read, so these use a fake one.
describe('messages in one read', () => {
  it('keep their order, however long the chain of promises behind a reply is', async () => {
    const { bus, next, write } = await connectToFake();
    const log = [];
    const slowly = async (name) => {
      await bus.call(call);
      for (let i = 0; i < 100; i++) await null;
      log.push(name);
    };
    const done = Promise.all([slowly('reply 1'), slowly('reply 2')]);
    const calls = [await next(), await next()];
    bus.signals({}).subscribe(({ member }) => log.push(member));
    write(signalFrom(':1.5', 'A'), replyTo(calls[0]), signalFrom(':1.5', 'B'), replyTo(calls[1]));
    await done;
    expect(log).to.eql(['A', 'reply 1', 'B', 'reply 2']);
  });

  it('resume the caller of an error before the caller of a later reply', async () => {
    const { bus, next, write } = await connectToFake();
    const log = [];
    const done = Promise.all([bus.call(call).catch(() => log.push(1)), bus.call(call).then(() => log.push(2))]);
    write({ ...replyTo(await next()), type: 'error', errorName: 'a.b' }, replyTo(await next()));
    await done;
    expect(log).to.eql([1, 2]);
  });

  it('are all delivered before the end of the connection is', async () => {
    const { bus, next, write, socket } = await connectToFake();
    const received = bus.call(call).then(() => record(bus.signals({}), firstArgument));
    write(replyTo(await next()), signalFrom(':1.5', 'A', 's', 'last words'));
    socket.end();
    expect(await (await received).ended()).to.be.instanceOf(ConnectionClosedError);
    expect((await received).values).to.eql(['last words']);
  });

  describe('that come before the reply to GetNameOwner', () => {
    async function subscribeByName() {
      const fake = await connectToFake();
      const everyone = record(fake.bus.signals({}), firstArgument);
      const named = record(fake.bus.signals({ sender: NAME }), firstArgument);
      let lookup = await fake.next();
      while (lookup.member !== 'GetNameOwner') lookup = await fake.next();
      return { ...fake, everyone, named, lookup };
    }
    const from = (sender) => signalFrom(sender, 'A', 's', sender);

    it('wait for the reply, and keep their order', async () => {
      const { write, named, everyone, lookup } = await subscribeByName();
      write(from(':1.6'), from(':1.5'), replyTo(lookup, 's', ':1.5'), from(':1.6'));
      expect(await everyone.count(3)).to.eql([':1.6', ':1.5', ':1.6']);
      expect(named.values).to.eql([':1.5']);
    });

    it('are matched against the owner at the time that each was sent', async () => {
      const { write, named, everyone, lookup } = await subscribeByName();
      const change = signalFrom(BUS, 'NameOwnerChanged', 'sss', NAME, ':1.5', ':1.6');
      write(from(':1.6'), from(':1.5'), change, from(':1.5'), from(':1.6'), replyTo(lookup, 's', ':1.6'));
      await everyone.count(5);
      expect(named.values).to.eql([':1.5', ':1.6']);
    });

    it('are not attributed to the name merely because their sender answered a call to it in an earlier tick', async () => {
      const { bus, next, write } = await connectToFake();
      const answered = bus.call(call);
      write({ ...replyTo(await next()), sender: ':1.5' });
      await answered;
      // The sender of a reply is remembered until the end of its tick.
      await new Promise(setImmediate);
      const named = record(bus.signals({ sender: NAME }));
      const everyone = record(bus.signals({}));
      const [, lookup] = [await next(), await next()];
      write(from(':1.5'), { ...replyTo(lookup), type: 'error', errorName: `${BUS}.Error.NameHasNoOwner` });
      await everyone.count(1);
      expect(named.values).to.be.empty;
    });

    it('are delivered when the subscription that made them wait ends', async () => {
      const { bus, write, named, everyone } = await subscribeByName();
      bus.signals({ member: 'Go' }).subscribe(() => setImmediate(named.stop));
      write(signalFrom(BUS, 'Go', 's', 'go'), from(':1.5'));
      expect(await everyone.count(2)).to.eql(['go', ':1.5']);
    });
  });
});

describe('bad bytes', () => {
  for (const [what, bytes, cause] of [
    ['header', hex('ff'.repeat(16)), 'byte order'],
    ['body', badBoolean, 'a boolean must be 0 or 1'],
  ]) {
    it(`in a ${what} end the connection, after what came before, and name the cause`, async () => {
      const { bus, write } = await connectToFake();
      const received = record(bus.signals({}), firstArgument);
      const pending = rejection(bus.call(call), ConnectionClosedError, cause);
      write(signalFrom(':1.5', 'A', 's', 'before'), bytes, signalFrom(':1.5', 'A', 's', 'after'));
      expect((await pending).cause).to.be.instanceOf(ProtocolError);
      expect([received.values, received.error.code]).to.eql([['before'], 'ERR_DBUS_CONNECTION_CLOSED']);
    });
  }

  it('are ignored in a body that has no subscriber, and in a message of an unknown type', async () => {
    const { bus, write } = await connectToFake();
    const received = record(bus.signals({ member: 'A' }));
    write(badBoolean, rawMessage({ type: 77 }), signalFrom(':1.5', 'A'));
    await received.count(1);
  });
});

describe('a body that a real bus relays and we cannot read', () => {
  for (const [signature, body] of [
    ['h', uint32(0)],
    [`${'aaa('.repeat(11)}y${')'.repeat(11)}`, uint32(0)],
  ]) {
    it(`drops only its own message: ${signature.slice(0, 12)}`, async () => {
      const daemon = await startDaemon({});
      const bus = await daemon.connect();
      const unreadable = [];
      const note = (event) => unreadable.push(event.header.signature);
      subscribe('dbus-rx:message:unreadable', note);
      afterTest(() => unsubscribe('dbus-rx:message:unreadable', note));
      const received = await bus.signals({ interface: 'a.b' }).open();

      const client = connect(daemon.socket);
      afterTest(() => client.destroy());
      client.write(`\0AUTH EXTERNAL ${Buffer.from(`${process.getuid()}`).toString('hex')}\r\n`);
      await once(client, 'data');
      client.write('BEGIN\r\n');
      client.write(encodeMessage({ ...DAEMON, type: 'method_call', serial: 1, member: 'Hello' }));
      client.write(rawMessage({ serial: 2, fields: [...SIGNAL_FIELDS, field(8, 'g', signature)], body }));
      client.write(rawMessage({ serial: 3 }));

      expect((await received.next()).value.serial).to.equal(3);
      expect(unreadable).to.eql([signature]);
      await roundTrip(bus);
    });
  }

  it('rejects only its own call', async () => {
    const { bus, next, write } = await connectToFake();
    const [first, second] = [bus.call(call), bus.call(call)];
    const fields = [field(5, 'u', (await next()).serial), field(8, 'g', 'h')];
    write(rawMessage({ type: 2, fields, body: uint32(0) }), replyTo(await next()));
    await Promise.all([rejection(first, ProtocolError, 'file descriptor'), second]);
  });
});
