import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect } from 'chai';
import { DBusError, defineInterface, MarshalError, types, Variant } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { startMock } from '../rigs/mock.js';
import { record, rejection } from '../rigs/outcomes.js';
import { suiteNeeds } from '../rigs/programs.js';
import { startScripted } from '../rigs/scripted-service.js';

const NAME = 'org.example.Lamp';
const target = { destination: NAME, path: '/a' };
const u = (value) => new Variant('u', value);

const Lamp = defineInterface(NAME, {
  properties: {
    Level: { type: 'u', access: 'readwrite' },
    Label: { type: 's', emits: 'invalidates' },
    Model: { type: 's', emits: 'const' },
    Hours: { type: 'u', emits: false },
    Signal: { type: 'n', optional: true },
    Secret: { type: 's', access: 'write' },
    Colour: types.custom('s', { decode: (text) => JSON.parse(text), encode: JSON.stringify }),
  },
});

describe('properties of a python-dbusmock service', () => {
  suiteNeeds('dbusmock');
  const values = { Level: 1, Label: 'a', Model: 'm', Hours: 0, Colour: [1] };
  let daemon, bus, mock, lamp;
  async function startLamp() {
    mock = await startMock(daemon, NAME, '/a', NAME, '/a', NAME);
    await mock
      .at()
      .AddProperties(NAME, { Level: u(1), Label: 'a', Model: 'm', Hours: u(0), Colour: '[1]', Undeclared: true });
  }
  beforeEach(async () => {
    daemon = await startDaemon();
    [bus] = await Promise.all([daemon.connect(), startLamp()]);
    lamp = bus.proxy(Lamp, target);
  });

  it('are read and written', async () => {
    expect(await lamp.$getAll()).to.eql(values);
    await lamp.$properties.Level.set(5);
    const { Level, Colour, Signal } = lamp.$properties;
    expect([await Level.get(), await Colour.get(), await Signal.get()]).to.eql([5, [1], undefined]);
  });

  it('stay readable beside properties of the wrong type', async () => {
    await mock.at().UpdateProperties(NAME, { Level: 'high', Colour: 'not JSON' });
    await mock.at().AddProperties(NAME, { Signal: new Variant('ai', []) });
    expect(await lamp.$getAll()).to.eql({ Level: 'high', Label: 'a', Model: 'm', Hours: 0 });
    expect(await lamp.$properties.Signal.get()).to.be.undefined;
    await rejection(lamp.$properties.Colour.get(), SyntaxError);
  });

  it('are watched under one rule, singly and together', async () => {
    const other = bus.proxy(Lamp, target);
    const watches = [lamp.$properties.Level.watch(), other.$properties.Signal.watch(), lamp.$watchAll()].map((stream) =>
      record(stream),
    );
    const [level, signal, all] = watches;
    await all.count(1);
    await lamp.$properties.Level.set(2);
    await mock.at().UpdateProperties(NAME, { Undeclared: false });
    await mock.at().UpdateProperties(NAME, { Level: u(3), Label: 'b' });
    expect(await all.count(3)).to.eql([values, { ...values, Level: 2 }, { ...values, Level: 3, Label: 'b' }]);
    expect([level.values, signal.values]).to.eql([[1, 2, 3], [undefined]]);
    expect((await rulesOnBus(bus)).filter((rule) => rule.includes('PropertiesChanged'))).to.have.length(1);
    for (const watch of watches) watch.stop();
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('error a watch of an object or property that the running service lacks', async () => {
    const elsewhere = bus.proxy(Lamp, { ...target, path: '/typo' });
    expect(await record(elsewhere.$watchAll()).ended()).to.be.instanceOf(DBusError);
    const Other = defineInterface(NAME, { properties: { Typo: 's' } });
    expect(await record(bus.proxy(Other, target).$properties.Typo.watch()).ended()).to.be.instanceOf(DBusError);
  });

  describe('with a cache', () => {
    let cached, reads;
    const get = (name) => cached.$properties[name].get();
    beforeEach(async () => {
      cached = lamp.$cached();
      await get('Level');
      await lamp.$getAll();
      reads = [];
      const recordGet = ({ message }) => message.member === 'Get' && reads.push(message.body[1]);
      subscribe('dbus-rx:message:sent', recordGet);
      afterTest(() => unsubscribe('dbus-rx:message:sent', recordGet));
    });

    it('need no round trip, except those with emits: false', async () => {
      for (const name of ['Level', 'Label', 'Model', 'Hours', 'Hours']) expect(await get(name)).to.equal(values[name]);
      await mock.at().UpdateProperties(NAME, { Level: u(2) });
      await roundTrip(bus);
      expect([await get('Level'), reads]).to.eql([2, ['Hours', 'Hours']]);
    });

    it('are read again after a restart', async () => {
      await cached.$properties.Level.set(9);
      await mock.stop();
      await roundTrip(bus);
      await rejection(get('Model'), DBusError);
      await startLamp();
      expect(await get('Level')).to.equal(1);
    });

    it('are read from the service once the cache is closed, which frees its rule', async () => {
      cached[Symbol.dispose]();
      await get('Model');
      await get('Model');
      expect([reads, await rulesOnBus(bus)]).to.eql([['Model', 'Model'], []]);
    });
  });
});

describe('properties', () => {
  let daemon, bus, lamp;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
    lamp = bus.proxy(Lamp, target);
  });
  /** Subscribes to a scripted service, and answers the first read with `reply` if there is one. */
  async function watching(stream, ...reply) {
    const service = await startScripted(daemon, NAME);
    const log = record(stream);
    const read = await service.next();
    if (reply.length > 0) await read.reply(...reply);
    return { service, log, read };
  }

  it('refuse what their access or type does not allow', async () => {
    await rejection(lamp.$properties.Label.set('b'), MarshalError, 'read-only');
    await rejection(lamp.$properties.Secret.get(), MarshalError, 'write-only');
    await rejection(lamp.$properties.Level.set(-1), MarshalError, 'expected an integer');
  });

  it('lose no change that follows the reply at once', async () => {
    const { service, log } = await watching(lamp.$properties.Level.watch(), 'v', u(1));
    await service.changed(NAME, { Level: u(2) });
    await service.changed('other.Interface', { Level: u(9) });
    await service.changed(NAME, { Level: u(3) });
    expect(await log.count(3)).to.eql([1, 2, 3]);
  });

  it("do not let a change that arrived before the reply overwrite the reply's value", async () => {
    const { service, log, read } = await watching(lamp.$properties.Level.watch());
    await service.changed(NAME, { Level: u(1) });
    await read.reply('v', u(2));
    await (await service.next()).reply('v', u(2));
    await service.changed(NAME, { Level: u(3) });
    expect(await log.count(2)).to.eql([2, 3]);
  });

  it('are read again when a change arrives during a read, since the reply may be older', async () => {
    const { service, log, read } = await watching(lamp.$watchAll());
    await service.changed(NAME, { Level: u(2) });
    await read.reply('a{sv}', { Level: u(1) });
    await (await service.next()).reply('v', u(2));
    expect(await log.count(2)).to.eql([{ Level: 1 }, { Level: 2 }]);
  });

  it('are refetched when invalidated, once for a burst, and a newer signal beats the answer', async () => {
    const { service, log } = await watching(lamp.$properties.Label.watch(), 'v', 'a');
    for (let i = 0; i < 50; i++) await service.changed(NAME, {}, ['Label']);
    await (await service.next()).reply('v', 'b');
    const second = await service.next();
    await service.changed(NAME, { Label: 'newer' });
    await second.reply('v', 'older');
    await service.changed(NAME, { Label: 'last' });
    expect(await log.count(4)).to.eql(['a', 'b', 'newer', 'last']);
  });

  it('never emit a mix of fresh and stale values when invalidations keep arriving during reads', async () => {
    const { service, log } = await watching(lamp.$watchAll(), 'a{sv}', { Label: 'a', Level: u(1) });
    await service.changed(NAME, {}, ['Label']);
    const first = await service.next();
    await service.changed(NAME, {}, ['Label', 'Level']);
    await first.reply('v', 'b');
    const second = await service.next();
    await service.changed(NAME, {}, ['Label']);
    await second.reply('a{sv}', { Label: 'c', Level: u(2) });
    expect(await log.count(2)).to.eql([
      { Label: 'a', Level: 1 },
      { Label: 'c', Level: 2 },
    ]);
  });

  it('become undefined when an optional one vanishes, as RSSI does', async () => {
    const { service, log } = await watching(lamp.$properties.Signal.watch(), 'v', new Variant('n', -60));
    await service.changed(NAME, {}, ['Signal']);
    await (await service.next()).fail('InvalidArgs');
    expect(await log.count(2)).to.eql([-60, undefined]);
  });

  it('wait for the service, ask again until its object exists, and refetch from each new owner', async () => {
    const watch = await lamp.$properties.Level.watch().open();
    const first = await startScripted(daemon, NAME);
    await (await first.next()).fail('UnknownObject');
    await (await first.next()).reply('v', u(1));
    expect((await watch.next()).value).to.equal(1);

    const dying = await startScripted(daemon, NAME);
    await dying.next();
    await dying.bus.close();
    const replaced = await startScripted(daemon, NAME);
    const stale = await replaced.next();
    const last = await startScripted(daemon, NAME);
    await stale.reply('v', u(2));
    await replaced.changed(NAME, { Level: u(2) });
    await roundTrip(replaced.bus);
    await (await last.next()).reply('v', u(3));
    expect((await watch.next()).value).to.equal(3);
  });

  it('error a watch that is pinned to an owner that has left', async () => {
    const service = await startScripted(daemon, NAME);
    const log = record((await lamp.$pin()).$watchAll());
    await service.bus.close();
    expect((await log.ended()).message).to.equal(`${service.bus.uniqueName} has left the bus`);
  });

  it('are not changed in the cache by modifying what get returned', async () => {
    const List = defineInterface(NAME, { properties: { Items: 'as' } });
    const service = await daemon.connect();
    service.export('/a', List, { properties: { Items: ['a'] } });
    const { Items } = bus.proxy(List, { destination: service.uniqueName, path: '/a' }).$cached().$properties;
    for (let i = 0; i < 3; i++) expect((await Items.get()).pop()).to.equal('a');
  });

  it('return cached bytes in a buffer of their own', async () => {
    const Blob = defineInterface(NAME, { properties: { Data: 'ay' } });
    const service = await daemon.connect();
    service.export('/a', Blob, { properties: { Data: Buffer.from('abc') } });
    const { Data } = bus.proxy(Blob, { destination: service.uniqueName, path: '/a' }).$cached().$properties;
    for (let i = 0; i < 3; i++) expect((await Data.get()).buffer.byteLength).to.equal(3);
  });

  it('are read again after a malformed PropertiesChanged', async () => {
    const { service, log } = await watching(lamp.$watchAll(), 'a{sv}', {});
    await service.bus.emit({ path: '/a', interface: 'org.freedesktop.DBus.Properties', member: 'PropertiesChanged' });
    await (await service.next()).reply('a{sv}', { Level: u(1) });
    expect(await log.count(2)).to.eql([{}, { Level: 1 }]);
  });

  it('are not cached from a reply that an invalidation or a write overtook', async () => {
    const service = await startScripted(daemon, NAME);
    const { Label, Level } = lamp.$cached().$properties;
    const all = await service.next();
    await service.changed(NAME, {}, ['Label']);
    await all.reply('a{sv}', { Label: 'stale', Level: u(1) });
    await roundTrip(service.bus);
    await roundTrip(bus);
    const answering = async (promise, ...reply) =>
      (await Promise.all([promise, service.next().then((call) => call.reply(...reply))]))[0];
    expect([await answering(Label.get(), 'v', 'fresh'), await Label.get(), await Level.get()]).to.eql([
      'fresh',
      'fresh',
      1,
    ]);
    await answering(Level.set(2), '');
    expect(await answering(Level.get(), 'v', u(2))).to.equal(2);
  });
});
