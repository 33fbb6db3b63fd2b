import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import { DBusError, defineInterface, MarshalError, types, Variant } from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { ROOT } from '../rigs/programs.js';
import { deferred, NAME, startServing } from '../rigs/serving.js';

const Calc = defineInterface('a.Calc', {
  methods: { Add: { in: 'ii', out: 'i' }, Split: { in: 's', out: 'ss' }, Clear: {} },
  signals: { Overflowed: 'us', Cleared: '' },
});
const methods = { Add: (a, b) => a + b, Split: async (text) => text.split(' '), Clear: () => 'ignored' };

describe('an exported method', () => {
  let rig;
  beforeEach(async () => (rig = await startServing()));
  /** Exports one method, `Do`, and returns the arguments that call it. */
  function serve(spec, Do, path = '/a') {
    rig.server.export(path, defineInterface('a.One', { methods: { Do: spec } }), { methods: { Do } }, rig.reporting);
    return [path, 'a.One', 'Do'];
  }

  it('answers busctl and gdbus with no result, one or several', async () => {
    rig.server.export('/calc', Calc, { methods });
    const busctl = (...args) => rig.daemon.busctl('call', NAME, '/calc', 'a.Calc', ...args);
    expect([await busctl('Clear'), await busctl('Add', 'ii', '1', '2'), await busctl('Split', 's', 'a b')]).to.eql([
      '',
      'i 3',
      'ss "a" "b"',
    ]);
    expect(await rig.daemon.gdbus('call', '-d', NAME, '-o', '/calc', '-m', 'a.Calc.Add', '4', '5')).to.equal('(9,)');
  });

  it('gets the standard errors, also for names that every object has', async () => {
    rig.server.export('/a/calc', Calc, { methods });
    for (const [expected, ...call] of [
      ['UnknownObject', '/b', 'a.Calc', 'Clear'],
      ['UnknownObject', '/a', 'a.Calc', 'Clear'],
      ['UnknownObject', '/constructor', 'org.freedesktop.DBus.Introspectable', 'Introspect'],
      ['UnknownInterface', '/a/calc', 'a.Other', 'Clear'],
      ['UnknownInterface', '/a/calc', 'org.freedesktop.DBus.ObjectManager', 'GetManagedObjects'],
      ['UnknownMethod', '/a/calc', 'org.freedesktop.DBus.Properties', 'constructor'],
      ...['Nothing', 'constructor', '__proto__', 'toString'].flatMap((member) => [
        ['UnknownMethod', '/a/calc', 'a.Calc', member],
        ['UnknownMethod', '/a/calc', undefined, member],
      ]),
      ['InvalidArgs', '/a/calc', 'a.Calc', 'Add', 'uu', 1, 2],
      ['InvalidArgs', '/a/calc', 'a.Calc', 'Clear', 's', ''],
    ]) {
      expect(await rig.errorNameOf(...call), call.join(' ')).to.equal(expected);
    }
  });

  it('is found without an interface when its name is unambiguous', async () => {
    rig.server.export('/a', Calc, { methods });
    rig.server.export('/a', defineInterface('a.Other', { methods: { Clear: {} } }), { methods: { Clear() {} } });
    expect((await rig.call('/a', undefined, 'Add', 'ii', 1, 2)).body).to.eql([3]);
    expect((await rig.call('/a', undefined, 'Introspect')).body[0]).to.include('a.Other');
    await rejection(rig.call('/a', undefined, 'Clear'), DBusError, 'ambiguous: name one of a.Calc, a.Other');
  });

  it('sends the DBusError that it throws', async () => {
    const call = serve({}, async () => {
      throw new DBusError('a.Error.Busy', 'try later');
    });
    expect(await rejection(rig.call(...call), DBusError, /^try later$/)).to.include({ errorName: 'a.Error.Busy' });
    expect(rig.errors).to.be.empty;
  });

  for (const [what, out, handler, reported] of [
    ['throws', '', () => JSON.parse('secret'), 'secret'],
    ['rejects', '', () => Promise.reject('secret'), 'secret'],
    ['returns a bad value', 'u', () => 'secret', 'expected an integer'],
    ['returns too few values', 'ss', async () => 'secret', 'expected 2 arguments'],
    ['throws an error with a bad name', '', () => Promise.reject(new DBusError('secret')), 'expected an error name'],
  ]) {
    it(`answers Failed when it ${what}, and only its author learns why`, async () => {
      const { errorName, body } = await rejection(rig.call(...serve({ out }, handler)), DBusError);
      expect([errorName, body]).to.eql(['org.freedesktop.DBus.Error.Failed', ['Do failed inside the service']]);
      expect(rig.errors).to.have.length(1);
      expect(rig.errors[0]).to.include({ path: '/a', interface: 'a.One', member: 'Do' });
      expect(String(rig.errors[0].error)).to.include(reported);
    });
  }

  it('makes a process warning of its exception when there is no hook', async () => {
    const warnings = recordWarnings();
    rig.server.export('/a', Calc, {
      methods: { ...methods, Clear: () => JSON.parse('{'), Split: () => Promise.reject(Object.create(null)) },
    });
    await Promise.all([rig.errorNameOf('/a', 'a.Calc', 'Clear'), rig.errorNameOf('/a', 'a.Calc', 'Split', 's', '')]);
    const [warning] = await warnings.count(2);
    expect([warning.name, warning.detail]).to.satisfy(
      ([name, detail]) => name === 'DBusServiceWarning' && detail.includes('SyntaxError'),
    );
  });

  it('runs concurrently, replies once, and not at all when no reply is wanted', async () => {
    const gates = [deferred(), deferred(), deferred()];
    const call = serve({ in: 'u', out: 'u' }, (n) => gates[n].promise);
    const replies = record(rig.client.signals({ type: 'any', sender: rig.server.uniqueName }), ({ body }) => body[0]);
    const calls = [rig.call(...call, 'u', 0), rig.call(...call, 'u', 1)];
    for (const member of ['Do', 'Unknown']) {
      await rig.client.call({ destination: NAME, path: '/a', member, signature: 'u', body: [2] }, { noReply: true });
    }
    gates[2].resolve(2);
    gates[1].resolve(1);
    await calls[1];
    gates[0].resolve(0);
    await calls[0];
    await rig.settle();
    expect(replies.values).to.eql([1, 0, undefined]);
  });

  it('maps user types, and refuses a value that they do not allow', async () => {
    function decode(n) {
      if (n % 2 !== 0) throw new RangeError('secret');
      return n;
    }
    const Even = types.custom('u', { decode, encode: (n) => n });
    const call = serve({ in: [types.vardict({ n: Even })], out: [types.struct({ half: 'u' })] }, ({ n }) => ({
      half: n / 2,
    }));
    expect((await rig.call(...call, 'a{sv}', { n: new Variant('u', 4) })).body).to.eql([[2]]);
    await rejection(rig.call(...call, 'a{sv}', { n: '4' }), DBusError, 'n has the type "u", got "s"');
    await rejection(rig.call(...call, 'a{sv}', { n: new Variant('u', 3) }), DBusError, /^an argument is not valid$/);
  });

  it('replies before the close that it asks for', async () => {
    const call = serve({ out: 's' }, () => (void rig.server.close(), 'bye'));
    expect((await rig.call(...call)).body).to.eql(['bye']);
  });

  it('learns who is calling', async () => {
    const call = serve({ out: 'suus' }, async ({ sender, credentials, message }) => {
      const { uid, pid } = await credentials();
      return [sender, uid, pid, message.member];
    });
    expect((await rig.call(...call)).body).to.eql([rig.client.uniqueName, process.getuid(), process.pid, 'Do']);
  });

  it('learns the process id of a caller in another process', async () => {
    const call = serve({ out: 'u' }, async ({ credentials }) => (await credentials()).pid);
    expect(await rig.daemon.busctl('call', NAME, ...call))
      .to.match(/^u \d+$/)
      .and.not.equal(`u ${process.pid}`);
  });

  it('has a signal that aborts when the caller leaves or the connection ends, and costs no rule afterwards', async () => {
    const started = new Subject();
    const signals = record(started);
    const call = serve({}, ({ signal }) => (started.next(signal), once(signal, 'abort')));
    const other = await rig.daemon.connect();
    const abandoned = rejection(other.call({ destination: NAME, path: '/a', member: 'Do' }));
    const [first] = await signals.count(1);
    await Promise.all([once(first, 'abort'), other.close(), abandoned]);
    await roundTrip(rig.server);
    expect([first.reason.message, await rulesOnBus(rig.server)]).to.eql(['the caller has left the bus', []]);

    const unanswered = rejection(rig.call(...call), DBusError);
    const [, second] = await signals.count(2);
    await Promise.all([rig.server.close(), unanswered]);
    expect(second.aborted).to.be.true;
  });

  it('is refused at export unless the implementation fits', () => {
    const Odd = defineInterface('a.Odd', { methods: { toString: {} } });
    for (const [message, ...args] of [
      ['a.Calc methods Split: expected a function', Calc, { methods: { Add() {} } }],
      ['unknown key "Ad"', Calc, { methods: { ...methods, Ad() {} } }],
      ['unknown key "method"', Calc, { method: methods }],
      ['methods toString: expected a function', Odd, { methods: {} }],
      ['signals Cleared: expected an Observable', Calc, { methods, signals: { Cleared: 1 } }],
      ['served by the library', defineInterface('org.freedesktop.DBus.Peer', {}), {}],
      ['a class with @dbusInterface', { name: 'a.b' }],
    ]) {
      expect(() => rig.server.export('/a', ...args)).to.throw(MarshalError, message);
    }
  });
});

describe('an exported signal', () => {
  it('is emitted by hand, from an Observable, or to one destination', async () => {
    const { server, daemon, recordSignals, settle, reporting, errors } = await startServing();
    const [Overflowed, Cleared] = [new Subject(), new Subject()];
    const exported = server.export('/a', Calc, { methods, signals: { Overflowed, Cleared } }, reporting);
    const other = await daemon.connect();
    const [heard, alone] = [await recordSignals(), await other.signals({ args: { 1: 'private' } }).open()];
    await exported.emit('Overflowed', 1, 'by hand');
    await exported.emitTo(other.uniqueName, 'Overflowed', 2, 'private');
    Overflowed.next('bad');
    Overflowed.next([3, 'observed']);
    Cleared.next('anything');
    await rejection(exported.emit('Nothing'), MarshalError, 'has no signal');
    await rejection(exported.emitTo(undefined, 'Cleared'), MarshalError, 'destination');
    exported.close();
    await rejection(exported.emit('Cleared'), MarshalError, 'no longer exported');
    await settle();
    expect(heard.values).to.eql([['Overflowed', 1, 'by hand'], ['Overflowed', 3, 'observed'], ['Cleared']]);
    expect([(await alone.next()).value.body[0], errors.map(({ member }) => member), Overflowed.observed]).to.eql([
      2,
      ['Overflowed'],
      false,
    ]);
  });
});

describe('a service that the bus starts', () => {
  it('answers the call that started it', async () => {
    const folder = tempFolder();
    mkdirSync(join(folder, 'services'));
    writeFileSync(
      join(folder, 'service.mjs'),
      `import { defineInterface, sessionBus } from '${join(ROOT, 'dist/index.js')}';
      const bus = await sessionBus();
      bus.export('/a', defineInterface('a.b', { methods: { Pid: { out: 'u' } } }), { methods: { Pid: () => process.pid } });
      await bus.requestName('${NAME}');`,
    );
    writeFileSync(
      join(folder, `services/${NAME}.service`),
      `[D-BUS Service]\nName=${NAME}\nExec=${process.execPath} ${folder}/service.mjs\n`,
    );
    const daemon = await startDaemon({ config: `<servicedir>${folder}/services</servicedir>` });
    const answer = await daemon.busctl('call', NAME, '/a', 'a.b', 'Pid');
    expect(answer).to.equal(`u ${await (await daemon.connect()).daemon.GetConnectionUnixProcessID(NAME)}`);
  });
});
