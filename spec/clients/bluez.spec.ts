import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { BehaviorSubject, filter, firstValueFrom } from 'rxjs';
import * as bluez from '../../lib/clients/bluez/index.js';
import {
  CallTimeoutError,
  ConnectionClosedError,
  DBusError,
  defineInterface,
  MarshalError,
  unwrap,
} from '../../lib/index.js';
import { documentedInterfaces, withoutDictContents } from '../rigs/bluez-documents.js';
import { connectTo, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { definitionsIn, memberName, membersOf } from '../rigs/definitions.js';
import { driveNodeBle } from '../rigs/drive-node-ble.js';
import { bothBuses, TEMPLATES } from '../rigs/mock.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { launch, suiteNeeds, ROOT, run } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const { Adapter, adapters, connectDevice, Device, discover, fullUuid } = bluez;
const [STRAP, SCALE, LAMP] = [1, 2, 3].map((n) => `AA:BB:CC:DD:EE:0${n}`);
const HCI0 = '/org/bluez/hci0';
const TREE = { destination: 'org.bluez', path: '/' };
const NOT_CONNECTED = 'org.bluez.Error.NotConnected';

const brief = ({ type, device }) => `${type} ${device.Alias}`;
const hex = (bytes) => bytes.toString('hex');
const becomes = (property, wanted) => firstValueFrom(property.watch().pipe(filter((value) => value === wanted)));

describe('the BlueZ client', () => {
  suiteNeeds('dbusmock');
  let daemon, mock, bus, observer;
  beforeEach(async () => {
    daemon = await startDaemon();
    [mock, bus, observer] = await Promise.all([TEMPLATES.gatt(daemon), daemon.connect(), daemon.connect()]);
  });
  const scans = (wanted, path = HCI0) => becomes(observer.proxy(Adapter, { path }).$properties.Discovering, wanted);
  const deviceAt = (path) => observer.proxy(Device, { destination: 'org.bluez', path });
  const advertise = (address, name, uuid) => mock.control('Advertise', 'ssas', address, name, [uuid]);
  const callsAt = async (path) => {
    const call = { destination: 'org.bluez', path, interface: 'org.freedesktop.DBus.Mock', member: 'GetCalls' };
    return (await bus.call(call)).body[0].map(([, member]) => member);
  };
  const filterBecomes = async (wanted) => {
    const read = async () => JSON.stringify(unwrap(await mock.control('GetFilter', '')));
    const expected = JSON.stringify(wanted);
    await waitFor(`the discovery filter ${expected}`, async () => (await read()) === expected);
  };

  it('lists adapters as they come, change and go, and none without bluetoothd', async () => {
    const lists = record(adapters(bus), (all) => all.map(({ path, Powered }) => `${path.slice(11)} ${Powered}`).join());
    await lists.count(1);
    await mock.control('AddAdapter', 's', 'hci1');
    await mock.control('SetPowered', 'b', false);
    await mock.control('Unplug', 'o', HCI0);
    await mock.stop();
    expect(await firstValueFrom(adapters(bus))).to.eql([]);
    await TEMPLATES.gatt(daemon);
    await lists.count(6);
    await bus.close();
    expect(await lists.ended()).to.equal(undefined);
    expect(lists.values.join('|')).to.equal('hci0 true|hci0 true,hci1 true|hci0 false,hci1 true|hci1 true||hci0 true');
  });

  describe('discovering', () => {
    it('reports known devices too, and scans until the last subscriber has left', async () => {
      const path = await mock.addPeripheral(STRAP, 'Strap');
      const [first, second] = [record(discover(bus), brief), record(discover(bus), brief)];
      await scans(true);
      first.stop();
      await advertise(SCALE, 'Scale', '181d');
      await mock.control('SetRssi', 'on', path, -50);
      await observer.proxy(Adapter).RemoveDevice(path);
      expect(await second.count(4)).to.eql(['added Strap', 'added Scale', 'changed Strap', 'removed Strap']);
      second.stop();
      await scans(false);
      await filterBecomes({});
      expect((await callsAt(HCI0)).filter((name) => /^St/.test(name))).to.eql(['StartDiscovery', 'StopDiscovery']);
      expect(await rulesOnBus(bus)).to.eql([]);
    });

    it('gives subscribers with different filters each what they asked for', async () => {
      const narrow = { Transport: 'le', DuplicateData: false };
      const hearts = record(discover(bus, { uuids: ['180D'], transport: 'le' }), brief);
      await filterBecomes(narrow);
      const scales = record(discover(bus, { uuids: [0x181d], transport: 'bredr' }), brief);
      await filterBecomes({ ...narrow, Transport: 'auto' });
      await advertise(SCALE, 'Scale', '181d');
      const lamps = record(discover(bus, { prefix: 'La', duplicates: true }), brief);
      await filterBecomes({ Transport: 'auto', DuplicateData: true });
      await advertise(LAMP, 'Lamp', 'fff0');
      await advertise(STRAP, 'Strap', '180d');
      expect(await hearts.count(1)).to.eql(['added Strap']);
      expect([await scales.count(1), await lamps.count(1)]).to.eql([['added Scale'], ['added Lamp']]);
      scales.stop();
      lamps.stop();
      await filterBecomes(narrow);
    });

    it('narrows the filter, and then stops, as shared handles are closed', async () => {
      const [first, second] = await Promise.all([0, 1, 2].map(() => daemon.connect({ shared: true })));
      const filterOf = (Transport) => ({ Transport, DuplicateData: false });
      record(discover(first, { transport: 'le' }));
      await scans(true);
      record(discover(second, { transport: 'bredr' }));
      await filterBecomes(filterOf('auto'));
      await first.close();
      await Promise.all([filterBecomes(filterOf('bredr')), scans(true)]);
      await second.close();
      await Promise.all([filterBecomes({}), scans(false)]);
    });

    it('follows the strength of a signal, and reports repeats only on request', async () => {
      const path = await mock.addPeripheral(STRAP, 'Strap');
      const near = record(discover(bus, { rssi: -70, prefix: 'aa:bb' }), brief);
      const repeats = record(discover(bus, { duplicates: true }), ({ device }) => device.RSSI);
      await Promise.all([near.count(1), repeats.count(1)]);
      for (const rssi of [-60, -80, -70]) await mock.control('SetRssi', 'on', path, rssi);
      expect(await near.count(3)).to.eql(['added Strap', 'removed Strap', 'added Strap']);
      expect(await repeats.count(4)).to.eql([-60, -60, -80, -70]);
    });

    it('starts again, with its filter, when the adapter is powered again and when bluetoothd restarts', async () => {
      const found = record(discover(bus, { uuids: ['180d'] }), brief);
      record(discover(bus, { uuids: ['180d'] }));
      await scans(true);
      await mock.control('SetPowered', 'b', false);
      await mock.control('SetPowered', 'b', true);
      await scans(true);
      await advertise(STRAP, 'Strap', '180d');
      await mock.stop();
      mock = await TEMPLATES.gatt(daemon);
      await scans(true);
      await filterBecomes({ Transport: 'auto', DuplicateData: false });
      await advertise(LAMP, 'Other', '180d');
      expect(await found.count(3)).to.eql(['added Strap', 'removed Strap', 'added Other']);
      await bus.close();
      expect(await found.ended()).to.equal(undefined);
    });

    it('goes on after a reconnection of the bus, which a connected device does not', async () => {
      await mock.addPeripheral(STRAP, 'Strap');
      const address = `unix:path=${daemon.socket}`;
      bus = await connectTo(address, { reconnect: true });
      const found = record(discover(bus, { prefix: 'Scale' }), brief);
      const state = record((await connectDevice(bus, STRAP)).state);
      await daemon.kill();
      await mock.kill();
      expect((await state.ended()).errorName).to.equal(NOT_CONNECTED);
      await daemon.restart();
      const again = { address, connect: () => connectTo(address) };
      [mock, observer] = await Promise.all([TEMPLATES.gatt(again), again.connect()]);
      await scans(true);
      await advertise(SCALE, 'Scale', '181d');
      expect(await found.count(1)).to.eql(['added Scale']);
    });

    it('waits for the adapter that is named, and keeps to it', async () => {
      await mock.addPeripheral(STRAP, 'Strap');
      const found = record(discover(bus, { adapter: 'hci1' }));
      await scans(true, await mock.control('AddAdapter', 's', 'hci1'));
      expect([found.values, await callsAt(HCI0)]).to.eql([[], []]);
    });

    it('errors when BlueZ refuses to scan, and tries again when it is only not ready', async () => {
      const refuse = (name) => `raise dbus.exceptions.DBusException('no', name='org.bluez.Error.${name}')`;
      const code = `self.tries = getattr(self, 'tries', 0) + 1\nif self.tries == 1: ${refuse('NotReady')}\n${refuse('NotAuthorized')}`;
      await mock.at(HCI0).AddMethod(Adapter.name, 'StartDiscovery', '', '', code);
      expect((await record(discover(bus)).ended()).errorName).to.equal('org.bluez.Error.NotAuthorized');
      await filterBecomes({});
    });
  });

  describe('connecting', () => {
    it('resolves once the services are, then reads and writes, and disconnects on disposal', async () => {
      const path = await mock.addPeripheral(STRAP, 'Strap');
      await mock.addPeripheral(SCALE, 'Scale');
      const other = await connectDevice(bus, SCALE);
      const device = await connectDevice(bus, STRAP.toLowerCase());
      expect(await firstValueFrom(device.state)).to.include({ Alias: 'Strap', ServicesResolved: true });
      expect(device.characteristics.map(({ uuid }) => uuid.slice(4, 8))).to.eql(['2a37', '2a38', '2a39', '2a38']);
      const control = device.characteristic('2A39');
      await control.write(Buffer.from('reset'));
      await control.write([0x21], { offset: 5, type: 'command' });
      expect(String(await control.read({ offset: 2 }))).to.equal('set!');
      expect(hex(await device.characteristic(0x2a38, { service: 'FFF0' }).read())).to.equal('02');

      expect(() => device.characteristic('2a38')).to.throw(MarshalError, 'more than one');
      expect(() => device.characteristic('2a19')).to.throw(DBusError, 'has no characteristic 00002a19-');
      await rejection(control.write([1], { type: 'fast' }), MarshalError, "got 'fast'");
      await rejection(device.characteristic('2a37').write([1]), DBusError, 'not permitted');
      expect((await record(control.values).ended()).errorName).to.equal('org.bluez.Error.NotSupported');

      const values = record(device.characteristic('2a37').values);
      await device[Symbol.asyncDispose]();
      await other.close();
      expect([values.completed, await deviceAt(path).$properties.Connected.get()]).to.eql([true, false]);
      await rejection(control.read(), DBusError, 'has been closed');
      expect(await rulesOnBus(bus)).to.eql([]);
    });

    it('scans for a device that BlueZ does not know, and no longer', async () => {
      const connecting = connectDevice(bus, STRAP);
      await scans(true);
      await advertise(STRAP, 'Strap', '180d');
      expect((await connecting).characteristics).to.have.length(4);
      await scans(false);
      await rejection(connectDevice(bus, SCALE, { timeout: 1 }), CallTimeoutError, `${SCALE} was not found`);
    });

    it('disconnects when the last of those who share a device closes it', async () => {
      const path = await mock.addPeripheral(STRAP, 'Strap');
      const [first, ...rest] = await Promise.all([1, 2, 3].map(() => connectDevice(bus, STRAP)));
      await first.close();
      expect(await callsAt(path)).to.not.include('Disconnect');
      await Promise.all(rest.map((device) => device.close()));
      expect((await callsAt(path)).filter((name) => name === 'Disconnect')).to.have.length(1);
    });

    it('disconnects on an abort or a timeout, and rejects on a drop, while the services are unresolved', async () => {
      const proxy = deviceAt(await mock.addPeripheral(STRAP, 'Strap', { manner: 'stalls' }));
      const { Connected } = proxy.$properties;
      const abort = new AbortController();
      const aborted = rejection(connectDevice(bus, STRAP, { signal: abort.signal }), Error, 'enough');
      await becomes(Connected, true);
      abort.abort(new Error('enough'));
      await aborted;
      expect(await Connected.get()).to.equal(false);

      await rejection(connectDevice(bus, STRAP, { timeout: 300 }), CallTimeoutError, STRAP);
      expect(await Connected.get()).to.equal(false);

      const dropped = rejection(connectDevice(bus, STRAP), DBusError, 'has disconnected');
      await becomes(Connected, true);
      await proxy.Disconnect();
      await dropped;
      expect(await rulesOnBus(bus)).to.eql([]);
    });

    it('rejects with the cause when the device, the power or bluetoothd is lacking', async () => {
      await mock.addPeripheral(STRAP, 'Strap', { manner: 'unreachable' });
      await rejection(connectDevice(bus, STRAP), DBusError, 'le-connection-abort-by-local');
      await rejection(connectDevice(bus, STRAP, { adapter: 'hci3' }), DBusError, 'hci3 is absent or not powered');
      await mock.control('SetPowered', 'b', false);
      await rejection(connectDevice(bus, STRAP), DBusError, 'no Bluetooth adapter is powered');
      await mock.stop();
      expect((await rejection(connectDevice(bus, STRAP), DBusError)).errorName).to.match(/ServiceUnknown$/);
    });

    it('gives equal notifications and reads as values, and notifies until the last subscriber has left', async () => {
      await mock.addPeripheral(STRAP, 'Strap');
      const rate = (await connectDevice(bus, STRAP)).characteristic('2a37');
      const { $path, $properties } = rate.proxy;
      await rate.read();
      const values = record(rate.values, hex);
      await (await rate.values.open()).return();
      for (const beats of [72, 72]) await mock.control('Notify', 'oay', $path, [0, beats]);
      await rate.read();
      expect(await values.count(3)).to.eql(['0048', '0048', '003c']);
      values.stop();
      await becomes($properties.Notifying, false);
      expect((await callsAt($path)).filter((name) => /Notify/.test(name))).to.eql(['StartNotify', 'StopNotify']);
    });

    it('stops the notifications of a shared handle that is closed', async () => {
      await mock.addPeripheral(STRAP, 'Strap');
      const [handle] = await Promise.all([0, 1].map(() => daemon.connect({ shared: true })));
      const rate = (await connectDevice(handle, STRAP)).characteristic('2a37');
      await rate.values.open();
      await handle.close();
      expect((await callsAt(rate.proxy.$path)).filter((name) => /Notify/.test(name))).to.eql([
        'StartNotify',
        'StopNotify',
      ]);
    });

    it('errors the streams of a device that disconnects, is removed or loses bluetoothd', async () => {
      const endings = [
        (path) => deviceAt(path).Disconnect(),
        (path) => mock.control('Unplug', 'o', path),
        () => mock.stop(),
      ];
      for (const [index, end] of endings.entries()) {
        const address = [STRAP, SCALE, LAMP][index];
        const path = await mock.addPeripheral(address, 'Strap');
        const device = await connectDevice(bus, address);
        const rate = device.characteristic('2a37');
        const streams = [record(rate.values), record(device.state)];
        await becomes(rate.proxy.$properties.Notifying, true);
        await end(path);
        for (const stream of streams) expect((await stream.ended()).errorName).to.equal(NOT_CONNECTED);
        expect(record(rate.values).error.errorName).to.equal(NOT_CONNECTED);
        expect((await rejection(rate.read())).errorName).to.equal(NOT_CONNECTED);
        if (index === 0) await becomes(rate.proxy.$properties.Notifying, false);
        await device.close();
      }
      expect(await rulesOnBus(bus)).to.eql([]);
    });

    it('completes the streams of a device, and rejects a pending attempt, when the bus is closed', async () => {
      await mock.addPeripheral(STRAP, 'Strap');
      const path = await mock.addPeripheral(SCALE, 'Scale', { manner: 'stalls' });
      const device = await connectDevice(bus, STRAP);
      const streams = [record(device.state), record(device.characteristic('2a37').values)];
      const pending = rejection(connectDevice(bus, SCALE), ConnectionClosedError);
      await becomes(deviceAt(path).$properties.Connected, true);
      await bus.close();
      for (const stream of streams) expect(await stream.ended()).to.equal(undefined);
      await pending;
      await device.close();
    });
  });

  describe('has a mock that agrees with the documents', () => {
    suiteNeeds('BlueZ documents');

    it('in each method and property, and lacks no required property', async () => {
      const documented = await documentedInterfaces();
      await mock.addPeripheral(STRAP, 'Strap');
      await connectDevice(bus, STRAP);
      const seen = new Set();
      for (const [path, object] of await bus.getManagedObjects(TREE)) {
        const { interfaces } = await bus.introspect({ ...TREE, path });
        for (const [name, values] of Object.entries(object).filter(([each]) => each in documented)) {
          seen.add(name.slice('org.bluez.'.length));
          const { members, properties } = documented[name];
          const methods = interfaces.find((each) => each.name === name)?.methods ?? {};
          expect(members).to.include.members(
            membersOf({ methods, signals: {}, properties: {} }).map(withoutDictContents),
          );
          expect(properties.map(({ member, signature }) => `${member} ${signature}`)).to.include.members(
            Object.entries(values).map(([member, { signature }]) => `${member} ${withoutDictContents(signature)}`),
          );
          const lacking = properties.filter(({ member, optional }) => !optional && !(member in values));
          // bluetoothd leaves these out too.
          const excused = { 'org.bluez.Device1': ['WakeAllowed'], 'org.bluez.GattDescriptor1': ['Flags'] };
          expect(lacking.map(({ member }) => member)).to.eql(excused[name] ?? []);
        }
      }
      expect([...seen]).to.include.members([
        'Adapter1',
        'Device1',
        'GattService1',
        'GattCharacteristic1',
        'GattDescriptor1',
      ]);
    });
  });

  describe('has a mock that bluetoothctl', () => {
    suiteNeeds('bluetoothctl');

    it('scans, connects, reads and gets notifications from', async () => {
      const path = await mock.addPeripheral(STRAP, 'Strap');
      const env = bothBuses(daemon);
      expect(await run('bluetoothctl', ['devices'], { env })).to.include(`Device ${STRAP} Strap`);
      const { child, nextLine } = launch('bluetoothctl', [], { env });
      const shows = async (text) => {
        while (!(await nextLine()).includes(text));
      };
      const type = (command, answer) => (child.stdin.write(`${command}\n`), shows(answer));
      await shows('Agent registered');
      await type('scan on', 'Discovery started');
      await advertise(SCALE, 'Scale', '181d');
      await shows(`Device ${SCALE} Scale`);
      await type(`connect ${STRAP}`, 'ServicesResolved: yes');
      await type(`gatt.select-attribute ${path}/service0010/char0011\ngatt.read`, '00 3c');
      await type('gatt.notify on', 'Notify started');
      await mock.control('Notify', 'oay', `${path}/service0010/char0011`, [0, 72]);
      await shows('00 48');
      await type(`disconnect ${STRAP}`, 'Successful disconnected');
      expect(await callsAt(path)).to.eql(['Connect', 'Disconnect']);
    });
  });

  describe('has a mock that node-ble', () => {
    suiteNeeds('node-ble');

    it('scans, connects, reads, writes and gets notifications from', async () => {
      const script = readFileSync(join(ROOT, 'spec/rigs/node-ble.cjs'), 'utf8');
      const options = { cwd: join(ROOT, 'spec/peers'), env: bothBuses(daemon) };
      await driveNodeBle(mock, launch(process.execPath, ['--input-type=commonjs', '--eval', script], options));
    });
  });
});

describe('the BlueZ client, with a Connect that is slow', () => {
  /** A bluetoothd with one device, which leaves `Connect` to the test. */
  async function start(Connect) {
    const daemon = await startDaemon();
    const [service, bus] = await Promise.all([daemon.connect(), daemon.connect()]);
    const [up, disconnects] = [new BehaviorSubject(false), []];
    const part = (whole, methods, values) => {
      const properties = Object.fromEntries(Object.keys(values).map((key) => [key, whole.properties[key].type]));
      const declared = Object.fromEntries(Object.keys(methods).map((key) => [key, {}]));
      return [defineInterface(whole.name, { methods: declared, properties }), { methods, properties: values }];
    };
    const flags = { Paired: false, Trusted: false, Blocked: false, LegacyPairing: false };
    const names = { Address: STRAP, AddressType: 'public', Name: 'x', Alias: 'x', UUIDs: [] };
    const modes = { Powered: true, Discoverable: false, Pairable: false, Discovering: false };
    service.exportManager('/');
    service.export(
      HCI0,
      ...part(Adapter, {}, { ...names, ...modes, Class: 0, PairableTimeout: 0, DiscoverableTimeout: 0 }),
    );
    const methods = { Connect: () => Connect(up), Disconnect: () => void disconnects.push(true) };
    const values = { ...names, ...flags, Adapter: HCI0, Connected: up, ServicesResolved: up };
    service.export(`${HCI0}/dev`, ...part(Device, methods, values));
    await service.requestName('org.bluez');
    return { bus, disconnects };
  }

  it('cancels it on an abort', async () => {
    const abort = new AbortController();
    const { bus, disconnects } = await start(() => new Promise(() => abort.abort(new Error('enough'))));
    await rejection(connectDevice(bus, STRAP, { signal: abort.signal }), Error, 'enough');
    expect(disconnects).to.have.length(1);
  });

  it('joins the attempt of another program', async () => {
    const { bus, disconnects } = await start((up) => {
      setImmediate(() => up.next(true));
      throw new DBusError('org.bluez.Error.InProgress', 'In Progress');
    });
    expect(await firstValueFrom((await connectDevice(bus, STRAP)).state)).to.include({ Connected: true });
    expect(disconnects).to.eql([]);
  });
});

describe("the BlueZ client's input", () => {
  it('may have UUIDs that are short, or in either case', () => {
    const full = '0000180d-0000-1000-8000-00805f9b34fb';
    for (const uuid of ['180d', '180D', '0x180D', 0x180d, '0000180D', full.toUpperCase(), full.replaceAll('-', '')])
      expect(fullUuid(uuid)).to.equal(full);
    for (const bad of ['18d', 'heart', '', -1, 1.5, 2 ** 32, null])
      expect(() => fullUuid(bad)).to.throw(MarshalError, 'UUID');
  });

  it('is refused with the cause when it is wrong', async () => {
    const bus = await (await startDaemon()).connect();
    const wrong = { uuids: '180d', rssi: '-60', prefix: 1, adapter: 'eth0', transport: 'usb', duplicates: 1, name: '' };
    for (const [key, value] of Object.entries(wrong))
      expect(() => discover(bus, { [key]: value })).to.throw(MarshalError, key);
    await rejection(connectDevice(bus, 'Strap'), MarshalError, 'address: expected');
    await rejection(connectDevice(bus, STRAP, { timeout: 'soon' }), MarshalError, 'timeout');
    await rejection(connectDevice(bus, STRAP, { signal: AbortSignal.abort(new Error('early')) }), Error, 'early');
    await roundTrip(bus);
    expect(await rulesOnBus(bus)).to.eql([]);
  });
});

describe("the BlueZ client's peripheral", () => {
  let daemon, bus;
  beforeEach(async () => (bus = await (daemon = await startDaemon()).connect()));
  const serving = (characteristic) => ({ services: [{ uuid: '180d', characteristics: [characteristic] }] });

  it('says what is wrong with its input, and by how much data does not fit', async () => {
    for (const [options, message] of [
      [{ manufacturerData: { 1: Buffer.alloc(30) } }, 'takes 34 bytes, which is 3 more than the 31'],
      [
        { connectable: true, uuids: ['1'.repeat(32), '180d'], serviceData: new Map([[0xfeaa, [1, 2, 3]]]) },
        '1 more than',
      ],
      [{ name: 'é'.repeat(15) }, 'name takes 30 bytes, which is 1 more'],
      [{ manufacturerData: { 65536: [] } }, 'company identifier'],
      [{ serviceData: { feaa: [256] } }, 'serviceData[feaa]'],
    ])
      await rejection(bluez.advertise(bus, options), MarshalError, message);
    await rejection(bluez.servePeripheral(bus, { services: [] }), MarshalError, 'one or more services');
    await rejection(
      bluez.servePeripheral(bus, serving({ uuid: '2a37' })),
      MarshalError,
      'characteristics[0]: expected read',
    );
    await rejection(bluez.servePeripheral(bus, serving({ uuid: '2a37', notify: [] })), MarshalError, 'an Observable');
    expect(() => new bluez.AttError(0x7f)).to.throw(MarshalError, '0x80 to 0x9f');
  });

  it('asks for encryption by its flags, and lets only bluetoothd call its handlers', async () => {
    const [bluetoothd, stranger, registered] = [await daemon.connect(), await daemon.connect(), []];
    bluetoothd.exportManager('/');
    bluetoothd.export(HCI0, defineInterface(Adapter.name, { properties: { Powered: 'b' } }), {
      properties: { Powered: true },
    });
    record(bluetoothd.calls(HCI0), (call) => (registered.push(call.message.body[0]), call.reply()));
    await bluetoothd.requestName('org.bluez');
    recordWarnings(); // This adapter lacks most properties.
    await bluez.servePeripheral(bus, serving({ uuid: '2a37', read: () => [7], encrypted: true }));
    const root = { destination: bus.uniqueName, path: registered[0] };
    const [[path, { Flags }]] = await bluetoothd.getManagedObjects(root, bluez.GattCharacteristic);
    const read = (caller) => caller.proxy(bluez.GattCharacteristic, { ...root, path }).ReadValue({});
    expect([Flags, [...(await read(bluetoothd))]]).to.eql([['read', 'encrypt-read'], [7]]);
    await rejection(read(stranger), DBusError, 'only bluetoothd');
  });
});

describe("the BlueZ client's Advertisement", () => {
  it('is exported with only the properties that it is given, and its data as variants of bytes', async () => {
    const bus = await (await startDaemon()).connect();
    const properties = { Type: 'broadcast', ManufacturerData: new Map([[0xffff, Buffer.of(1, 2)]]) };
    bus.exportManager('/');
    bus.export('/ad', bluez.Advertisement, { methods: { Release() {} }, properties });
    const objects = await bus.getManagedObjects({ destination: bus.uniqueName, path: '/' });
    const sent = objects.get('/ad')[bluez.Advertisement.name];
    expect(Object.keys(sent)).to.eql(['Type', 'ManufacturerData']);
    expect(sent.ManufacturerData.signature).to.equal('a{qv}');
    expect(sent.ManufacturerData.value.get(0xffff).signature).to.equal('ay');
  });
});

describe("the BlueZ client's definitions", () => {
  suiteNeeds('BlueZ documents');

  it('have the documented members, require no others, and allow for what the documents call optional', async () => {
    const documented = await documentedInterfaces();
    expect(definitionsIn(bluez)).to.have.length(12);
    for (const definition of definitionsIn(bluez)) {
      const { members, properties } = documented[definition.name];
      const isNewer = (name) =>
        ['GetServiceRecords', 'Disconnected'].includes(name) ||
        (definition.properties[name]?.optional && !properties.some(({ member }) => member === name));
      const ours = membersOf(definition).filter((line) => !isNewer(memberName(line)));
      expect(ours.map(withoutDictContents), definition.name).to.eql(members);
      for (const { member } of properties.filter(({ optional }) => optional))
        expect(definition.properties[member].optional, member).to.equal(true);
    }
  });
});
