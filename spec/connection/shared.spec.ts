import { expect } from 'chai';
import { config } from 'rxjs';
import { ConnectError, ConnectionClosedError, defineInterface, MarshalError } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { serve } from '../rigs/fake-bus.js';
import { record, rejection } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';

describe('shared handles', () => {
  let daemon;
  beforeEach(async () => (daemon = await startDaemon()));
  const share = (options?) => daemon.connect({ shared: true, ...options });

  it('use one connection for each address', async () => {
    const [a, b, own] = await Promise.all([share(), share(), daemon.connect()]);
    expect(a.uniqueName).to.equal(b.uniqueName).and.not.equal(own.uniqueName);
    const elsewhere = await (await startDaemon()).connect({ shared: true });
    expect(await elsewhere.daemon.GetId()).to.not.equal(await a.daemon.GetId());
    await rejection(share({ byteOrder: 'big' }), MarshalError, 'open with other options');
  });

  describe('with beforeClose', () => {
    const never = () => new Promise(() => {});

    it('run each hook once while calls still work, and wait for all hooks, including one added meanwhile', async () => {
      const [a] = await Promise.all([share(), share()]);
      const log = [];
      const step = (name) => () => roundTrip(a).then(() => log.push(name));
      a.beforeClose(() => void a.close());
      a.beforeClose(() => step('first')().then(() => a.beforeClose(step('late'))));
      const remove = a.beforeClose(step('removed'));
      remove();
      await Promise.all([a.close(), a.close()]);
      expect(log).to.eql(['first', 'late']);
      await rejection(roundTrip(a), ConnectionClosedError);
      expect(() => a.beforeClose('x')).to.throw(MarshalError, 'expected a function');
    });

    it('close at once if they have no hook, or if they are the last handle', async () => {
      const [a, b] = await Promise.all([share(), share()]);
      const log = [];
      const states = [a, b].map((bus) => record(bus.state));
      await Promise.all(states.map((each) => each.count(1)));
      b.beforeClose(() => {
        log.push('ran');
        return never();
      });
      const closed = [a.close(), b.close()];
      expect([states.map(({ completed }) => completed), log]).to.eql([[true, true], ['ran']]);
      await Promise.all(closed);
    });

    it('close although a hook hangs, and report a hook that throws', async () => {
      const [a, b] = await Promise.all([share(), share()]);
      const errors = [];
      config.onUnhandledError = (error) => errors.push(error.message);
      afterTest(() => (config.onUnhandledError = null));
      a.beforeClose(() => {
        throw new Error('broken');
      });
      a.beforeClose(() => Promise.reject(new ConnectionClosedError('expected')));
      a.beforeClose(never);
      await a.close();
      await Promise.all([rejection(roundTrip(a), ConnectionClosedError), roundTrip(b)]);
      expect(errors).to.eql(['broken']);
    });

    it('run their hooks and still reply when a method handler closes them', async () => {
      const [a, b] = await Promise.all([share(), share()]);
      const log = [];
      const App = defineInterface('org.example.App', { methods: { Quit: {} } });
      a.export('/app', App, { methods: { Quit: () => a.close() } });
      a.beforeClose(() => roundTrip(a).then(() => log.push('ran')));
      await (await daemon.connect()).proxy(App, { destination: b.uniqueName, path: '/app' }).Quit();
      expect(log).to.eql(['ran']);
    });
  });

  it('end only their own streams, calls and names', async () => {
    const [a, b, { target }] = await Promise.all([share(), share(), daemon.startService()]);
    await Promise.all([
      a.requestName('org.example.A'),
      a.requestName('org.example.Both'),
      b.requestName('org.example.Both'),
    ]);
    const ofA = [a.signals({ member: 'Said' }), a.signals({ member: 'Own' }), a.state].map((stream) => record(stream));
    const ofB = record(b.signals({ member: 'Said' }));
    const [callOfA, callOfB] = [
      rejection(a.call({ ...target, member: 'Hold' }), ConnectionClosedError),
      b.call({ ...target, member: 'Hold' }),
    ];

    await Promise.all([a.close(), a.close(), callOfA]);
    await rejection(roundTrip(a), ConnectionClosedError);
    expect([ofA.map((log) => log.completed), ofA[2].values]).to.eql([
      [true, true, true],
      ['connected', 'closed'],
    ]);
    await Promise.all([b.call({ ...target, member: 'Release' }), callOfB]);
    await b.call({ ...target, member: 'Emit', signature: 'ss', body: ['', ''] });
    expect([ofB.values.length, (await rulesOnBus(b)).length, [...b.names]]).to.eql([1, 1, ['org.example.Both']]);
  });

  it("do not claim one another's messages", async () => {
    const [a, b] = await Promise.all([share(), share()]);
    record(a.signals({ path: '/a' }, { claim: true }));
    const received = record(b.signals({ member: 'C' }));
    await a.emit({ path: '/a', interface: 'a.b', member: 'C' });
    await received.count(1);
  });

  it('disconnect with the last of them, and the next one connects again', async () => {
    const [a, b, watcher] = await Promise.all([share(), share(), daemon.connect()]);
    await a.close();
    expect(await watcher.daemon.NameHasOwner(a.uniqueName)).to.be.true;
    const joining = share();
    await b.close();
    expect(await watcher.daemon.NameHasOwner(a.uniqueName)).to.be.false;
    await roundTrip(await joining);
  });

  it('all end when the bus dies', async () => {
    const logs = (await Promise.all([share(), share()])).map((bus) => record(bus.messages));
    await daemon.kill();
    for (const log of logs) expect(await log.ended()).to.be.instanceOf(ConnectionClosedError);
    await rejection(share(), ConnectError);
  });

  it('each wait with their own signal and timeout, and connecting stops when the last one gives up', async () => {
    const controller = new AbortController();
    const [aborted, patient] = [share({ signal: controller.signal }), share()];
    controller.abort(new Error('enough'));
    await rejection(aborted, Error, 'enough');
    await roundTrip(await patient);

    let closed;
    const silent = await serve((socket) => (closed = new Promise((resolve) => socket.resume().on('close', resolve))));
    await rejection(connectTo(silent, { shared: true, timeout: 200 }), ConnectError, 'timed out');
    await closed;
  });

  it('keep the process alive only while one of them is referenced', async () => {
    // An unref'd timer fires only if something else keeps the process alive until then.
    const script = `
      import { connect } from 'dbus-rx';
      const [a, b] = await Promise.all([0, 1].map(() => connect(process.env.ADDRESS, { shared: true })));
      a.unref();
      setTimeout(() => { console.log('alive'); b.close(); }, 100).unref();`;
    expect(await runScript(script, { ADDRESS: daemon.address })).to.equal('alive');
  });
});
