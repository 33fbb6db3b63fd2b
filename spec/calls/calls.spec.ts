import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import fc from 'fast-check';
import { Deadlines } from '../../lib/calls/deadlines.js';
import { SerialTable } from '../../lib/calls/serial-table.js';
import { CallTimeoutError, ConnectionClosedError, DBusError, MarshalError, ProtocolError } from '../../lib/index.js';
import { DAEMON, roundTrip, startDaemon } from '../rigs/daemon.js';
import { itOn } from '../rigs/buses.js';
import { BUS, connectToFake, replyTo } from '../rigs/fake-bus.js';
import { record, rejection } from '../rigs/outcomes.js';
import { suiteNeeds } from '../rigs/programs.js';

describe('calls', () => {
  suiteNeeds('python');
  let daemon, service, bus, target;
  beforeEach(async () => {
    daemon = await startDaemon();
    [service, bus] = await Promise.all([daemon.startService(), daemon.connect()]);
    ({ target } = service);
  });
  const echo = (n, options?) =>
    bus.call({ ...target, member: 'Echo', signature: 'u', body: [n], returns: 'u' }, options);
  const hold = (options?) => bus.call({ ...target, member: 'Hold' }, options);

  it('resolve each with its own reply', async () => {
    const numbers = Array.from({ length: 500 }, (_, i) => i);
    const replies = await Promise.all(numbers.map((n) => echo(n)));
    expect(replies.map(({ body }) => body[0])).to.eql(numbers);
    expect(replies[0]).to.include({ type: 'method_return', sender: service.uniqueName, destination: bus.uniqueName });
  });

  it('reject an error reply with its name, message and body', async () => {
    const error = await rejection(bus.call({ ...target, member: 'Fail' }), DBusError, /^it broke$/);
    expect(error).to.deep.include({
      code: 'ERR_DBUS_ERROR_REPLY',
      errorName: 'org.example.Error.Broken',
      body: ['it broke', 7],
    });
  });

  it('reject a reply of another signature, naming both', async () => {
    const call = bus.call({ ...target, member: 'Echo', signature: 's', body: [''], returns: 'i' });
    await rejection(call, ProtocolError, /Service\.Echo at \/service .* signature "s", expected "i"/);
  });

  it('name the code that awaited them when they reject', async () => {
    async function myOwnFunction(start) {
      await start();
    }
    for (const start of [
      () => bus.call({ ...target, member: 'Fail' }),
      () => bus.call({ ...target, member: 'Echo', returns: 'u' }),
      () => hold({ timeout: 1 }),
      () => echo(-1),
      () => [hold(), bus.close()][0],
    ]) {
      const error = await rejection(myOwnFunction(start));
      expect(error.stack).to.include('myOwnFunction').and.include(`${error.name}: ${error.message}`);
    }
  });

  it('reject a bad value alone, and send nothing of it', async () => {
    const outcomes = await Promise.allSettled([
      echo(1),
      echo('two'),
      echo(3),
      echo(4, { timeout: NaN }),
      echo(5, { timeuot: 1 }),
    ]);
    expect(outcomes.map(({ value, reason }) => value?.body[0] ?? reason.constructor)).to.eql([
      1,
      MarshalError,
      3,
      MarshalError,
      MarshalError,
    ]);
  });

  it('survive a getter that throws or sends while its value is written', async () => {
    const withGetter = (get) =>
      bus.call({
        ...target,
        member: 'Echo',
        signature: 'a{ss}',
        body: [Object.defineProperty({}, 'k', { get, enumerable: true })],
      });
    await rejection(
      withGetter(() => JSON.parse('{')),
      SyntaxError,
    );
    let inner;
    const outer = await withGetter(() => ((inner = rejection(echo(1), MarshalError, 'from a getter')), 'v'));
    expect(outer.body).to.eql([{ k: 'v' }]);
    await inner;
  });

  it('time out in the order of their deadlines, and drop the late replies', async () => {
    const order = [];
    const patient = [hold({ timeout: Infinity }), hold({ timeout: 2 ** 40 })];
    await Promise.all(
      [90, 10, 50].map(async (timeout) => {
        await rejection(
          hold({ timeout }),
          CallTimeoutError,
          `Hold at /service of org.example.Service within ${timeout} ms`,
        );
        order.push(timeout);
      }),
    );
    expect(order).to.eql([10, 50, 90]);
    await Promise.all([bus.call({ ...target, member: 'Release' }), ...patient]);
    expect((await echo(1)).body).to.eql([1]);
  });

  it("reject with their signal's reason, and share one listener on it", async () => {
    const controller = new AbortController();
    const { signal } = controller;
    await echo(1, { signal });
    expect(getEventListeners(signal, 'abort')).to.be.empty;
    const calls = Array.from({ length: 20 }, () => rejection(hold({ signal })));
    expect(getEventListeners(signal, 'abort')).to.have.length(1);
    const reason = new Error('enough');
    const { stack } = reason;
    controller.abort(reason);
    for (const error of await Promise.all([...calls, rejection(hold({ signal }))])) expect(error).to.equal(reason);
    expect(reason.stack).to.equal(stack);
  });

  it('reject when the callee is absent or dies', async () => {
    const absent = await rejection(bus.call({ ...target, destination: ':9.9', member: 'Echo' }), DBusError);
    expect(absent.errorName).to.equal('org.freedesktop.DBus.Error.ServiceUnknown');
    const held = rejection(hold(), DBusError);
    await echo(1);
    await service.kill();
    expect((await held).errorName).to.equal('org.freedesktop.DBus.Error.NoReply');
  });

  // Other buses neither relay an unrequested reply nor let anyone eavesdrop.
  itOn('dbus-daemon')('ignore a reply from a third party when the callee is a unique name', async () => {
    const forger = await daemon.connect();
    const replies = record(bus.signals({ type: 'method_return', sender: forger.uniqueName }));
    const held = bus.call({ ...target, destination: service.uniqueName, member: 'Hold' });
    await roundTrip(bus);
    for (let replySerial = 1; replySerial <= 10; replySerial++) {
      await forger.send({ type: 'method_return', destination: bus.uniqueName, replySerial });
    }
    await replies.count(10);
    await bus.call({ ...target, member: 'Release' });
    expect((await held).sender).to.equal(service.uniqueName);
  });

  itOn('dbus-daemon')('ignore replies and calls that are addressed to someone else', async () => {
    const other = await daemon.connect();
    const held = hold();
    await bus.call({ ...DAEMON, member: 'AddMatch', signature: 's', body: ["eavesdrop='true'"] });
    const overheard = record(other.messages);
    for (let i = 0; i < 5; i++) await other.call({ ...target, member: 'Echo', signature: 's', body: ['not yours'] });
    await bus.call({ ...target, member: 'Release' });
    expect((await held).body).to.eql([]);
    await roundTrip(other);
    expect(overheard.values.filter(({ sender }) => sender === bus.uniqueName)).to.be.empty;
  });

  it('all reject when the connection is closed, as do later ones', async () => {
    const calls = [hold(), hold({ timeout: Infinity })].map((call) =>
      rejection(call, ConnectionClosedError, 'was closed'),
    );
    await bus.close();
    await Promise.all(calls);
    await rejection(echo(1), ConnectionClosedError);
    await rejection(bus.emit({ ...target, member: 'Late' }), ConnectionClosedError);
  });
});

describe('the options of a call', () => {
  it('set the flags of its message', async () => {
    const daemon = await startDaemon();
    const [bus, other] = await Promise.all([daemon.connect(), daemon.connect()]);
    const seen = record(other.signals({ type: 'method_call' }), (message) => message.flags);
    const ping = (options) => bus.call({ destination: other.uniqueName, path: '/', member: 'Ping' }, options);
    expect(await ping({ noReply: true })).to.be.undefined;
    for (const options of [{}, { autoStart: false }, { interactiveAuth: true }]) await ping(options);
    expect(seen.values).to.eql([1, 0, 2, 4]);
  });
});

describe('calls to a faulty bus', () => {
  it('ignore a third party that answers for the bus', async () => {
    const { bus, next, write } = await connectToFake();
    const call = bus.call({ ...DAEMON, member: 'GetId' });
    const sent = await next();
    write(
      { ...replyTo(sent, 's', 'forged'), sender: ':1.66' },
      replyTo(sent, 's', 'real'),
      replyTo(sent, 's', 'again'),
    );
    expect(await call).to.deep.include({ sender: BUS, body: ['real'] });
  });

  it('that want no reply still time out and abort while the socket is not writable', async () => {
    const { bus, socket } = await connectToFake();
    socket.pause();
    const call = { ...DAEMON, member: 'Large', signature: 'ay', body: [Buffer.alloc(2_000_000)] };
    await rejection(bus.call(call, { noReply: true, timeout: 20 }), CallTimeoutError, 'no room to send');
    await rejection(bus.call(call, { noReply: true, signal: AbortSignal.timeout(20) }), DOMException);
  });

  it('do not time out when their reply arrived during a stall', async () => {
    const { bus, next, write } = await connectToFake();
    const call = bus.call({ ...DAEMON, member: 'GetId' }, { timeout: 200 });
    write(replyTo(await next()));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 250);
    await call;
  });

  it('use the error name as the message when the reply has none', async () => {
    const { bus, next, write } = await connectToFake();
    const call = bus.call({ ...DAEMON, member: 'GetId' });
    write({ ...replyTo(await next()), type: 'error', errorName: 'a.Bare' });
    expect((await rejection(call, DBusError, 'a.Bare')).body).to.eql([]);
  });
});

describe('incoming calls', () => {
  it('get Peer on any path, and otherwise the standard errors', async () => {
    const daemon = await startDaemon();
    const { uniqueName } = await daemon.connect();
    const peer = (...rest) => daemon.busctl('call', uniqueName, '/any/path', 'org.freedesktop.DBus.Peer', ...rest);
    expect(await peer('Ping')).to.equal('');
    const ofBus = daemon.busctl('call', BUS, '/', 'org.freedesktop.DBus.Peer', 'GetMachineId');
    // A container may have no machine ID, and then both fail.
    const [ours, theirs] = await Promise.allSettled([peer('GetMachineId'), ofBus]);
    expect([ours.status, ours.value]).to.eql([theirs.status, theirs.value]);

    const call = (method, ...args) =>
      daemon.gdbus('call', '--dest', uniqueName, '--object-path', '/a', '--method', method, ...args);
    await rejection(call('a.b.C'), Error, 'org.freedesktop.DBus.Error.UnknownObject');
    await rejection(call('org.freedesktop.DBus.Peer.Pong'), Error, 'org.freedesktop.DBus.Error.UnknownMethod');
    await rejection(call('org.freedesktop.DBus.Peer.Ping', '1'), Error, 'org.freedesktop.DBus.Error.InvalidArgs');
  });

  it('get no reply if they ask for none', async () => {
    const { write, next } = await connectToFake();
    const call = { type: 'method_call', sender: ':1.2', path: '/', member: 'Ping' };
    write(
      { ...call, serial: 50, flags: 1 },
      { ...call, serial: 51, flags: 1, member: 'Other' },
      { ...call, serial: 52 },
    );
    expect(await next()).to.include({ type: 'method_return', replySerial: 52, destination: ':1.2' });
  });
});

describe('SerialTable', () => {
  it('wraps serials to 1 below 2^31, skipping those in use', () => {
    const table = new SerialTable(2 ** 31 - 2);
    for (const serial of [1, 2, 4]) table.add({ serial });
    expect([table.next(), table.next(), table.next()]).to.eql([2 ** 31 - 1, 3, 5]);
  });

  it('finds exactly its items as it grows, also when an item is added long after its serial was handed out', () => {
    const table = new SerialTable();
    const late = { serial: table.next() };
    const items = Array.from({ length: 5000 }, () => ({ serial: table.next() })).filter(
      ({ serial }) => serial % 64 === 1 || serial > 4000,
    );
    for (const item of [...items, late]) table.add(item);
    expect([
      table.all().sort((a, b) => a.serial - b.serial),
      table.get(late.serial),
      table.get(2),
      table.get(late.serial + 2 ** 20),
    ]).to.eql([[late, ...items], late, undefined, undefined]);
    for (const item of table.all()) table.delete(item);
    expect([table.size, table.all()]).to.eql([0, []]);
  });
});

describe('Deadlines', () => {
  it('expires exactly the items that were not deleted, earliest first', async () => {
    const plans = fc.array(fc.record({ deadline: fc.integer({ min: -50, max: 0 }), deleted: fc.boolean() }), {
      maxLength: 60,
      size: 'max',
    });
    await fc.assert(
      fc.asyncProperty(plans, async (plan) => {
        const expired = [];
        let finish;
        const finished = new Promise((resolve) => (finish = resolve));
        const items = [...plan, { deadline: 1 }];
        const deadlines = new Deadlines(
          () => items.filter(({ deleted }) => !deleted),
          ({ deadline }) => (deadline === 1 ? finish() : expired.push(deadline)),
        );
        for (const { deadline } of items) deadlines.schedule(deadline);
        await finished;
        expect(expired).to.eql(
          plan
            .filter((item) => !item.deleted)
            .map((item) => item.deadline)
            .sort((a, b) => a - b),
        );
      }),
    );
  });
});
