import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { CallTimeoutError, ConnectionClosedError, DBusError, defineInterface, MarshalError } from '../../lib/index.js';
import { connectTo, roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { rejection } from '../rigs/outcomes.js';
import { startRelay } from '../rigs/relay.js';
import { deferred, NAME, startServing } from '../rigs/serving.js';

const Jobs = defineInterface('a.Jobs', {
  methods: { Start: { out: 'u' } },
  signals: { Done: 'us' },
  properties: { State: 's' },
});
const target = { destination: NAME, path: '/a' };
const isOurs = { until: ([job], started) => job === started };

describe('Stream.after', () => {
  let rig, exported, jobs, start, state;
  const serve = (bus) => bus.export('/a', Jobs, { methods: { Start: () => start() }, properties: { State: state } });
  beforeEach(async () => {
    rig = await startServing();
    state = new BehaviorSubject('idle');
    exported = serve(rig.server);
    jobs = rig.client.proxy(Jobs, target);
  });

  it("resolves each of many actions with its own value, which may arrive before the action's result", async () => {
    let last = 0;
    start = () => {
      const job = ++last;
      const finish = () => exported.emit('Done', job, `result ${job}`);
      if (job % 2 === 1) void finish();
      else setImmediate(finish);
      return job;
    };
    const results = await Promise.all(Array.from({ length: 40 }, () => jobs.$signals.Done.after(jobs.Start, isOurs)));
    expect(results).to.eql(Array.from({ length: 40 }, (_, i) => [i + 1, `result ${i + 1}`]));
    expect(await rulesOnBus(rig.client)).to.eql([]);
  });

  it("runs the action only once the bus has the rule, so another program's signal is not missed", async () => {
    const emit = () => rig.daemon.busctl('emit', '/a', 'a.b', 'C', 's', 'hello');
    expect((await rig.client.signals({ member: 'C' }).after(emit)).body).to.eql(['hello']);
  });

  it('accepts the current value of a property watch, as well as a later one', async () => {
    const watch = jobs.$properties.State.watch();
    const until = (value) => value === 'busy';
    expect([await watch.after(() => state.next('busy'), { until }), await watch.after(() => {}, { until })]).to.eql([
      'busy',
      'busy',
    ]);
  });

  it('waits for a service that the action starts, and accepts its last signal before it leaves', async () => {
    await rig.server.releaseName(NAME);
    const action = async () => {
      await rig.server.requestName(NAME);
      await Promise.all([exported.emit('Done', 1, 'bye'), rig.server.close()]);
      await roundTrip(rig.client);
      return 1;
    };
    expect(await jobs.$signals.Done.after(action, isOurs)).to.eql([1, 'bye']);
  });

  it('rejects when the service leaves, on every kind of stream that has one', async () => {
    const streams = [
      jobs.$signals.Done,
      (await jobs.$pin()).$signals.Done,
      jobs.$watchAll(),
      rig.client.signals({ sender: NAME }),
    ];
    const acted = streams.map(deferred);
    const waits = streams.map((stream, i) =>
      rejection(stream.after(acted[i].resolve, { until: () => false }), DBusError, 'has left the bus'),
    );
    await Promise.all(acted.map(({ promise }) => promise));
    await Promise.all([rig.server.close(), ...waits]);
  });

  it('rejects when the service leaves while the action is still pending', async () => {
    const action = () => rig.server.close().then(() => deferred().promise);
    await rejection(jobs.$signals.Done.after(action), DBusError, 'has left the bus');
  });

  it('rejects when the service is replaced', async () => {
    await rig.server.requestName(NAME, { allowReplacement: true });
    const replace = () => rig.client.requestName(NAME, { replaceExisting: true });
    await rejection(jobs.$signals.Done.after(replace), DBusError, 'has left the bus');
  });

  it('rejects when the socket is lost, even if it reconnects, and when the bus is closed', async () => {
    const relay = await startRelay(rig.daemon.socket);
    const bus = await connectTo(relay.address, { reconnect: { initialDelay: 1 } });
    await rejection(bus.signals({ member: 'C' }).after(relay.cut), ConnectionClosedError, 'was lost');
    await rejection(
      bus.signals({ member: 'C' }).after(() => bus.close()),
      ConnectionClosedError,
      'was closed',
    );
  });

  it('rejects when the action or until fails, at the timeout and on abort, and leaves no rule', async () => {
    const { Done } = jobs.$signals;
    const never = () => deferred().promise;
    start = () => Promise.reject(new DBusError('a.No'));
    await rejection(Done.after(jobs.Start), DBusError, 'a.No');
    await rejection(
      Done.after(() => exported.emit('Done', 1, ''), { until: () => JSON.parse('{') }),
      SyntaxError,
    );
    for (const action of [never, () => {}]) {
      await rejection(Done.after(action, { timeout: 10 }), CallTimeoutError, 'within 10 ms');
      await rejection(Done.after(action, { signal: AbortSignal.timeout(10) }), DOMException);
    }
    let hasActed = false;
    const act = () => (hasActed = true);
    await rejection(Done.after(act, { signal: AbortSignal.abort() }), DOMException);
    await rejection(Done.after(Promise.resolve()), MarshalError, 'action: expected a function');
    await rejection(Done.after(never, { untill: never }), MarshalError, 'unknown key');
    expect([await rulesOnBus(rig.client), hasActed]).to.eql([[], false]);
  });
});
