import { once } from 'node:events';
import { Socket } from 'node:net';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import fc from 'fast-check';
import { map } from 'rxjs';
import { Bus } from '../../lib/bus.js';
import { openHandle } from '../../lib/connection/open.js';
import {
  CallTimeoutError,
  ConnectionClosedError,
  DBusError,
  defineInterface,
  iterate,
  MarshalError,
  OverflowError,
  ProtocolError,
  systemBus,
} from '../../lib/index.js';
import { rawMessage, uint32 } from '../rigs/bytes.js';
import { afterTest, setEnv } from '../rigs/cleanup.js';
import { DAEMON, roundTrip, rulesOnBus, startDaemon, SYSTEM_LIMITS } from '../rigs/daemon.js';
import { connectToFake, replyTo, signalFrom } from '../rigs/fake-bus.js';
import { drain, record, rejection } from '../rigs/outcomes.js';
import { suiteNeeds } from '../rigs/programs.js';
import { deferred } from '../rigs/serving.js';

const MiB = 2 ** 20;
const header = { path: '/a', interface: 'a.b', member: 'C' };
const signalOfSize = (size) => ({ ...header, signature: 'ay', body: [Buffer.alloc(size)] });
const range = (length) => Array.from({ length }, (_, i) => i);
const blockFor = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
const Echo = defineInterface('a.Echo', { methods: { Echo: { in: 'u', out: 'u' } } });

describe("under a system bus's limits", () => {
  suiteNeeds('dbus-daemon');
  let daemon, other;
  beforeEach(async () => {
    daemon = await startDaemon({ limits: SYSTEM_LIMITS });
    other = await daemon.connect();
    setEnv({ DBUS_SYSTEM_BUS_ADDRESS: daemon.address });
  });
  async function openSystemBus(options?) {
    const bus = await systemBus(options);
    afterTest(() => bus.close());
    return bus;
  }
  /** Exports `Echo` on the other connection, and returns the array in which it logs each call's argument. */
  function serveEcho(reply) {
    const seen = [];
    const logAndReply = (n) => {
      seen.push(n);
      return reply(n);
    };
    other.export('/a', Echo, { methods: { Echo: logAndReply } });
    return seen;
  }

  for (const [key, fields] of Object.entries({
    path: (i) => ({ path: `/p${i}` }),
    namespace: (i) => ({ pathNamespace: `/p${i}` }),
    'first argument': (i) => ({ args: { 0: `${i}` } }),
  })) {
    it(`10,000 subscriptions that differ by ${key} each get their own signals`, async () => {
      const bus = await openSystemBus();
      const received = [];
      let ready = 0;
      const subscriptions = range(10_000).map((i) =>
        bus
          .signals({ member: 'C', ...fields(i) }, { onReady: () => ready++ })
          .subscribe(({ body }) => received.push(`${i}:${body[0]}`)),
      );
      await roundTrip(bus);
      expect([ready, await rulesOnBus(bus)]).to.eql([10_000, ["type='signal',member='C'"]]);
      for (const i of range(10_010)) await other.emit({ ...header, path: `/p${i}`, signature: 's', body: [`${i}`] });
      await roundTrip(other);
      await roundTrip(bus);
      expect(received).to.eql(range(10_000).map((i) => `${i}:${i}`));
      for (const subscription of subscriptions) subscription.unsubscribe();
      expect(await rulesOnBus(bus)).to.eql([]);
    });
  }

  it('no signal is missed or repeated while rules are widened, and nothing is left in our tables', async () => {
    const handle = await openHandle(daemon.address, { widenAfter: 2 });
    const bus = new Bus(handle);
    afterTest(() => bus.close());
    const step = fc.record({
      path: fc.constantFrom('/a', '/b', '/c', '/d'),
      text: fc.constantFrom('w', 'x', 'y', 'z'),
      waits: fc.boolean(),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 30, size: 'max' }), async (steps) => {
        const live = new Map();
        const expected = new Map();
        for (const { path, text, waits } of steps) {
          const key = path + text;
          if (live.has(key)) {
            await roundTrip(bus);
            live.get(key).log.stop();
            live.delete(key);
          } else {
            live.set(key, { path, text, log: record(bus.signals({ path, args: { 0: text } })) });
          }
          for (const each of live.values()) {
            void bus.emit({ ...header, path: each.path, signature: 's', body: [each.text] });
            expected.set(each.log, (expected.get(each.log) ?? 0) + 1);
          }
          if (waits) await roundTrip(bus);
        }
        await roundTrip(bus);
        for (const [log, count] of expected) expect(log.values).to.have.length(count);
        for (const { log } of live.values()) log.stop();
        expect([await rulesOnBus(bus), handle.connection.currentSocket.value.rules.size]).to.eql([[], 0]);
      }),
      { numRuns: 40 },
    );
  });

  it('widening can be turned off, and then the bus refuses the excess', async () => {
    const bus = await openSystemBus({ widenAfter: Infinity });
    const logs = range(520).map((i) => record(bus.signals({ path: `/p${i}` })));
    await roundTrip(bus);
    expect(logs.filter(({ error }) => error instanceof DBusError)).to.have.length(8);
  });

  it('subscriptions keep their own rules when the wider one is refused', async () => {
    const bus = await openSystemBus({ widenAfter: 512 });
    const logs = range(513).map((i) => record(bus.signals({ path: `/p${i}` })));
    await bus.emit({ ...header, path: '/p0' });
    await logs[0].count(1);
    expect([logs.findIndex(({ error }) => error), (await rulesOnBus(bus)).length]).to.eql([512, 512]);
  });

  it('10,000 concurrent calls all succeed, in order', async () => {
    const seen = serveEcho(async (n) => n);
    const proxy = (await openSystemBus()).proxy(Echo, { destination: other.uniqueName, path: '/a' });
    expect([await Promise.all(range(10_000).map((n) => proxy.Echo(n))), seen]).to.eql([range(10_000), range(10_000)]);
  });

  it('a queued call that times out or is aborted is never sent, and signals do not queue behind calls', async () => {
    const gate = deferred();
    const seen = serveEcho(() => gate.promise);
    const bus = await openSystemBus({ maxPendingCalls: 1 });
    const proxy = bus.proxy(Echo, { destination: other.uniqueName, path: '/a' });
    const calls = [proxy.Echo(1), proxy.Echo(2), proxy.$with({ noReply: true }).Echo(3), proxy.Echo(4)];
    await rejection(proxy.$with({ timeout: 10 }).Echo(8), CallTimeoutError);
    await rejection(proxy.$with({ signal: AbortSignal.timeout(10) }).Echo(9), DOMException);
    const own = await bus.signals(header).open();
    await Promise.all([bus.emit(header), own.next()]);
    gate.resolve(0);
    await Promise.all(calls);
    expect(seen).to.eql([1, 2, 3, 4]);
  });

  it('an aborted batch sends none of its queued calls, and unanswered calls do not block later ones', async () => {
    const seen = serveEcho((n) => (n === 99 ? n : deferred().promise));
    const proxy = (await openSystemBus({ maxPendingCalls: 2 })).proxy(Echo, {
      destination: other.uniqueName,
      path: '/a',
    });
    const controller = new AbortController();
    const batch = range(20).map((n) => rejection(proxy.$with({ signal: controller.signal, noReply: n === 5 }).Echo(n)));
    controller.abort();
    await Promise.all([...batch, proxy.Echo(99)]);
    expect(seen).to.eql([0, 1, 99]);
  });

  it('an aborted call, which the bus still counts, does not make those behind it fail', async () => {
    const gate = deferred();
    serveEcho(() => gate.promise);
    const bus = await openSystemBus();
    const proxy = bus.proxy(Echo, { destination: other.uniqueName, path: '/a' });
    const controller = new AbortController();
    const calls = [
      rejection(proxy.$with({ signal: controller.signal }).Echo(0)),
      ...range(300).map((n) => proxy.Echo(n)),
    ];
    controller.abort();
    await roundTrip(bus);
    gate.resolve(0);
    await Promise.all(calls);
  });

  it('a message that would get us disconnected is refused', async () => {
    const bus = await openSystemBus();
    await rejection(bus.emit(signalOfSize(32 * MiB)), MarshalError, 'limit of 32 MiB');
    await bus.emit(signalOfSize(31 * MiB));
    await roundTrip(bus);
  });
});

describe('memory', () => {
  it('is bounded for a producer that does not await, which can continue later', async () => {
    const { bus, socket, sent } = await connectToFake();
    await sent.return();
    socket.pause();
    const signal = signalOfSize(MiB);
    const sends = range(64).map(() => bus.emit(signal));
    await rejection(bus.emit(signal), OverflowError, '64 MiB are waiting');
    await rejection(roundTrip(bus), OverflowError);
    socket.resume();
    await Promise.all(sends);
    await bus.emit(signal);
  });

  it('is bounded for replies to a peer that never reads them', async () => {
    const { bus, socket, write } = await connectToFake();
    socket.pause();
    const large = Buffer.alloc(8 * MiB);
    bus.export('/a', defineInterface('a.b', { methods: { C: { out: 'ay' } } }), { methods: { C: () => large } });
    const log = record(bus.signals());
    write(...range(40).map(() => ({ type: 'method_call', ...header })));
    expect((await log.ended()).cause).to.be.instanceOf(OverflowError);
  });

  it('is bounded in bytes for an iterator, also behind a pipe, and one message always fits', async () => {
    const { bus, write } = await connectToFake();
    const piped = bus.signals().pipe(map(({ body }) => body[0].length));
    const queues = [{ queueBytes: 2500 }, { queueBytes: 10, overflow: 'drop-oldest' }].map((options) =>
      iterate(piped, options),
    );
    write(...[1000, 1001, 1002, 1003].map((size) => signalFrom(':1.5', 'A', 'ay', Buffer.alloc(size))));
    await record(bus.signals()).count(4);
    const { values, error } = await drain(queues[0]);
    expect([values, error.message.split(' waited')[0]]).to.eql([[1000, 1001], 'more than 2500 bytes']);
    expect([(await queues[1].next()).value, queues[1].dropped]).to.eql([1003, 3]);
  });

  it('is bounded for handlers in flight, and Ping still answers', async () => {
    const { bus, write, next } = await connectToFake();
    const gate = deferred();
    bus.export('/a', defineInterface('a.b', { methods: { C: {} } }), { methods: { C: () => gate.promise } });
    const call = { type: 'method_call', ...header };
    write(...range(10_000).map(() => ({ ...call, flags: 1 })), call, {
      ...call,
      interface: 'org.freedesktop.DBus.Peer',
      member: 'Ping',
    });
    expect([(await next()).errorName, (await next()).type]).to.eql([
      'org.freedesktop.DBus.Error.LimitsExceeded',
      'method_return',
    ]);
    gate.resolve();
    write(call);
    expect((await next()).type).to.equal('method_return');
  });

  it('is not allocated for a message that declares more than maxMessageSize', async () => {
    const { bus, write } = await connectToFake({ options: { maxMessageSize: 1000 } });
    const call = rejection(roundTrip(bus), ConnectionClosedError, 'exceeds the limit of 1000 that maxMessageSize sets');
    write(
      rawMessage()
        .subarray(0, 16)
        .fill(uint32(100 * MiB), 4, 8),
    );
    expect((await call).cause).to.be.instanceOf(ProtocolError);
  });

  it('used for a read is freed although messages and errors decoded from that read are kept', async () => {
    setFlagsFromString('--expose-gc');
    const { bus, next, write } = await connectToFake();
    const reads = [];
    const { emit } = Socket.prototype;
    afterTest(() => delete Socket.prototype.emit);
    Socket.prototype.emit = function (event, ...args) {
      if (event === 'data' && args[0].includes('kept')) reads.push(new WeakRef(args[0].buffer));
      return emit.call(this, event, ...args);
    };
    const kept = record(bus.messages);
    const failure = rejection(bus.call({ ...DAEMON, member: 'M' }));
    // Too large for Node's pool of buffers, which Node itself keeps.
    write(signalFrom(':1.5', 'A', 'say', 'kept', Buffer.alloc(40_000)), {
      ...replyTo(await next()),
      type: 'error',
      errorName: 'a.b',
    });
    const error = await failure;
    write(signalFrom(':1.5', 'B'));
    await kept.count(3);
    // A WeakRef keeps its target alive until the end of the tick.
    await new Promise(setImmediate);
    runInNewContext('gc')();
    expect([reads.map((read) => read.deref()), error.errorName]).to.eql([[undefined], 'a.b']);
  });
});

describe('a flood', () => {
  it('that is still being delivered after its socket has closed leaves no emit pending', async () => {
    const { bus, write, socket } = await connectToFake();
    const sends = [];
    const log = record(bus.signals(), () => {
      socket.destroy();
      sends.push(bus.emit(signalOfSize(70_000)).catch(() => {}));
      // A slow subscriber makes the inbox yield, so the socket closes while messages are still queued.
      blockFor(2);
    });
    write(...range(60).map(() => signalFrom(':1.5', 'A')));
    await log.ended();
    expect(await Promise.all(sends)).to.have.length(60);
  });

  it('lets timers run between its messages', async () => {
    const { bus, write, socket } = await connectToFake();
    let delivered = 0;
    const atTimer = deferred();
    bus.signals().subscribe(() => {
      if (delivered++ === 0) setTimeout(() => atTimer.resolve(delivered), 1);
      // Each message takes at least a millisecond, so a time slice ends within a few messages on any machine.
      if (delivered < 300) blockFor(1);
    });
    if (!write(...range(5000).map(() => signalFrom(':1.5', 'A')))) await once(socket, 'drain');
    expect(await atTimer.promise).to.be.below(50);
  });
});
