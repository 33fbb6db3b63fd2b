import { join } from 'node:path';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { CallTimeoutError, DBusError, defineInterface, MarshalError, unwrap, Variant } from '../../lib/index.js';
import { roundTrip, rulesOnBus, startDaemon, SYSTEM_LIMITS } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { launch, suiteNeeds, PYTHON, ROOT } from '../rigs/programs.js';
import { startScripted } from '../rigs/scripted-service.js';
import { NAME } from '../rigs/serving.js';
import { DEVICE, Device, error, MANAGER, recordSkipped, root, startDevice, target, viewsOf } from './fake-device.js';

describe('every view of a property', () => {
  let daemon, bus, service;

  /** Resolves when both sides have handled what has been sent, and the reads that it caused. */
  const settle = async () => {
    for (const each of [service.bus, bus, service.bus, bus]) await roundTrip(each);
  };

  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
    service = await startDevice(daemon, { Alias: 'old' });
  });

  it('accepts a change whose empty containers have the wrong type, without a read', async () => {
    const views = viewsOf(bus);
    await views.reach('old');
    service.reads.length = 0;
    for (const [signature, ...rest] of [['an', []], ['ay', []], ['a{uu}', {}], ['']]) {
      await service.signal(`sa{sv}${signature}`, DEVICE, { Alias: signature }, ...rest);
      await views.reach(signature);
    }
    expect(service.reads).to.eql([]);
    service.values.Alias = 'new';
    await service.signal('saias', DEVICE, [], ['Alias']);
    await views.reach('new');
  });

  it('reports a malformed signal and reads again, unless the signal is about another interface', async () => {
    const [views, skipped] = [viewsOf(bus), recordSkipped()];
    await views.reach('old');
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
      await views.reach(`${index}`);
    }
    expect(skipped.values[0]).to.include({ connection: bus.uniqueName, ...target });
    expect(skipped.values[0].error.message).to.include('"sa{ss}as", expected "sa{sv}as"');
  });

  it('works on a service that answers only to its well-known name', async () => {
    service.refuse = ({ destination }) => destination !== NAME && error('Failed');
    const views = viewsOf(bus);
    await views.reach('old');
    await service.change({}, { Alias: 'new' });
    await views.reach('new');
  });

  for (const name of ['LimitsExceeded', 'NoReply', 'Failed', 'AccessDenied', 'UnknownObject', 'UnknownMethod']) {
    it(`keeps its value while reads fail with ${name}, and then gets the new value`, async () => {
      const [views, skipped] = [viewsOf(bus), recordSkipped()];
      await views.reach('old');
      service.refuse = () => error(name);
      await service.change({}, { Alias: 'new' });
      await skipped.count(6);
      service.refuse = () => {};
      await views.reach('new');
      for (const view of ['watch', 'all', 'typed']) expect(views[view].values, view).to.eql(['old', 'new']);
    });
  }

  it('survives a read that reaches the service while it shuts down', async () => {
    const [views, skipped] = [viewsOf(bus), recordSkipped()];
    await views.reach('old');
    service.refuse = () => error('UnknownObject');
    await service.change({}, { Alias: 'never read' });
    await skipped.count(3);
    await service.bus.close();
    service = await startDevice(daemon, { Alias: 'new' });
    await views.reach('new');
  });

  it('gets its first value after temporary errors, and errors at once for AccessDenied', async () => {
    let refusals = 8;
    service.refuse = () => refusals-- > 0 && error(refusals % 2 ? 'LimitsExceeded' : 'Failed');
    await viewsOf(bus).reach('old');
    service.refuse = () => error('AccessDenied');
    const { watch, all, typed } = viewsOf(bus);
    for (const log of [watch, all, typed]) expect((await log.ended()).message).to.equal('AccessDenied');
  });

  it('treats Failed as absence only if the property is optional and GetAll agrees', async () => {
    const skipped = recordSkipped();
    service.refuse = ({ member }) => member === 'Get' && error('Failed');
    const views = viewsOf(bus, 'Icon');
    await views.reach(undefined);
    await service.change({ Icon: 'a' });
    await views.reach('a');
    await service.change({}, { Icon: 'b' });
    await views.all.until((values) => values.at(-1) === 'b');
    await views.watch.until((values) => values.at(-1) === 'b');
    await rejection(views.cached.get(), DBusError, 'Failed');
    await service.change({}, { Icon: undefined });
    await views.reach(undefined);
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
    await views.reach(5n);
    await service.change({ Size: new Variant('i', 6) });
    await views.reach(6n);
    expect((await bus.getManagedObjects(root, Device)).get(target.path).Size).to.equal(6n);
  });

  it('skips and reports a value that cannot be decoded', async () => {
    service.values.Data = '1';
    const [views, skipped] = [viewsOf(bus, 'Data'), recordSkipped()];
    await views.reach(1);
    await service.change({ Data: '{' });
    await skipped.count(3);
    await service.change({ Data: '2' });
    await views.reach(2);
    expect([views.watch.values, views.all.values, views.typed.values]).to.eql([
      [1, 2],
      [1, undefined, 2],
      [1, undefined, 2],
    ]);
    expect(skipped.values[0]).to.include({ interface: DEVICE, property: 'Data' });
  });

  it('warns once of a required property that the service lacks', async () => {
    const [views, warnings] = [viewsOf(bus), recordWarnings()];
    await views.reach('old');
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
      await views.reach('old');
      service.refuse = () => error('UnknownObject');
      await service.announce(from, 'InterfacesRemoved', 'oas', ['other.Interface', DEVICE]);
      await settle();
      await rejection(views.cached.get(), DBusError);
      await service.announce(from, 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: { Alias: 'new' } });
      await views.reach('new');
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
    await service.announce('/', 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: { Alias: 'old' } });
    await Promise.all([views.watch.count(1), views.all.count(1)]);
    await settle();
    // A watch of another path starts to fail now. By its fifth failure, a retry of the first watches would have come.
    const before = skipped.values.length;
    service.bus.calls('/d/two').subscribe((call) => call.fail(error('LimitsExceeded')));
    service.reads.length = 0;
    record(bus.proxy(Device, { ...target, path: '/d/two' }).$watchAll());
    await skipped.count(before + 5);
    expect(service.reads).to.eql([]);
    await views.reach('old');
  });

  it('reads an interface that is announced without its properties, and does not warn', async () => {
    const [views, warnings] = [viewsOf(bus), recordWarnings()];
    await views.reach('old');
    await service.announce('/', 'InterfacesRemoved', 'oas', [DEVICE]);
    service.values.Alias = 'new';
    await service.announce('/', 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: {} });
    await views.reach('new');
    expect([views.typed.values, warnings.values]).to.eql([['old', undefined, 'new'], []]);
  });

  it('keeps a required property that GetAll or an announcement leaves out, until Get has answered', async () => {
    const [views, skipped] = [viewsOf(bus), recordSkipped()];
    await views.reach('old');
    service.refuse = ({ member }) => member === 'Get' && error('Failed');
    await service.change({}, { Alias: undefined, Icon: 'a' });
    await skipped.count(6);
    service.values.Alias = 'new';
    service.refuse = () => {};
    await views.reach('new');
    await service.announce('/', 'InterfacesAdded', 'oa{sa{sv}}', { [DEVICE]: { Icon: 'b' } });
    await settle();
    expect([...views.all.values, ...views.typed.values]).not.to.include(undefined);
  });

  it('falls back to Get when GetAll fails, although signals keep coming', async () => {
    const views = viewsOf(bus);
    await views.reach('old');
    service.refuse = ({ member }) => member === 'GetAll' && error('Failed');
    for (let i = 0; i < 20; i++) await service.change({}, { Alias: 'new', Icon: 'a' }).then(settle);
    expect([views.all.values.at(-1), views.typed.values.at(-1)]).to.eql(['new', 'new']);
  });

  for (const [end, cause] of [
    ['is removed', () => service.announce('/', 'InterfacesRemoved', 'oas', [DEVICE])],
    ['leaves the bus', () => service.bus.close()],
  ]) {
    it(`loses no value that a signal carried during a read, even if the object then ${end}`, async () => {
      const views = viewsOf(bus);
      await views.reach('old');
      service.refuse = () => error('LimitsExceeded');
      for (const Alias of ['a', 'b', 'c']) await service.change({ Alias }, { Icon: Alias });
      await cause();
      expect(await views.typed.count(5)).to.eql(['old', 'a', 'b', 'c', undefined]);
      expect(await views.all.count(4)).to.eql(['old', 'a', 'b', 'c']);
    });
  }

  it('errors for a first value that cannot be decoded, even from a service that came later', async () => {
    await service.bus.close();
    await roundTrip(bus);
    const log = record(bus.proxy(Device, target).$properties.Data.watch());
    await roundTrip(bus);
    service = await startDevice(daemon, { Data: '{' });
    expect(await log.ended()).to.be.instanceOf(Error);
  });

  describe('among several properties', () => {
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

    it('emits one state for a signal and the single read that it causes', async () => {
      await service.change({ Alias: 'a' }, { Icon: 'a', Data: '1' });
      await states(2);
      await service.change({ Alias: 'b' }, { Icon: 'b' });
      expect([await states(3), service.reads.join()]).to.eql([['a,a,1', 'b,b,1'], 'GetAll,GetAll,GetAll,Get,Get,Get']);
    });

    it('emits one state even if that read has to be retried', async () => {
      let refusals = 3;
      service.refuse = () => refusals-- > 0 && error('LimitsExceeded');
      await service.change({ Alias: 'a' }, { Icon: 'a' });
      expect(await states(2)).to.eql(['a,a,0']);
    });

    it('is not held for ever by an unreadable property, even if that property fails GetAll', async () => {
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

  it('retries after a timeout, reads an interface announced without values, and stops on unsubscribe', async () => {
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
  suiteNeeds('dbus-next');
  const Control = defineInterface('org.example.Control', {
    methods: { Add: { in: 'os' }, Invalidate: { in: 'os' }, Remove: { in: 'o' } },
  });

  it('is followed by every view as objects are added, changed and removed, and can be read once', async () => {
    const daemon = await startDaemon();
    const bus = await daemon.connect();
    await rejection(bus.getManagedObjects(root, Device), DBusError);
    await launch(PYTHON, [join(ROOT, 'spec/rigs/next_service.py'), daemon.address, NAME]).nextLine();
    const control = bus.proxy(Control, { destination: NAME, path: '/control' });
    await control.Add(target.path, 'first');
    const views = viewsOf(bus);
    const below = record(bus.managedObjects({ ...root, path: '/d' }), ({ current }) => [...current.keys()].join());
    await views.reach('first');
    await control.Invalidate(target.path, 'second');
    await views.reach('second');
    await control.Remove(target.path);
    await control.Add('/elsewhere', 'other');
    await control.Add(target.path, 'third');
    await views.reach('third');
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
