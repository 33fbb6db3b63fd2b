import { expect } from 'chai';
import fc from 'fast-check';
import { config, finalize, firstValueFrom, map, Observable, Subject } from 'rxjs';
import { Bus } from '../../lib/bus.js';
import { openHandle } from '../../lib/connection/open.js';
import { DBusError, iterate, MarshalError, MatchRule } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { DAEMON, ownName, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { firstArgument, record, rejection } from '../rigs/outcomes.js';
import { needs } from '../rigs/programs.js';

const NAME = 'org.example.Service';

describe('signals from services', () => {
  needs('python', 'busctl');
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
  });
  const say = ({ target, uniqueName }, text, to = '') =>
    bus.call({ ...target, destination: uniqueName, member: 'Emit', signature: 'ss', body: [text, to] });

  it('arrive by subscribe, by for await and through a pipe', async () => {
    const stream = bus.signals("interface='a.b'");
    expect(stream).to.be.instanceOf(Observable);
    const subscribed = record(stream, firstArgument);
    const piped = iterate(stream.pipe(map(firstArgument)));
    const opened = await stream.open();
    await daemon.busctl('emit', '/a', 'a.b', 'C', 's', 'hello');
    for await (const message of opened) {
      expect(message).to.deep.include({ type: 'signal', path: '/a', member: 'C', body: ['hello'] });
      break;
    }
    expect([subscribed.values, (await piped.next()).value]).to.eql([['hello'], 'hello']);
  });

  it('come only from the owner of the name, even when another addresses us', async () => {
    const [wanted, other] = await Promise.all([daemon.startService(), daemon.startService('org.example.Other')]);
    const everyone = record(bus.signals({ member: 'Said' }), firstArgument);
    const one = record(bus.signals({ sender: NAME, path: '/service', member: 'Said' }), firstArgument);
    await say(other, 'broadcast');
    await say(other, 'addressed', bus.uniqueName);
    await say(wanted, 'wanted');
    await say(wanted, 'wanted and addressed', bus.uniqueName);
    expect(everyone.values).to.have.length(4);
    expect(one.values).to.eql(['wanted', 'wanted and addressed']);
  });

  it('keep coming when the service starts late, restarts or is replaced', async () => {
    const heard = record(bus.signals({ sender: NAME }), firstArgument);
    await roundTrip(bus);
    const first = await daemon.startService();
    await say(first, 'first');
    await first.kill();
    const second = await daemon.startService();
    await say(second, 'second');
    const third = await daemon.startService();
    await say(second, 'from the former owner', bus.uniqueName);
    await say(third, 'third');
    expect(heard.values).to.eql(['first', 'second', 'third']);
  });

  it('are not fooled by a forged NameOwnerChanged or NameAcquired', async () => {
    const forger = await daemon.connect();
    const heard = await bus.signals({ sender: NAME }).open();
    const to = { ...DAEMON, destination: bus.uniqueName };
    await forger.emit({ ...to, member: 'NameOwnerChanged', signature: 'sss', body: [NAME, '', forger.uniqueName] });
    await forger.emit({ ...to, member: 'NameAcquired', signature: 's', body: [NAME] });
    await forger.emit({ ...to, member: 'Forged' });
    await roundTrip(forger);
    await say(await daemon.startService(), 'real');
    expect((await heard.next()).value.body).to.eql(['real']);
    expect(bus.names).to.be.empty;
  });

  it('reach a subscription that is made right after the reply they follow', async () => {
    const { target, uniqueName } = await daemon.startService();
    const request = async () => (await bus.call({ ...target, member: 'Request', returns: 'o' })).body[0];
    for (let round = 0; round < 150; round++) {
      const path = await request();
      const sender = [NAME, uniqueName, undefined][round % 3];
      expect((await firstValueFrom(bus.signals({ sender, path }))).body).to.eql(['done']);
    }
  });

  it('reach that subscription even when the service has exited since', async () => {
    const service = await daemon.startService();
    const { body } = await bus.call({ ...service.target, member: 'RequestAndExit', returns: 'o' });
    // Blocking, unlike awaiting, lets the bus see the exit before we subscribe and keeps the signal undelivered.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    expect((await firstValueFrom(bus.signals({ sender: NAME, path: body[0] }))).body).to.eql(['done']);
  });

  it('are never missed when a call made just after subscribing causes them', async () => {
    const service = await daemon.startService();
    for (let round = 0; round < 200; round++) {
      const heard = record(bus.signals({ sender: NAME, args: { 0: `${round}` } }));
      await say(service, `${round}`);
      expect(heard.values).to.have.length(1);
      heard.stop();
    }
  });

  it('do not deadlock a loop that awaits calls in a flood, and break removes the rule', async () => {
    const { target } = await daemon.startService();
    const counts = await bus.signals({ sender: NAME, member: 'Count' }).open();
    const flood = bus.call({ ...target, member: 'Flood', signature: 'u', body: [5000] });
    let expected = 0;
    for await (const { body } of counts) {
      expect(body).to.eql([expected]);
      await roundTrip(bus);
      if (++expected === 4000) break;
    }
    await flood;
    expect(await rulesOnBus(bus)).to.eql([]);
  });
});

describe('rules on the bus', () => {
  it('are gone after 10,000 rounds, as is everything in our tables', async () => {
    const handle = await openHandle((await startDaemon()).address, {});
    const bus = new Bus(handle);
    afterTest(() => bus.close());
    await ownName(bus, 'org.example.N0');
    const bound = handle.lifetime.size;
    for (let round = 0; round < 10_000; round++) {
      const stream = bus.signals({
        sender: `org.example.N${round % 7}`,
        path: `/p${round}`,
        args: { 0: `${round % 3}` },
      });
      if (round % 10 === 0) await (await stream.open()).return();
      else stream.subscribe().unsubscribe();
    }
    expect(await rulesOnBus(bus)).to.eql([]);
    const { sockets, calls, subscriptions } = handle.connection;
    const { rules, owners } = sockets.value;
    expect([rules.size, owners.size, calls.size, handle.lifetime.size - bound, subscriptions.isEmpty]).to.eql([
      0,
      0,
      0,
      0,
      true,
    ]);
  });

  it('are shared by equal rules until the last subscriber leaves', async () => {
    const bus = await (await startDaemon()).connect();
    const ready = [];
    const subscribe = (rule, id) => record(bus.signals(rule, { onReady: () => ready.push(id) }));
    const subscribers = [subscribe({ member: 'M' }, 1), subscribe("member='M',type='signal'", 2)];
    expect(ready).to.eql([]);
    await roundTrip(bus);
    subscribers.push(subscribe(new MatchRule({ member: 'M' }), 3));
    for (const subscriber of subscribers) {
      expect(await rulesOnBus(bus)).to.eql(["type='signal',member='M'"]);
      subscriber.stop();
    }
    expect([ready, await rulesOnBus(bus)]).to.eql([[1, 2, 3], []]);
  });

  it('that differ only by namespace are removed one by one, which dbus-daemon cannot do alone', async () => {
    const bus = await (await startDaemon()).connect();
    const steps = fc.array(fc.tuple(fc.constantFrom('/a', '/b', '/c', '/d', undefined), fc.boolean()), {
      maxLength: 20,
    });
    await fc.assert(
      fc.asyncProperty(steps, async (toggles) => {
        const live = new Map();
        for (const [pathNamespace, waits] of toggles) {
          const rule = String(new MatchRule({ pathNamespace }));
          live.get(rule)?.stop();
          if (!live.delete(rule)) live.set(rule, record(bus.signals(rule)));
          if (waits) expect(await rulesOnBus(bus)).to.have.members([...live.keys()]);
        }
        expect(await rulesOnBus(bus)).to.have.members([...live.keys()]);
        for (const log of live.values()) log.stop();
      }),
    );
  });

  it('lose no signal while a rule with another namespace is removed', async () => {
    const daemon = await startDaemon();
    const [bus, emitter] = await Promise.all([daemon.connect(), daemon.connect()]);
    let other = record(bus.signals({ pathNamespace: '/other0' }));
    const kept = await bus.signals({ pathNamespace: '/kept' }).open();
    for (let round = 1; round <= 100; round++) {
      for (let i = 0; i < 20; i++) void emitter.emit({ path: '/kept', interface: 'a.b', member: 'C' });
      other.stop();
      other = record(bus.signals({ pathNamespace: `/other${round}` }));
      for (let i = 0; i < 20; i++) await kept.next();
    }
  });

  it('error only the stream that the bus refuses, and can be tried again', async () => {
    const bus = await (await startDaemon({ limits: { max_match_rules_per_connection: 2 } })).connect();
    const accepted = record(bus.signals({ member: 'A' }));
    const refused = await rejection(bus.signals({ sender: NAME }).open(), DBusError);
    expect(refused.errorName).to.equal('org.freedesktop.DBus.Error.LimitsExceeded');
    expect(await rulesOnBus(bus)).to.have.length(1);
    await bus.emit({ path: '/', interface: 'a.b', member: 'A' });
    await accepted.count(1);
    accepted.stop();
    await bus.signals({ sender: NAME }).open();
  });

  it('are refused at once if they or their options are bad', async () => {
    const bus = await (await startDaemon()).connect();
    expect(() => bus.signals({ path: 'a' })).to.throw(MarshalError);
    expect(() => bus.signals({}, { claim: 1 })).to.throw(MarshalError, 'claim');
    expect(() => bus.signals({}, { queue: 1 })).to.throw(MarshalError, 'unknown key "queue"');
  });
});

describe('routing', () => {
  let daemon, bus, log;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
    await roundTrip(bus);
    log = [];
  });
  // dbus-broker's launcher joins its bus at a moment of its own, which a rule for every signal would hear of.
  const isStray = (rule, { sender }) => sender === DAEMON.destination && rule.sender !== sender;
  const listen = (name, rule, options?) =>
    bus.signals(rule, options).subscribe((message) => isStray(rule, message) || log.push(name));
  async function deliver(path, text = '') {
    await bus.emit({ path, interface: 'a.b', member: 'C', signature: 's', body: [text] });
    await roundTrip(bus);
    return log.splice(0);
  }

  it('goes from the most specific rule to the least, and by age among equals', async () => {
    listen('any', {});
    listen('shallow', { pathNamespace: '/a', interface: 'a.b' });
    listen('path 1', { path: '/a/b' });
    listen('deep', { pathNamespace: '/a/b' });
    listen('sender', { sender: bus.uniqueName });
    listen('path 2', { path: '/a/b' });
    expect(await deliver('/a/b')).to.eql(['sender', 'path 1', 'path 2', 'deep', 'shallow', 'any']);
    expect(await deliver('/ab')).to.eql(['sender', 'any']);
  });

  it('selects by a later argument whatever the type of the first, also for a monitor', async () => {
    const rule = { member: 'Done', args: { 2: 'b.service' } };
    const [heard, seen] = [await bus.signals(rule).open(), await bus.monitor([rule]).open()];
    for (const unit of ['a.service', 'b.service'])
      await bus.emit({ path: '/a', interface: 'a.b', member: 'Done', signature: 'uos', body: [1, '/job', unit] });
    expect([(await heard.next()).value.body[2], (await seen.next()).value.message.body[2]]).to.eql([
      'b.service',
      'b.service',
    ]);
  });

  it('keeps a claimed message from less specific rules only', async () => {
    const all = record(bus.messages);
    listen('fallback', {});
    listen('claims', { pathNamespace: '/a' }, { claim: true });
    listen('equal', { pathNamespace: '/a' });
    listen('specific', { path: '/a' });
    listen('picky', { path: '/b' }, { claim: ({ body }) => body[0] === 'mine' });
    expect(await deliver('/a')).to.eql(['specific', 'claims', 'equal']);
    expect(await deliver('/b', 'mine')).to.eql(['picky']);
    expect(await deliver('/b')).to.eql(['picky', 'fallback']);
    expect(all.values.filter(({ member }) => member === 'C')).to.have.length(3);
  });

  it('follows owners although their changes are claimed', async () => {
    const changes = {
      sender: DAEMON.destination,
      path: DAEMON.path,
      interface: DAEMON.interface,
      member: 'NameOwnerChanged',
    };
    listen('claims', { ...changes, args: { 0: NAME, 1: '' } }, { claim: true });
    listen('by name', { sender: NAME });
    await ownName(bus, NAME);
    expect(await deliver('/a')).to.eql(['claims', 'by name']);
  });

  it('lets a subscriber subscribe and unsubscribe during a delivery', async () => {
    const first = bus.signals({ path: '/a' }).subscribe(() => {
      log.push('first');
      first.unsubscribe();
      doomed.unsubscribe();
      listen('new equal', { path: '/a' });
      listen('new broad', {});
    });
    const doomed = listen('doomed', { pathNamespace: '/a' }, { claim: true });
    listen('last', {});
    expect(await deliver('/a')).to.eql(['first', 'last']);
    expect(await deliver('/a')).to.eql(['new equal', 'last', 'new broad']);
  });

  it('goes on when a subscriber, a claim or onReady throws', async () => {
    const fail = (text) => () => {
      throw new Error(text);
    };
    const reported = new Promise((resolve) => (config.onUnhandledError = resolve));
    afterTest(() => (config.onUnhandledError = null));
    bus.signals({ path: '/a' }).subscribe(fail('in next'));
    const claiming = record(bus.signals({ path: '/a' }, { claim: fail('in claim') }));
    const waiting = record(bus.signals({ path: '/a' }, { onReady: fail('in onReady') }));
    listen('unharmed', {});
    expect(await deliver('/a')).to.eql(['unharmed']);
    expect([await reported, claiming.error, waiting.error].map(({ message }) => message)).to.eql([
      'in next',
      'in claim',
      'in onReady',
    ]);
  });

  it('goes on when a teardown throws, at a refusal and at the end of the connection', async () => {
    const reported = new Subject();
    config.onUnhandledError = (error) => reported.next(error);
    afterTest(() => (config.onUnhandledError = null));
    const errors = record(reported);
    const failing = (rule) =>
      bus
        .signals(rule)
        .pipe(finalize(() => JSON.parse('{')))
        .subscribe({ error() {} });
    failing({ args: { 0: 'too long'.repeat(200) } });
    failing({});
    const later = record(bus.signals({ path: '/a' }));
    await deliver('/a');
    await daemon.kill();
    expect([(await later.ended()).code, later.values.length]).to.eql(['ERR_DBUS_CONNECTION_CLOSED', 1]);
    await errors.count(2);
  });

  it("keeps a value with ', a comma or a backslash a value on the bus", async () => {
    const values = ["'", "a',member='X", '\\', "\\'", ','];
    for (const value of values) listen(value, { args: { 0: value } });
    for (const value of values) expect(await deliver('/a', value)).to.eql([value]);
  });
});
