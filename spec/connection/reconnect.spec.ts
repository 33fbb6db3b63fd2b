import { readdirSync } from 'node:fs';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import {
  CallTimeoutError,
  ConnectionClosedError,
  DBusError,
  defineInterface,
  listen,
  MarshalError,
  ReleaseNameReply,
} from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo, DAEMON, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { firstArgument, record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';
import { deferred } from '../rigs/serving.js';

const NAME = 'org.example.App';
const target = { destination: NAME, path: '/m/a' };
const header = { path: '/a', interface: 'a.b', member: 'C' };
const reconnect = { initialDelay: 2, maxDelay: 10 };
const App = defineInterface(NAME, {
  methods: { Echo: { in: 'u', out: 'u' }, Hold: {} },
  signals: { Tick: 'u' },
  properties: { Level: 'u' },
});

const waitForState = (bus, wanted) => record(bus.state).until((states) => states.at(-1) === wanted);

describe('reconnection', () => {
  let daemon, server, client, exported, level, holdReply, echoed;
  const kill = () =>
    Promise.all([daemon.kill(), waitForState(server, 'reconnecting'), waitForState(client, 'reconnecting')]);
  const restart = () =>
    Promise.all([daemon.restart(), waitForState(server, 'connected'), waitForState(client, 'connected')]);

  beforeEach(async () => {
    daemon = await startDaemon();
    [server, client] = await Promise.all([daemon.connect({ reconnect }), daemon.connect({ reconnect })]);
    level = new BehaviorSubject(0);
    holdReply = deferred();
    echoed = [];
    const methods = {
      Echo(n) {
        echoed.push(n);
        return n;
      },
      Hold() {
        echoed.push('held');
        return holdReply.promise;
      },
    };
    server.exportManager('/m');
    exported = server.export('/m/a', App, { methods, properties: { Level: level } });
    await server.requestName(NAME, { allowReplacement: true });
  });

  it('restores streams, exports, watches, trees and names with their flags, and reports the outage', async () => {
    const app = client.proxy(App, target);
    const [state, ticks, levels, owners] = [
      client.state,
      app.$signals.Tick,
      app.$properties.Level.watch(),
      client.watchName(NAME),
    ].map((stream) => record(stream));
    const tree = record(
      client.managedObjects({ ...target, path: '/m' }, App),
      ({ current }) => current.get('/m/a')?.Level,
    );
    await tree.count(1);
    const rules = await rulesOnBus(client);

    await kill();
    expect([server.names.size, owners.values.at(-1)]).to.eql([0, undefined]);
    level.next(1);
    const duringOutage = client.signals({ member: 'Late' }).open();
    await restart();
    await (await duringOutage).return();
    await exported.emit('Tick', 1);

    expect([await ticks.count(1), await levels.count(2), await tree.count(3)]).to.eql([[1], [0, 1], [0, undefined, 1]]);
    expect([state.values, owners.values.at(-1), [...server.names]]).to.eql([
      ['connected', 'reconnecting', 'connected'],
      server.uniqueName,
      [NAME],
    ]);
    expect(await rulesOnBus(client)).to.have.members(rules);
    await client.requestName(NAME, { replaceExisting: true });
  });

  it('does not take back a name that was released or lost, and keeps a place in a queue', async () => {
    await server.daemon.RequestName('org.example.Raw', 0);
    await server.requestName('org.example.Released');
    await server.releaseName('org.example.Released');
    await client.requestName(NAME, { replaceExisting: true });
    await client.releaseName(NAME);
    await client.requestName('org.example.Raw', { queue: true });
    await roundTrip(server);
    await kill();
    await restart();
    expect((await client.daemon.ListNames()).filter((name) => name.startsWith('org.example'))).to.eql([
      'org.example.Raw',
    ]);
    expect(await client.daemon.ListQueuedOwners('org.example.Raw')).to.have.members([
      server.uniqueName,
      client.uniqueName,
    ]);
  });

  it('does not restore a name that was released while reconnecting, and a new watcher sees no owner', async () => {
    await kill();
    const owners = await client.watchName(NAME).open();
    const released = server.releaseName(NAME);
    expect((await owners.next()).value).to.be.undefined;
    await restart();
    expect(await released).to.equal(ReleaseNameReply.NonExistent);
  });

  it('rejects what a shared handle sent while reconnecting, when that handle is closed', async () => {
    const [handle] = await Promise.all([0, 1].map(() => daemon.connect({ reconnect, shared: true })));
    await Promise.all([kill(), waitForState(handle, 'reconnecting')]);
    await Promise.all([rejection(handle.emit(header), ConnectionClosedError), handle.close()]);
  });

  it('warns of a name that another connection took during the outage', async () => {
    const warnings = recordWarnings();
    // The long delay lets `client` reconnect and take the name first.
    const slow = await daemon.connect({ reconnect: { initialDelay: 1000 } });
    await slow.requestName('org.example.Slow');
    await kill();
    const taken = client.requestName('org.example.Slow');
    await Promise.all([restart(), taken, waitForState(slow, 'connected')]);
    expect([(await warnings.count(1))[0].message, slow.names.size]).to.eql([
      'org.example.Slow was lost in a reconnection: it has another owner now',
      0,
    ]);
  });

  it('rejects calls in flight and never replays them, nor sends their late answers', async () => {
    const call = rejection(client.proxy(App, target).Hold(), ConnectionClosedError, 'was lost');
    await client.proxy(App, target).Echo(1);
    await Promise.all([kill(), call]);
    await restart();
    const replies = record(client.signals({ type: 'method_return', sender: NAME }));
    holdReply.resolve();
    await client.proxy(App, target).Echo(2);
    expect([echoed, replies.values.length]).to.eql([['held', 1, 2], 1]);
  });

  it('queues the messages sent while reconnecting, in order, and drops a call that times out', async () => {
    const received = record(server.signals(header), firstArgument);
    await kill();
    const own = server.proxy(App, target);
    const body = ['as sent'];
    const sent = [
      own.Echo(1),
      server.emit({ ...header, signature: 's', body }),
      own.$with({ noReply: true }).Echo(2),
      own.Echo(3),
    ];
    body[0] = 'changed later';
    await rejection(own.Echo(-1), MarshalError);
    await rejection(own.$with({ timeout: 10 }).Echo(8), CallTimeoutError);
    await rejection(own.$with({ timeout: 10, noReply: true }).Echo(9), CallTimeoutError);
    await restart();
    expect([await Promise.all(sent), echoed, received.values]).to.eql([
      [1, undefined, undefined, 3],
      [1, 2, 3],
      ['as sent'],
    ]);
  });

  it('ends the streams and calls of a unique name after a restart, since the new bus reuses such names', async () => {
    const pinned = await client.proxy(App, target).$pin();
    const streams = [pinned.$signals.Tick, pinned.$watchAll(), client.signals({ sender: server.uniqueName })].map(
      (stream) => record(stream),
    );
    await kill();
    const waiting = [pinned.Echo(1), client.emit({ ...header, destination: server.uniqueName })];
    await Promise.all([restart(), ...waiting.map((promise) => rejection(promise, ConnectionClosedError, 'restarted'))]);
    await rejection(pinned.Echo(2), ConnectionClosedError, 'restarted');
    for (const { error } of streams) expect(error).to.be.instanceOf(ConnectionClosedError);
    expect([await rulesOnBus(client), await (await client.proxy(App, target).$pin()).Echo(3)]).to.eql([[], 3]);
  });

  it('ends everything when it is closed while reconnecting', async () => {
    const logs = [client.state, client.signals(header)].map((stream) => record(stream));
    await kill();
    const waiting = [roundTrip(client), client.emit(header), client.signals({}).open()].map((promise) =>
      rejection(promise, ConnectionClosedError),
    );
    await Promise.all([client.close(), ...waiting]);
    expect([logs.map((log) => log.completed), logs[0].values]).to.eql([
      [true, true],
      ['connected', 'reconnecting', 'closed'],
    ]);
  });

  it('keeps the process alive while reconnecting, and not after close', async () => {
    // An unref'd timer fires only if something else keeps the process alive until then.
    const script = `
      import { connect } from 'dbus-rx';
      const bus = await connect(process.env.ADDRESS, { reconnect: { initialDelay: 60000 } });
      bus.state.subscribe((state) => {
        if (state === 'reconnecting') setTimeout(() => { console.log('alive'); bus.close(); }, 50).unref();
      });
      await bus.emit(${JSON.stringify(header)});`;
    const started = await client.signals(header).open();
    const printed = runScript(script, { ADDRESS: daemon.address });
    await started.next();
    await daemon.kill();
    expect(await printed).to.equal('alive');
  });

  it('gives up after maxAttempts, and says why', async () => {
    const bus = await daemon.connect({ reconnect: { ...reconnect, maxAttempts: 3 } });
    const log = record(bus.messages);
    await daemon.kill();
    expect((await log.ended()).message).to.match(/3 attempts to restore it failed: cannot connect/);
    await rejection(daemon.connect({ reconnect: { delay: 1 } }), MarshalError, 'unknown key');
  });

  it('survives 100 kills under traffic, and leaks nothing', async function () {
    this.timeout(180_000);
    const app = client.proxy(App, target);
    const [ticks, levels] = [record(app.$signals.Tick), record(app.$properties.Level.watch())];
    const resources = async () => ({
      rules: (await rulesOnBus(client)).sort(),
      timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length,
      descriptors: readdirSync('/proc/self/fd').length,
    });
    await levels.count(1);
    await kill().then(restart);
    const before = await resources();

    let next = 0;
    let running = true;
    const tolerate = (error) =>
      expect(error instanceof ConnectionClosedError || error instanceof DBusError, error.stack).to.be.true;
    const loop = async (step) => {
      while (running) await step().catch(tolerate);
    };
    const echo = async (n = next++) => expect(await app.$with({ timeout: Infinity }).Echo(n)).to.equal(n);
    const churn = async () =>
      (await client.signals({ sender: 'org.example.Other', path: `/p${next++}` }).open()).return();
    const tick = () => exported.emit('Tick', next++).then(() => roundTrip(server));
    const traffic = Promise.all([echo, echo, echo, churn, tick].map((step) => loop(() => step())));
    for (let round = 1; round <= 100; round++) {
      await daemon.kill();
      await daemon.restart();
      // Every third kill comes at once, while the connections are being restored.
      if (round % 3 === 0) continue;
      level.next(round);
      const seen = ticks.values.length;
      await Promise.all([levels.until((values) => values.at(-1) === round), ticks.count(seen + 1)]);
    }
    running = false;
    await traffic;

    expect([new Set(echoed).size, new Set(ticks.values).size]).to.eql([echoed.length, ticks.values.length]);
    expect(echoed.length).to.be.above(100);
    expect(await resources()).to.eql(before);
  });
});

describe('reconnection to a peer', () => {
  it('reads watched properties again', async () => {
    const address = `unix:path=${tempFolder()}/socket`;
    const server = await listen(address);
    afterTest(() => server.close());
    let count = 0;
    const peers = record(server, (peer) => {
      peer.export(DAEMON.path, App, { methods: { Echo() {}, Hold() {} }, properties: { Level: ++count } });
      return peer;
    });
    const client = await connectTo(address, { peer: true, reconnect });
    const levels = record(client.proxy(App, { path: DAEMON.path }).$properties.Level.watch());
    await levels.count(1);
    await peers.values[0].close();
    expect(await levels.count(2)).to.eql([1, 2]);
  });
});
