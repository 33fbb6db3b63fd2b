import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { BehaviorSubject, fromEventPattern } from 'rxjs';
import { CallTimeoutError, DBusError, defineInterface, MarshalError, types, unwrap, Variant } from '../../lib/index.js';
import { roundTrip, rulesOnBus, startDaemon, SYSTEM_LIMITS } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { launch, needs, PYTHON, ROOT } from '../rigs/programs.js';
import { startScripted } from '../rigs/scripted.js';
import { NAME, PROPERTIES } from '../rigs/serving.js';

const DEVICE = 'org.example.Device';
const MANAGER = 'org.freedesktop.DBus.ObjectManager';
const Json = types.custom('s', { decode: (text) => JSON.parse(text), encode: JSON.stringify });
const Device = defineInterface(DEVICE, {
  properties: {
    Alias: 's',
    Icon: { type: 's', optional: true },
    Size: { type: 'x', optional: true },
    Data: { type: Json, optional: true },
  },
});
const target = { destination: NAME, path: '/d/one' };
const root = { destination: NAME, path: '/' };
const error = (name) => new DBusError(`org.freedesktop.DBus.Error.${name}`, name);

function recordSkipped() {
  const name = 'dbus-rx:proxy:skipped';
  const listeners = new Map();
  const add = (next) => subscribe(name, listeners.set(next, (event) => next(event)).get(next));
  return record(fromEventPattern(add, (next) => unsubscribe(name, listeners.get(next))));
}

/** Follows a property by every view. `show` waits until they all have a value, and then checks the cache. */
function viewsOf(bus, name = 'Alias') {
  const device = bus.proxy(Device, target);
  const cached = device.$cached().$properties[name];
  const logs = {
    watch: record(device.$properties[name].watch()),
    all: record(device.$watchAll(), (state) => state[name]),
    typed: record(bus.managedObjects(root, Device), ({ current }) => current.get(target.path)?.[name]),
  };
  return {
    ...logs,
    cached,
    async show(value) {
      for (const log of Object.values(logs)) await log.until((values) => values.length > 0 && values.at(-1) === value);
      expect(await cached.get()).to.equal(value);
    },
  };
}

describe('every view of a property', () => {
  let daemon, bus, service;

  /** A service that answers from `values`, unless `refuse` gives an error. Its `reads` are the calls that it got. */
  async function startService(values) {
    const own = await daemon.connect();
    const it = {
      bus: own,
      values,
      reads: [],
      refuse: () => {},
      signal: (signature, ...body) =>
        own.emit({ path: target.path, interface: PROPERTIES, member: 'PropertiesChanged', signature, body }),
      change: (changed, invalidated = {}) => (
        Object.assign(values, changed, invalidated),
        it.signal('sa{sv}as', DEVICE, changed, Object.keys(invalidated))
      ),
      announce: (path, member, signature, what) =>
        own.emit({ path, interface: MANAGER, member, signature, body: [target.path, what] }),
    };
    for (const path of ['/', target.path]) {
      own.calls(path).subscribe((call) => {
        const { member, body } = call.message;
        const all = Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
        it.reads.push(member);
        const refusal = it.refuse(call.message);
        if (refusal) call.fail(refusal);
        else if (member === 'GetAll') call.reply({ signature: 'a{sv}', body: [all] });
        else if (member !== 'Get')
          call.reply({ signature: 'a{oa{sa{sv}}}', body: [{ [target.path]: { [DEVICE]: all } }] });
        else if (body[1] in all) call.reply({ signature: 'v', body: [all[body[1]]] });
        else call.fail(error('UnknownProperty'));
      });
    }
    await own.requestName(NAME, { allowReplacement: true, replaceExisting: true });
    return it;
  }
  const settle = async () => {
    for (const each of [service.bus, bus, service.bus, bus]) await roundTrip(each);
  };

  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
    service = await startService({ Alias: 'old' });
  });

  it('takes a change whose empty containers have the wrong type, without a read', async () => {
    const views = viewsOf(bus);
    await views.show('old');
    service.reads.length = 0;
    for (const [signature, ...rest] of [['an', []], ['ay', []], ['a{uu}', {}], ['']]) {
      await service.signal(`sa{sv}${signature}`, DEVICE, { Alias: signature }, ...rest);
      await views.show(signature);
    }
    expect(service.reads).to.eql([]);
    service.values.Alias = 'new';
    await service.signal('saias', DEVICE, [], ['Alias']);
    await views.show('new');
  });

  it('reads again after a signal that it cannot understand, and says so, unless that is not about it', async () => {
    const [views, skipped] = [viewsOf(bus), recordSkipped()];
    await views.show('old');
    service.reads.length = 0;
    await service.signal('su', 'other.Interface', 1);
    await settle();
    expect([service.reads, skipped.values]).to.eql([[], []]);
    for (const [index, send] of [
      () => service.signal('sa{ss}as', DEVICE, { Alias: 'a' }, []),
      () => service.signal('sa{sv}au', DEVICE, {}, [1]),
      () => service.signal('u', 1),
      () => service.announce('/', 'InterfacesAdded', 'ou', 1),
      () => service.announce(target.path, 'InterfacesRemoved', 'os', DEVICE),
    ].entries()) {
      service.values.Alias = `${index}`;
      await send();
      await views.show(`${index}`);
    }
    expect(skipped.values[0]).to.include({ connection: bus.uniqueName, ...target });
    expect(skipped.values[0].error.message).to.include('"sa{ss}as", expected "sa{sv}as"');
  });

  it('works on a service that answers only to its well-known name', async () => {
    service.refuse = ({ destination }) => destination !== NAME && error('Failed');
    const views = viewsOf(bus);
    await views.show('old');
    await service.change({}, { Alias: 'new' });
    await views.show('new');
  });

  for (const name of ['LimitsExceeded', 'NoReply', 'Failed', 'AccessDenied', 'UnknownObject', 'UnknownMethod']) {
    it(`keeps its value through ${name}, and gets the new one when that has passed`, async () => {
      const [views, skipped] = [viewsOf(bus), recordSkipped()];
      await views.show('old');
      service.refuse = () => error(name);
      await service.change({}, { Alias: 'new' });
      await skipped.count(6);
      service.refuse = () => {};
      await views.show('new');
      for (const view of ['watch', 'all', 'typed']) expect(views[view].values, view).to.eql(['old', 'new']);
    });
  }

  it('outlives a service that is caught while it shuts down', async () => {
    const [views, skipped] = [viewsOf(bus), recordSkipped()];
    await views.show('old');
    service.refuse = () => error('UnknownObject');
    await service.change({}, { Alias: 'never read' });
    await skipped.count(3);
    await service.bus.close();
    service = await startService({ Alias: 'new' });
    await views.show('new');
  });

  it('gets its first value after a passing error, and fails at once for a lasting one', async () => {
    let refusals = 8;
    service.refuse = () => refusals-- > 0 && error(refusals % 2 ? 'LimitsExceeded' : 'Failed');
    await viewsOf(bus).show('old');
    service.refuse = () => error('AccessDenied');
    const { watch, all, typed } = viewsOf(bus);
    for (const log of [watch, all, typed]) expect((await log.ended()).message).to.equal('AccessDenied');
  });

  it('takes Failed for absence only if the property is optional and GetAll agrees', async () => {
    const skipped = recordSkipped();
    service.refuse = ({ member }) => member === 'Get' && error('Failed');
    const views = viewsOf(bus, 'Icon');
    await views.show(undefined);
    await service.change({ Icon: 'a' });
    await views.show('a');
    await service.change({}, { Icon: 'b' });
    await views.all.until((values) => values.at(-1) === 'b');
    await views.watch.until((values) => values.at(-1) === 'b');
    await rejection(views.cached.get(), DBusError, 'Failed');
    await service.change({}, { Icon: undefined });
    await views.show(undefined);
    expect(views.watch.values).to.eql([undefined, 'a', 'b', undefined]);

    const states = record(bus.proxy(Device, target).$watchAll());
    await states.count(1);
    await service.change({}, { Alias: undefined });
    await skipped.count(skipped.values.length + 4);
    expect(states.values).to.eql([{ Alias: 'old' }]);
  });

  it('is converted from another numeric type', async () => {
    service.values.Size = new Variant('d', 5);
    const views = viewsOf(bus, 'Size');
    await views.show(5n);
    await service.change({ Size: new Variant('i', 6) });
    await views.show(6n);
    expect((await bus.getManagedObjects(root, Device)).get(target.path).Size).to.equal(6n);
  });

  it('passes over a value that cannot be decoded, and says so', async () => {
    service.values.Data = '1';
    const [views, skipped] = [viewsOf(bus, 'Data'), recordSkipped()];
    await views.show(1);
    await service.change({ Data: '{' });
    await skipped.count(3);
    await service.change({ Data: '2' });
    await views.show(2);
    expect([views.watch.values, views.all.values, views.typed.values]).to.eql([
      [1, 2],
      [1, undefined, 2],
      [1, undefined, 2],
    ]);
    expect(skipped.values[0]).to.include({ interface: DEVICE, property: 'Data' });
  });

  it('warns once of a required property that the service lacks', async () => {
    const [views, warnings] = [viewsOf(bus), recordWarnings()];
    await views.show('old');
    await service.change({}, { Alias: undefined });
    await views.typed.count(2);
    await Promise.all([bus.proxy(Device, target).$getAll(), bus.getManagedObjects(root, Device), settle()]);
    expect([views.watch.values, views.all.values]).to.eql([['old'], ['old', undefined]]);
    expect(warnings.values.map(({ message }) => message)).to.eql([
      `/d/one of ${NAME} lacks the property ${DEVICE}.Alias; declare it with "optional: true"`,
    ]);
  });

  for (const from of ['/', target.path]) {
    it(`follows a removal and a return that are announced from ${from}`, async () => {
      const views = viewsOf(bus);
      await views.show('old');
      service.refuse = () => error('UnknownObject');
      await service.announce(from, 'InterfacesRemoved', 'oas', ['other.Interface', DEVICE]);
      await settle();
      await rejection(views.cached.get(), DBusError);
      await service.announce(from, 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: { Alias: 'new' } });
      await views.show('new');
      expect([views.watch.values, views.typed.values]).to.eql([
        ['old', 'new'],
        ['old', undefined, 'new'],
      ]);
    });
  }

  it('stops reading an object that is removed before its first value', async () => {
    const skipped = recordSkipped();
    service.refuse = ({ member }) => member !== 'GetManagedObjects' && error('Failed');
    const views = viewsOf(bus);
    await skipped.count(2);
    await service.announce('/', 'InterfacesRemoved', 'oas', [DEVICE]);
    service.refuse = () => {};
    await service.announce('/', 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: { Alias: 'old' } });
    await views.show('old');
    await sleep(200);
    service.reads.length = 0;
    await settle();
    expect(service.reads).to.eql([]);
  });

  it('reads an interface that is announced bare, without a warning', async () => {
    const [views, warnings] = [viewsOf(bus), recordWarnings()];
    await views.show('old');
    await service.announce('/', 'InterfacesRemoved', 'oas', [DEVICE]);
    service.values.Alias = 'new';
    await service.announce('/', 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: {} });
    await views.show('new');
    expect([views.typed.values, warnings.values]).to.eql([['old', undefined, 'new'], []]);
  });

  it('keeps a required property that GetAll or an announcement leaves out, until Get has answered', async () => {
    const [views, skipped] = [viewsOf(bus), recordSkipped()];
    await views.show('old');
    service.refuse = ({ member }) => member === 'Get' && error('Failed');
    await service.change({}, { Alias: undefined, Icon: 'a' });
    await skipped.count(6);
    [service.values.Alias, service.refuse] = ['new', () => {}];
    await views.show('new');
    await service.announce('/', 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: { Icon: 'b' } });
    await settle();
    expect([...views.all.values, ...views.typed.values]).not.to.include(undefined);
  });

  it('gets past a failing GetAll while signals keep coming', async () => {
    const views = viewsOf(bus);
    await views.show('old');
    service.refuse = ({ member }) => member === 'GetAll' && error('Failed');
    for (let i = 0; i < 20; i++) await service.change({}, { Alias: 'new', Icon: 'a' }).then(settle);
    expect([views.all.values.at(-1), views.typed.values.at(-1)]).to.eql(['new', 'new']);
  });

  for (const [end, cause] of [
    ['is removed', () => service.announce('/', 'InterfacesRemoved', 'oas', [DEVICE])],
    ['leaves', () => service.bus.close()],
  ]) {
    it(`loses no value that a signal brought while a read is awaited, also if the object then ${end}`, async () => {
      const views = viewsOf(bus);
      await views.show('old');
      service.refuse = () => error('LimitsExceeded');
      for (const Alias of ['a', 'b', 'c']) await service.change({ Alias }, { Icon: Alias });
      await cause();
      expect(await views.typed.count(5)).to.eql(['old', 'a', 'b', 'c', undefined]);
      expect(await views.all.count(4)).to.eql(['old', 'a', 'b', 'c']);
    });
  }

  it('fails for a first value that cannot be decoded, also from a service that came later', async () => {
    await service.bus.close();
    await roundTrip(bus);
    const log = record(bus.proxy(Device, target).$properties.Data.watch());
    await roundTrip(bus);
    service = await startService({ Data: '{' });
    expect(await log.ended()).to.be.instanceOf(Error);
  });

  describe('and several', () => {
    let logs;
    beforeEach(async () => {
      Object.assign(service.values, { Icon: 'old', Data: '0' });
      logs = [
        record(bus.proxy(Device, target).$watchAll(), (state) => Object.values(state).join()),
        record(bus.managedObjects(root, Device), ({ current }) => Object.values(current.get(target.path)).join()),
        record(bus.managedObjects(root), ({ current }) =>
          Object.values(unwrap(current.get(target.path)[DEVICE])).join(),
        ),
      ];
      await Promise.all(logs.map((log) => log.count(1)));
      service.reads.length = 0;
    });
    const states = async (count) => {
      await Promise.all(logs.map((log) => log.count(count)));
      await settle();
      expect(logs.slice(1).map(({ values }) => values)).to.eql([logs[0].values, logs[0].values]);
      return logs[0].values.slice(1);
    };

    it('make one new state of a signal and the one read that it causes', async () => {
      await service.change({ Alias: 'a' }, { Icon: 'a', Data: '1' });
      await states(2);
      await service.change({ Alias: 'b' }, { Icon: 'b' });
      expect([await states(3), service.reads.join()]).to.eql([['a,a,1', 'b,b,1'], 'GetAll,GetAll,GetAll,Get,Get,Get']);
    });

    it('make one new state also if that read has to be tried again', async () => {
      let refusals = 3;
      service.refuse = () => refusals-- > 0 && error('LimitsExceeded');
      await service.change({ Alias: 'a' }, { Icon: 'a' });
      expect(await states(2)).to.eql(['a,a,0']);
    });

    it('are not held up for good by one that cannot be read, even if it fails GetAll', async () => {
      service.refuse = ({ member, body }) => (member === 'GetAll' || body[1] === 'Icon') && error('Failed');
      await service.change({ Alias: 'a' }, { Icon: 'a', Data: '1' });
      await states(2);
      await service.change({ Alias: 'b' });
      expect(await states(3)).to.eql(['a,old,1', 'b,old,1']);
    });
  });

  it('is not changed in the cache by what another view does with its value', async () => {
    const List = defineInterface(DEVICE, { properties: { Items: 'as' } });
    service.values.Items = ['a'];
    const list = bus.proxy(List, target);
    const { Items } = list.$cached().$properties;
    const log = record(list.$properties.Items.watch(), (items) => items.pop());
    await log.count(1);
    await service.change({ Items: ['b'] });
    await log.count(2);
    expect(await Items.get()).to.eql(['b']);
  });
});

describe('a mirror', () => {
  it("loses no property of a large tree, nor of many watches, under a system bus's reply limit", async () => {
    const daemon = await startDaemon({ limits: SYSTEM_LIMITS });
    const [bus, service] = await Promise.all([daemon.connect(), daemon.connect()]);
    const Unit = defineInterface(DEVICE, { emits: 'invalidates', properties: { Alias: 's' } });
    const Alias = new BehaviorSubject('old');
    const paths = Array.from({ length: 400 }, (_, i) => `/d/o${i}`);
    service.exportManager('/');
    for (const path of paths) service.export(path, Unit, { properties: { Alias } });
    await service.requestName(NAME);
    const watches = paths.map((path) => record(bus.proxy(Unit, { ...target, path }).$properties.Alias.watch()));
    const tree = record(bus.managedObjects(root, Unit), ({ type, properties }) => properties?.Alias ?? type);
    await Promise.all([tree, ...watches].map((log) => log.count(1)));
    Alias.next('new');
    expect(await tree.count(401)).to.eql(['snapshot', ...paths.map(() => 'new')]);
    for (const log of watches) expect(await log.count(2)).to.eql(['old', 'new']);
  });

  it('tries a read again that timed out, reads an interface that is announced bare, and stops when it is ended', async () => {
    const daemon = await startDaemon();
    const [bus, service, skipped] = [
      await daemon.connect(),
      await startScripted(daemon, NAME, target.path),
      recordSkipped(),
    ];
    const log = record(bus.proxy(Device, target).$with({ timeout: 300 }).$watchAll());
    await service.next();
    await (await service.next()).reply('a{sv}', { Alias: 'a' });
    expect(skipped.values[0].error).to.be.instanceOf(CallTimeoutError);
    await service.bus.emit({
      path: '/',
      interface: MANAGER,
      member: 'InterfacesAdded',
      signature: 'oa{sa{sv}}',
      body: [target.path, { [DEVICE]: {} }],
    });
    await (await service.next()).reply('a{sv}', { Alias: 'b' });
    expect(await log.count(2)).to.eql([{ Alias: 'a' }, { Alias: 'b' }]);
    await service.changed(DEVICE, {}, ['Alias']);
    const read = await service.next();
    log.stop();
    await read.fail('Failed');
    await roundTrip(service.bus);
    expect([read.asked, await rulesOnBus(bus), skipped.values.length]).to.eql([`Get ${DEVICE} Alias`, [], 1]);
  });

  it('gives up on a first read that keeps failing, and only warns of a later one', async () => {
    const daemon = await startDaemon();
    const [bus, service, warnings] = [await daemon.connect(), await daemon.connect(), recordWarnings()];
    let isBroken = false;
    const Alias = { get: () => (isBroken ? Promise.reject(error('Failed')) : 'a') };
    const exported = service.export(target.path, Device, { properties: { Alias } }, { onError() {} });
    await service.requestName(NAME);
    const watch = bus.proxy(Device, target).$properties.Alias.watch();
    const running = record(watch);
    await running.count(1);
    isBroken = true;
    exported.changed('Alias');
    expect(await record(watch).ended()).to.be.instanceOf(DBusError);
    expect((await warnings.count(1))[0].message).to.include(`reading ${DEVICE}.Alias at /d/one keeps failing`);
    isBroken = false;
    exported.changed('Alias');
    expect(await running.count(2)).to.eql(['a', 'a']);
  });
});

describe('a service of python3-dbus-next', () => {
  needs('dbus-next');
  const Control = defineInterface('org.example.Control', {
    methods: { Add: { in: 'os' }, Invalidate: { in: 'os' }, Remove: { in: 'o' } },
  });

  it('is followed by every view as its objects come, change, go and return, and is read once', async () => {
    const daemon = await startDaemon();
    const bus = await daemon.connect();
    await rejection(bus.getManagedObjects(root, Device), DBusError);
    await launch(PYTHON, [join(ROOT, 'spec/rigs/next_service.py'), daemon.address, NAME]).nextLine();
    const control = bus.proxy(Control, { destination: NAME, path: '/control' });
    await control.Add(target.path, 'first');
    const views = viewsOf(bus);
    const below = record(bus.managedObjects({ ...root, path: '/d' }), ({ current }) => [...current.keys()].join());
    await views.show('first');
    await control.Invalidate(target.path, 'second');
    await views.show('second');
    await control.Remove(target.path);
    await control.Add('/elsewhere', 'other');
    await control.Add(target.path, 'third');
    await views.show('third');
    expect([views.watch.values, below.values]).to.eql([
      ['first', 'second', 'third'],
      [target.path, target.path, '', target.path],
    ]);
    expect(Object.fromEntries(await bus.getManagedObjects(root, Device))).to.eql({
      '/elsewhere': { Alias: 'other' },
      [target.path]: { Alias: 'third' },
    });
    expect((await bus.getManagedObjects(root, { timeout: 5000 })).get('/elsewhere')[DEVICE]).to.eql({
      Alias: new Variant('s', 'other'),
    });
    await rejection(bus.getManagedObjects(root, { name: DEVICE }), MarshalError, 'unknown key');
  });
});
