import { expect } from 'chai';
import { config, finalize, Subject } from 'rxjs';
import { afterTest } from '../rigs/cleanup.js';
import { DAEMON, ownName, roundTrip, startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';

const NAME = 'org.example.Service';

describe('delivery to subscribers', () => {
  let daemon, bus, log;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
    await roundTrip(bus);
    log = [];
  });
  // dbus-broker's launcher connects at an unpredictable time, and a rule for every signal matches that event.
  const isStray = (rule, { sender }) => sender === DAEMON.destination && rule.sender !== sender;
  const listen = (name, rule, options?) =>
    bus.signals(rule, options).subscribe((message) => {
      if (!isStray(rule, message)) log.push(name);
    });
  async function deliver(path, text = '') {
    await bus.emit({ path, interface: 'a.b', member: 'C', signature: 's', body: [text] });
    await roundTrip(bus);
    return log.splice(0);
  }

  it('starts with the most specific rule, and among equal rules with the oldest subscriber', async () => {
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
    const [received, seen] = [await bus.signals(rule).open(), await bus.monitor([rule]).open()];
    for (const unit of ['a.service', 'b.service'])
      await bus.emit({ path: '/a', interface: 'a.b', member: 'Done', signature: 'uos', body: [1, '/job', unit] });
    expect([(await received.next()).value.body[2], (await seen.next()).value.message.body[2]]).to.eql([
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

  it('still tracks the owner of a name when a subscriber claims NameOwnerChanged', async () => {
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
      removed.unsubscribe();
      listen('new equal', { path: '/a' });
      listen('new broad', {});
    });
    const removed = listen('removed', { pathNamespace: '/a' }, { claim: true });
    listen('last', {});
    expect(await deliver('/a')).to.eql(['first', 'last']);
    expect(await deliver('/a')).to.eql(['new equal', 'last', 'new broad']);
  });

  it('continues when a subscriber, a claim or onReady throws', async () => {
    // These errors are the subject of the test, which asserts below where each one ends up.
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

  it('continues when a teardown throws, at a refusal and at the end of the connection', async () => {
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

  it('matches an argument that contains an apostrophe, a comma or a backslash', async () => {
    const values = ["'", "a',member='X", '\\', "\\'", ','];
    for (const value of values) listen(value, { args: { 0: value } });
    for (const value of values) expect(await deliver('/a', value)).to.eql([value]);
  });
});
