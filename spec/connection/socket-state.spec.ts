import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import {
  ConnectionClosedError,
  DBusError,
  defineInterface,
  NameTakenError,
  RequestNameReply,
} from '../../lib/index.js';
import { connectTo, DAEMON, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { startRelay } from '../rigs/relay.js';
import { deferred, NAME } from '../rigs/serving.js';

const reconnect = { initialDelay: 1, maxDelay: 5 };
const App = defineInterface(NAME, { methods: { Hold: {} }, signals: { Tick: 'u' }, properties: { Level: 'u' } });
const waitForState = (bus, wanted) => record(bus.state).until((states) => states.at(-1) === wanted);

describe('after a reconnection', () => {
  let daemon, relay, bus, other;
  beforeEach(async () => {
    daemon = await startDaemon();
    relay = await startRelay(daemon.socket);
    bus = await connectTo(relay.address, { reconnect, maxPendingCalls: 2 });
    other = await daemon.connect();
  });
  async function cutAndReconnect() {
    const states = record(bus.state);
    relay.cut();
    await states.count(3);
  }
  async function restart(whileDown = () => {}) {
    await Promise.all([daemon.kill(), waitForState(bus, 'reconnecting')]);
    const result = await whileDown();
    await Promise.all([daemon.restart(), waitForState(bus, 'connected')]);
    return result;
  }

  it('a stream that was opened during the outage becomes ready, once and no earlier', async () => {
    const app = bus.proxy(App, { destination: NAME, path: '/a' });
    const streams = [
      bus.signals({ member: 'Tick' }),
      app.$signals.Tick,
      app.$watchAll(),
      bus.managedObjects({ destination: NAME, path: '/' }),
    ];
    await Promise.all(streams.map((stream) => stream.open()));
    let ready = 0;
    const opened = await restart(async () => {
      record(bus.signals({ member: 'Tick' }, { onReady: () => ready++ }));
      const opening = streams.map((stream) => stream.open().then(() => ready++));
      // Nothing should happen, so there is no event to wait for.
      await nextTurn();
      expect(ready).to.equal(0);
      return opening;
    });
    await Promise.all(opened);
    await cutAndReconnect();
    expect(ready).to.equal(5);
  });

  for (const [what, lose] of [
    ['a restart', () => restart()],
    ['a cut', () => cutAndReconnect()],
  ]) {
    it(`a call from before ${what} is aborted, and its caller's credentials are no longer available`, async () => {
      const contexts = [];
      bus.export('/a', App, {
        methods: {
          Hold: (call) => {
            contexts.push(call);
            return deferred().promise;
          },
        },
        properties: { Level: 0 },
      });
      const app = other.proxy(App, { destination: bus.uniqueName, path: '/a' });
      for (const call of [app.Hold(), app.Hold()]) call.catch(() => {});
      await app.$getAll();
      const aborted = once(contexts[0].signal, 'abort');
      await lose();
      await Promise.all([aborted, rejection(contexts[0].credentials(), ConnectionClosedError)]);
      expect([contexts[1].signal.aborted, await rulesOnBus(bus)]).to.eql([true, []]);
    });
  }

  it('all call slots are free, including those of calls that timed out', async () => {
    const calls = record(other.calls('/a'));
    const call = { destination: other.uniqueName, path: '/a', member: 'M' };
    const lost = [bus.call(call), bus.call(call, { timeout: 1 })].map((promise) => rejection(promise));
    await Promise.all([calls.count(2), lost[1]]);
    await cutAndReconnect();
    for (const promise of [bus.call(call), bus.call(call)]) promise.catch(() => {});
    await roundTrip(bus);
    await roundTrip(other);
    expect(calls.values).to.have.length(4);
  });

  it('a watch of a unique name fails if that name left during the outage', async () => {
    other.export('/a', App, { methods: { Hold() {} }, properties: { Level: 1 } });
    const levels = record(bus.proxy(App, { destination: other.uniqueName, path: '/a' }).$properties.Level.watch());
    await levels.count(1);
    relay.cut();
    await other.close();
    expect(await levels.ended()).to.be.instanceOf(DBusError);
  });

  describe('a name that the bus still assigns to our dead socket', () => {
    let owners;
    beforeEach(async () => {
      owners = record(other.watchName(NAME));
      await owners.count(1);
      await bus.requestName(NAME);
    });
    const waitUntilOurs = () => owners.until((values) => values.at(-1) === bus.uniqueName);

    it('passes to the new socket, however many sockets were lost in between', async () => {
      const warnings = recordWarnings();
      for (let i = 0; i < 3; i++) await cutAndReconnect();
      expect(bus.names).to.be.empty;
      await relay.closeBusSide();
      await waitUntilOurs();
      await roundTrip(bus);
      expect([[...bus.names], warnings.values, await rulesOnBus(bus)]).to.eql([[NAME], [], []]);
    });

    it('makes requestName wait instead of failing', async () => {
      await cutAndReconnect();
      const requested = bus.requestName(NAME);
      await roundTrip(bus);
      await relay.closeBusSide();
      expect(await requested).to.be.oneOf([RequestNameReply.PrimaryOwner, RequestNameReply.AlreadyOwner]);
      await other.requestName('org.example.Theirs');
      await rejection(bus.requestName('org.example.Theirs'), NameTakenError);
    });

    it('is still taken back after another handle has asked for it and closed', async () => {
      const [a, b] = await Promise.all([0, 1].map(() => connectTo(relay.address, { reconnect, shared: true })));
      await a.requestName('org.example.Shared');
      const sharedOwners = record(other.watchName('org.example.Shared'));
      await Promise.all([record(a.state).count(3), cutAndReconnect()]);
      const requested = rejection(b.requestName('org.example.Shared'), ConnectionClosedError);
      await roundTrip(b);
      await Promise.all([b.close(), requested]);
      await relay.closeBusSide();
      await sharedOwners.until((values) => values.at(-1) === a.uniqueName);
    });

    it('is given up with a warning if another connection was next in its queue', async () => {
      const warnings = recordWarnings();
      await other.requestName(NAME, { queue: true });
      await cutAndReconnect();
      await relay.closeBusSide();
      expect((await warnings.count(1))[0].message).to.include('it has another owner now');
    });

    it('is not taken back if it was released meanwhile', async () => {
      await cutAndReconnect();
      await bus.releaseName(NAME);
      await relay.closeBusSide();
      await owners.until((values) => values.length > 2);
      await roundTrip(bus);
      await roundTrip(bus);
      expect(await other.daemon.NameHasOwner(NAME)).to.be.false;
    });
  });
});

describe('a signal', () => {
  it('arrives once, whatever else is watching its sender', async () => {
    const daemon = await startDaemon();
    const [bus, service] = await Promise.all([daemon.connect(), daemon.connect()]);
    const exported = service.export('/a', App, { methods: { Hold() {} }, properties: { Level: 0 } });
    await Promise.all([NAME, 'org.example.Alias'].map((name) => service.requestName(name)));
    const pinned = await bus.proxy(App, { destination: NAME, path: '/a' }).$pin();
    const senders = [service.uniqueName, NAME, 'org.example.Alias'];
    const logs = [pinned.$signals.Tick, ...senders.map((sender) => bus.signals({ sender }))].map((stream) =>
      record(stream),
    );
    logs.push(
      record(bus.signals({ sender: DAEMON.destination, member: 'NameOwnerChanged', args: { 0: 'org.example.New' } })),
    );
    await Promise.all(
      [pinned.$watchAll(), ...[...senders, DAEMON.destination].map((name) => bus.watchName(name))].map((stream) =>
        stream.open(),
      ),
    );
    bus.export('/b', App, { methods: { Hold: ({ signal }) => once(signal, 'abort') }, properties: { Level: 0 } });
    service
      .proxy(App, { destination: bus.uniqueName, path: '/b' })
      .Hold()
      .catch(() => {});
    await exported.emit('Tick', 1);
    await service.requestName('org.example.New');
    await roundTrip(bus);
    expect(logs.map(({ values }) => values.length)).to.eql([1, 1, 1, 1, 1]);
  });
});
