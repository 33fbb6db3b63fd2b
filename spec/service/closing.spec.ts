import { once } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { BehaviorSubject, config, finalize, NEVER, Subject, take } from 'rxjs';
import { ConnectionClosedError, DBusError, defineInterface, MarshalError } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { roundTrip } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';
import { deferred, NAME, startServing } from '../rigs/serving.js';

const App = defineInterface('a.App', {
  methods: { Do: { in: 'u', out: 'u' } },
  signals: { Said: 'u' },
  properties: { Mode: { type: 'u', access: 'readwrite' } },
});

describe('closing', () => {
  let rig, server, app;
  beforeEach(async () => {
    rig = await startServing();
    server = rig.server;
    app = rig.client.proxy(App, { destination: NAME, path: '/a' });
  });
  const serve = (Do, Mode = new BehaviorSubject(0), options = {}) =>
    server.export('/a', App, { methods: { Do }, properties: { Mode } }, options);
  const isGone = () => record(rig.client.watchName(NAME)).until((owners) => owners.length > 0 && !owners.at(-1));

  /** Each closes the bus in its own way, and then gives 7. */
  const WAYS = {
    'at once': () => (void server.close(), 7),
    'in an async function': async () => (void server.close(), 7),
    'after an await': async () => (await turn(), void server.close(), 7),
    'and goes on working': async () => (
      await turn(),
      void server.close(),
      await roundTrip(rig.client),
      await turn(),
      7
    ),
    'and awaits its signal': async (_, { signal }) => (void server.close(), await once(signal, 'abort'), 7),
    'and awaits that': async () => (await server.close(), 7),
    'after an await, and awaits that': async () => (await turn(), await server.close(), 7),
    'in a chain of promises': () =>
      turn()
        .then(() => server.close())
        .then(() => 7),
    'with a drain that it awaits': async () => (await turn(), await server.close({ drain: Infinity }), 7),
    'from a callback, having taken its signal': (_, { signal }) =>
      new Promise((resolve) => setImmediate(() => (void server.close(), resolve(signal.aborted ? 0 : 7)))),
  };
  for (const [way, close] of Object.entries(WAYS)) {
    it(`lets a handler reply that closes the bus ${way}`, async () => {
      serve(close);
      expect(await rig.daemon.busctl('call', NAME, '/a', 'a.App', 'Do', 'u', '0')).to.equal('u 7');
      await isGone();
    });

    it(`lets a setter reply that closes the bus ${way}`, async () => {
      serve((n) => n, { get: () => 1, set: close });
      await app.$properties.Mode.set(1);
      await isGone();
    });
  }

  it('lets two handlers reply that both await it, and waits for no other', async () => {
    const gate = deferred();
    serve(async (n) => {
      await (n === 0 ? deferred() : gate).promise;
      await server.close();
      return n;
    });
    const calls = [rejection(app.Do(0), DBusError), app.Do(1), app.Do(2)];
    await rig.settle();
    gate.resolve();
    expect((await Promise.all(calls)).slice(1)).to.eql([1, 2]);
  });

  it('has ended the streams and given up the names by the time that a handler has awaited it', async () => {
    const [log, successor] = [record(server.signals()), await rig.daemon.connect()];
    serve(async () => (await server.close(), await successor.requestName(NAME), Number(log.completed)));
    expect(await app.Do(0)).to.equal(1);
  });

  it('lets a serial handler await a drain, and refuses the calls behind it', async () => {
    serve(async (n) => (await rig.settle(), await server.close({ drain: Infinity }), n), undefined, {
      order: 'serial',
    });
    expect((await Promise.all([app.Do(1), rejection(app.Do(2), DBusError, 'no longer an object')]))[0]).to.equal(1);
  });

  it('resolves only after the reply of a handler that exits the process then', async () => {
    const script = `
      import { connect, defineInterface } from 'dbus-rx';
      const bus = await connect(process.env.ADDRESS);
      const Quit = async () => (await null, void bus.close().then(() => process.exit()), 'bye');
      bus.export('/a', defineInterface('a.b', { methods: { Quit: { out: 's' } } }), { methods: { Quit } });
      await bus.requestName('org.example.Child');`;
    const owners = record(rig.client.watchName('org.example.Child'));
    const exited = runScript(script, { ADDRESS: rig.daemon.address });
    await owners.until((values) => values.at(-1));
    const { body } = await rig.client.call({ destination: 'org.example.Child', path: '/a', member: 'Quit' });
    expect([body, await exited]).to.eql([['bye'], '']);
  });

  it('lets a loop over raw calls reply after it has closed the bus', async () => {
    const calls = await server.calls('/a').open();
    const reply = app.Do(0);
    const { value: call } = await calls.next();
    void server.close();
    call.reply({ signature: 'u', body: [7] });
    expect(await reply).to.equal(7);
  });

  it('sends a signal and a reply that wait for a getter', async () => {
    const heard = await rig.recordSignals();
    server.exportManager('/');
    const exported = serve((n) => (exported.changed('Mode'), n), { get: () => deferred().promise, set() {} });
    const reply = app.Do(7);
    await rig.settle();
    await Promise.all([exported.emit('Said', 1), server.close()]);
    const invalidated = ['PropertiesChanged', 'a.App', {}, ['Mode']];
    expect(await reply).to.equal(7);
    expect(await heard.count(4)).to.eql([
      ['InterfacesAdded', '/a', { 'a.App': {} }],
      invalidated,
      invalidated,
      ['Said', 1],
    ]);
  });

  describe('with a drain', () => {
    it('refuses new calls, and lets running handlers call, emit and reply', async () => {
      const [gate, heard] = [deferred(), await rig.recordSignals()];
      const exported = serve(async (n, { signal }) => {
        if (n === 0) return 6;
        await gate.promise;
        await exported.emit('Said', n);
        return signal.aborted ? 0 : n + (await server.proxy(App, { destination: NAME, path: '/a' }).Do(0));
      });
      record(server.calls('/raw'));
      const running = app.Do(1);
      await rig.settle();
      const closed = server.close({ drain: Infinity });
      const { Mode } = app.$properties;
      for (const call of [app.Do(2), Mode.get(), Mode.set(1), app.$getAll(), rig.call('/raw', 'a.b', 'C')])
        await rejection(call, DBusError, 'the service is closing');
      gate.resolve();
      expect([await running, await closed, await server.close(), heard.values]).to.eql([
        7,
        undefined,
        undefined,
        [['Said', 1]],
      ]);
      await rejection(roundTrip(server), ConnectionClosedError);
    });

    it('waits for raw calls, and for calls that wait their turn', async () => {
      serve(async (n) => (await turn(), await turn(), n), undefined, { order: 'serial' });
      const raw = record(server.calls('/raw'));
      const calls = [...Array.from({ length: 50 }, (_, n) => app.Do(n)), rig.call('/raw', 'a.b', 'C')];
      const [call] = await raw.count(1);
      const closed = server.close({ drain: Infinity });
      expect(await calls[49]).to.equal(49);
      call.reply();
      await Promise.all([closed, ...calls]);
    });

    it('aborts the handlers that outlast it', async () => {
      let signal;
      serve((_, call) => once((signal = call.signal), 'abort').then(() => 0));
      const unanswered = rejection(app.Do(0), DBusError);
      await rig.settle();
      await Promise.all([server.close({ drain: 20 }), unanswered]);
      expect(signal.aborted).to.be.true;
    });

    it('ends when the bus dies', async () => {
      serve(() => deferred().promise);
      const lost = rejection(app.Do(0));
      await rig.settle();
      await Promise.all([server.close({ drain: Infinity }), rig.daemon.kill(), lost]);
    });

    it('of a shared handle concerns only its own exports', async () => {
      const [a, b] = await Promise.all([0, 1].map(() => rig.daemon.connect({ shared: true })));
      const gates = { '/a': deferred(), '/b': deferred() };
      const Do = (n, { path }) => (n === 0 ? 0 : gates[path].promise);
      a.export('/a', App, { methods: { Do }, properties: { Mode: new BehaviorSubject(0) } });
      b.export('/b', App, { methods: { Do }, properties: { Mode: new BehaviorSubject(0) } });
      const [ofA, ofB] = ['/a', '/b'].map((path) => rig.client.proxy(App, { destination: a.uniqueName, path }));
      const running = [ofA.Do(1), ofB.Do(1)];
      await ofB.Do(0);
      const closed = a.close({ drain: Infinity });
      await Promise.all([ofB.Do(0), rejection(ofA.Do(0), DBusError, 'closing')]);
      gates['/a'].resolve(1);
      await closed;
      gates['/b'].resolve(2);
      expect(await Promise.all(running)).to.eql([1, 2]);
    });

    it('is refused if it is not valid, while what a listener is given is ignored', async () => {
      await rejection(server.close({ drain: -1 }), MarshalError, 'drain: expected milliseconds');
      await rejection(server.close({ drian: 1 }), MarshalError, 'unknown key');
      await roundTrip(server);
      await server.close('SIGINT');
      await isGone();
    });
  });

  for (const [what, end] of Object.entries({
    closed: () => server.close(),
    lost: () => rig.daemon.kill(),
    'closed as one of two shared handles': () => server.close(),
  })) {
    it(`ends everything though each teardown throws, when the bus is ${what}`, async () => {
      if (what.includes('shared')) [server] = await Promise.all([0, 1].map(() => rig.daemon.connect({ shared: true })));
      const reported = new Subject();
      config.onUnhandledError = (error) => reported.next(error);
      afterTest(() => (config.onUnhandledError = null));
      const errors = record(reported);
      const failing = (source) => source.pipe(finalize(() => JSON.parse('{')));
      const implementation = { methods: { Do: () => 0 }, properties: { Mode: new BehaviorSubject(0) } };
      server.export('/a', App, { ...implementation, signals: { Said: failing(NEVER) } });
      const streams = () => [
        server.signals(),
        server.messages,
        server.state,
        server.watchName(NAME),
        server.proxy(App, { destination: 'a.b', path: '/' }).$watchAll(),
      ];
      for (const stream of [...streams(), server.calls('/raw')]) failing(stream).subscribe({ error() {} });
      failing(server.watchName(NAME)).pipe(take(1)).subscribe();

      const feed = new Subject();
      server.export('/b', App, { ...implementation, signals: { Said: feed } });
      const logs = streams().map((stream) => record(stream));
      record(rig.client.calls('/never'));
      const call = rejection(
        server.call({ destination: rig.client.uniqueName, path: '/never', member: 'M' }),
        ConnectionClosedError,
      );
      await logs[3].count(1);
      await Promise.all([end(), call, errors.count(7), ...logs.map((log) => log.ended())]);
      expect(feed.observed).to.be.false;
    });
  }
});
