import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Socket } from 'node:net';
import { mock } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { ConnectionClosedError, iterate } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { DAEMON, ownName, roundTrip, startDaemon } from '../rigs/daemon.js';
import { drain, firstArgument, record, rejection } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';

const header = { path: '/a', interface: 'a.b', member: 'C' };

describe('a connection', () => {
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
  });

  it('rejects calls and ends every stream and iterator when the bus is killed', async () => {
    const { target } = await daemon.startService();
    const state = record(bus.state);
    const streams = [bus.signals({ sender: target.destination }), bus.messages].map((stream) => record(stream));
    const queue = await bus.signals(header).open();
    const waiting = drain(bus.signals({ member: 'Never' }));
    const call = rejection(
      bus.call({ ...target, member: 'Hold' }, { timeout: Infinity }),
      ConnectionClosedError,
      'was lost',
    );
    await bus.emit({ ...header, signature: 's', body: ['queued'] });
    await roundTrip(bus);

    await daemon.kill();
    await call;
    const { values, error } = await drain(queue);
    expect(values.map(firstArgument)).to.eql(['queued']);
    for (const thrown of [
      error,
      (await waiting).error,
      ...streams.map((log) => log.error),
      record(bus.signals({})).error,
    ]) {
      expect(thrown).to.be.instanceOf(ConnectionClosedError);
    }
    expect([state.values, state.completed]).to.eql([['connected', 'closed'], true]);
    await bus.close();
  });

  it('completes streams when it is closed, and can be closed again', async () => {
    const streams = [bus.signals({}), bus.messages, bus.state].map((stream) => record(stream));
    const queue = iterate(bus.signals(header));
    const opening = rejection(bus.signals({ member: 'Late' }).open(), ConnectionClosedError);
    await Promise.all([bus.close(), bus[Symbol.asyncDispose](), opening]);
    expect([...streams, record(bus.signals({}))].map((log) => log.completed)).to.eql([true, true, true, true]);
    expect([await drain(queue), await drain(bus.state)]).to.eql([{ values: [] }, { values: ['closed'] }]);
  });

  it('delivers nothing more once a subscriber has closed it', async () => {
    bus.signals(header).subscribe(() => bus.close());
    const later = record(bus.signals({ member: 'C' }));
    await Promise.all([bus.emit(header), bus.emit(header)]);
    await later.ended();
    expect(later.values).to.eql([]);
  });

  it('flushes what is queued when it is closed', async () => {
    const listener = await daemon.connect();
    const received = record(listener.signals(header));
    await roundTrip(listener);
    const sends = Array.from({ length: 3000 }, () =>
      bus.emit({ ...header, signature: 'ay', body: [Buffer.alloc(1000)] }),
    );
    await Promise.all([bus.close(), ...sends]);
    await roundTrip(listener);
    expect(received.values).to.have.length(3000);
  });

  it('writes the messages of one tick together', async () => {
    await nextTurn();
    const write = mock.method(Socket.prototype, 'write');
    afterTest(() => write.mock.restore());
    await Promise.all([roundTrip(bus), bus.emit(header), roundTrip(bus)]);
    expect(write.mock.callCount()).to.equal(1);
  });

  it('makes emit wait while the bus does not read', async () => {
    const emitLarge = () => bus.emit({ ...header, signature: 'ay', body: [Buffer.alloc(2_000_000)] });
    // The test is that nothing happens, so it has no event to wait for. A wait for room takes one turn.
    const isPending = (promise) =>
      Promise.race([
        promise.then(() => false),
        nextTurn()
          .then(nextTurn)
          .then(nextTurn)
          .then(() => true),
      ]);
    daemon.signal('SIGSTOP');
    const first = emitLarge();
    expect(await isPending(first)).to.be.true;
    daemon.signal('SIGCONT');
    await first;

    daemon.signal('SIGSTOP');
    const second = rejection(emitLarge(), ConnectionClosedError);
    await daemon.kill();
    await second;
  });

  it('closes in the end, even if the bus has stopped reading', async () => {
    daemon.signal('SIGSTOP');
    const unsent = rejection(
      bus.emit({ ...header, signature: 'ay', body: [Buffer.alloc(2_000_000)] }),
      ConnectionClosedError,
    );
    await Promise.all([bus.close(), unsent]);
  });

  it('lets timers run while a loop awaits one emit after another', async () => {
    let hasTimerRun = false;
    setTimeout(() => (hasTimerRun = true), 1);
    for (let sent = 0; sent < 1_000_000 && !hasTimerRun; sent++) await bus.emit(header);
    expect(hasTimerRun).to.be.true;
  });

  it('lists the names that it owns, also after raw calls to RequestName and ReleaseName', async () => {
    await ownName(bus, 'org.example.A');
    expect([...bus.names]).to.eql(['org.example.A']);
    await bus.call({ ...DAEMON, member: 'ReleaseName', signature: 's', body: ['org.example.A'] });
    expect(bus.names).to.be.empty;
  });

  describe('and the process', () => {
    const script = (body) =>
      runScript(
        `import { sessionBus } from 'dbus-rx';
        const bus = await sessionBus();
        const getId = { ...${JSON.stringify(DAEMON)}, member: 'GetId' };
        ${body}`,
        { DBUS_SESSION_BUS_ADDRESS: daemon.address },
      );

    it('exits by itself after close', async () => {
      const printed = await script(`
        bus.signals({ sender: 'a.b' }).subscribe();
        await bus.call(getId);
        bus.call(getId).catch((error) => console.log(error.name));
        await bus.close();`);
      expect(printed).to.equal('ConnectionClosedError');
    });

    it('exits after unref, but not before its calls are answered', async () => {
      const printed = await script(`
        bus.unref().signals({}).subscribe();
        await bus.call(getId);
        console.log((await bus.call(getId, { timeout: Infinity })).signature);`);
      expect(printed).to.equal('s');
    });

    it('stays alive after ref', async () => {
      // An unref'd timer fires only if something else keeps the process alive until then.
      const printed = await script(`
        bus.unref().ref();
        setTimeout(() => { console.log('alive'); bus.close(); }, 100).unref();`);
      expect(printed).to.equal('alive');
    });
  });

  it('publishes traffic and calls on diagnostics channels', async () => {
    await roundTrip(bus);
    const events = [];
    for (const name of ['message:sent', 'call:start', 'message:received', 'call:end']) {
      const listener = (event) => events.push([name, event]);
      subscribe(`dbus-rx:${name}`, listener);
      afterTest(() => unsubscribe(`dbus-rx:${name}`, listener));
    }
    const reply = await bus.call({ ...DAEMON, member: 'GetId' });
    const error = await rejection(bus.call({ ...DAEMON, member: 'Nothing' }));

    expect(events.slice(0, 4).map(([name]) => name)).to.eql([
      'message:sent',
      'call:start',
      'message:received',
      'call:end',
    ]);
    const [sent, start, received, end] = events.map(([, event]) => event);
    expect(sent.message).to.include({ member: 'GetId', serial: reply.replySerial });
    expect(received).to.eql({ connection: bus.uniqueName, message: reply });
    expect(end).to.equal(start).and.include({ reply });
    expect(end.duration).to.be.above(0);
    expect(events.at(-1)[1]).to.include({ error });
  });
});
