import { expect } from 'chai';
import { defineInterface, unwrap, Variant } from '../../lib/index.js';
import { rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { TEMPLATES } from '../rigs/mock.js';
import { record } from '../rigs/outcomes.js';
import { need } from '../rigs/programs.js';
import { startScripted } from '../rigs/scripted-service.js';

const DEVICE = 'org.bluez.Device1';
const Device = defineInterface(DEVICE, {
  methods: { Connect: {} },
  properties: { Alias: 's', Connected: 'b', RSSI: { type: 'n', optional: true } },
});
const Adapter = defineInterface('org.bluez.Adapter1', { methods: { RemoveDevice: { in: 'o' } } });
const bluez = { destination: 'org.bluez', path: '/' };

describe('managedObjects', () => {
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
  });
  async function startBluez() {
    need('dbusmock');
    const mock = await TEMPLATES.bluez(daemon);
    await mock.control('org.bluez.Mock', 'AddAdapter', 'ss', 'hci0', 'host');
    const addDevice = (n) =>
      mock.control('org.bluez.Mock', 'AddDevice', 'sss', 'hci0', `00:00:00:00:00:${10 + n}`, `device ${n}`);
    return { ...mock, addDevice };
  }

  it("emits BlueZ's tree, then additions, changes and removals", async () => {
    const mock = await startBluez();
    const first = await mock.addDevice(0);
    const events = await bus.managedObjects(bluez).open();
    const next = async () => (await events.next()).value;
    const snapshot = await next();
    expect(snapshot.objects.get(first)[DEVICE].Alias).to.eql(new Variant('s', 'device 0'));

    const path = await mock.addDevice(1);
    expect(await next()).to.include({ type: 'added', path, interface: DEVICE });
    await mock.at(path).UpdateProperties(DEVICE, { Connected: true });
    const change = await next();
    expect(change).to.deep.include({ type: 'changed', path, changed: ['Connected'] });
    expect(unwrap(change.properties)).to.include({ Connected: true, Alias: 'device 1' });
    await bus.proxy(Adapter, { ...bluez, path: '/org/bluez/hci0' }).RemoveDevice(first);
    const removal = await next();
    expect(removal).to.include({ type: 'removed', path: first });
    expect([first, path].map((each) => [snapshot.objects.has(each), removal.current.has(each)])).to.eql([
      [true, false],
      [false, true],
    ]);
  });

  it('keeps three rules however many objects there are, and none afterwards', async () => {
    const mock = await startBluez();
    const devices = record(bus.managedObjects(bluez, Device));
    for (let n = 0; n < 30; n++) await mock.addDevice(n);
    await devices.until((events) => events.at(-1)?.current.size === 30);
    expect(await rulesOnBus(bus)).to.have.length(3);
    devices.stop();
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('with a definition, waits for the service and reads again after a restart', async () => {
    const devices = record(bus.managedObjects(bluez, Device), ({ current }) => [...current.values()]);
    const shows = (alias) => devices.until((views) => views.at(-1)?.[0]?.Alias === alias);
    const mock = await startBluez();
    await mock.addDevice(0);
    expect((await shows('device 0')).at(-1)).to.eql([{ Alias: 'device 0', Connected: false, RSSI: -79 }]);
    await mock.stop();
    await devices.until((views) => views.at(-1).length === 0);
    await (await startBluez()).addDevice(1);
    expect((await shows('device 1')).at(-1)).to.have.length(1);
  });

  it('catches up with the signals that a slowly built tree has missed', async () => {
    const service = await startScripted(daemon, 'org.bluez');
    const emit = (member, signature, ...body) =>
      service.bus.emit({ path: '/', interface: 'org.freedesktop.DBus.ObjectManager', member, signature, body });
    const views = record(bus.managedObjects(bluez, Device), ({ current }) => Object.fromEntries(current));
    const read = await service.next();
    await emit('InterfacesAdded', 'oa{sa{sv}}', '/new', { [DEVICE]: { Alias: 'new' } });
    await emit('InterfacesRemoved', 'oas', '/gone', [DEVICE]);
    await service.changed(DEVICE, { Alias: 'b' });
    await read.reply('a{oa{sa{sv}}}', { '/a': { [DEVICE]: { Alias: 'a' } }, '/gone': { [DEVICE]: {} } });
    await (await service.next()).reply('v', 'b');
    expect((await views.count(4)).at(-1)).to.eql({ '/a': { Alias: 'b' }, '/new': { Alias: 'new' } });
  });

  it('refetches what is invalidated, and treats a repeated addition as a change', async () => {
    const service = await startScripted(daemon, 'org.bluez', '/d');
    const added = (properties) =>
      service.bus.emit({
        path: '/',
        interface: 'org.freedesktop.DBus.ObjectManager',
        member: 'InterfacesAdded',
        signature: 'oa{sa{sv}}',
        body: ['/d', { [DEVICE]: properties }],
      });
    const events = record(bus.managedObjects(bluez, Device), ({ type, changed, current }) => [
      type,
      changed,
      current.get('/d'),
    ]);
    const read = await service.next();
    await added({ Alias: 'older than the reply' });
    await read.reply('a{oa{sa{sv}}}', {
      '/d': { [DEVICE]: { Alias: 'a', RSSI: new Variant('n', -1) } },
      '/other': { 'a.b': {} },
    });
    await service.changed(DEVICE, { Alias: 'unmanaged' }, [], '/unmanaged');
    await service.changed(DEVICE, { Undeclared: true }, ['Alias', 'RSSI']);
    await (await service.next()).reply('a{sv}', { Alias: 'b' });
    await added({ Alias: 'b', Undeclared: true });
    await added({ Alias: 'c' });
    expect(await events.count(3)).to.eql([
      ['snapshot', undefined, { Alias: 'a', RSSI: -1 }],
      ['changed', ['Alias', 'RSSI'], { Alias: 'b' }],
      ['changed', ['Alias'], { Alias: 'c' }],
    ]);
  });
});
