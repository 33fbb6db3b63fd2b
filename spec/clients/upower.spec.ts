import { expect } from 'chai';
import { battery, devices, UPower } from '../../lib/clients/upower/index.js';
import { ConnectionClosedError, DBusError, defineInterface } from '../../lib/index.js';
import { connectTo, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { TEMPLATES } from '../rigs/mock.js';
import { record, recordWarnings } from '../rigs/outcomes.js';

const { destination, path } = UPower.at;
const Daemon = defineInterface(UPower.name, { methods: { EnumerateDevices: { out: 'ao' } }, signals: UPower.signals });
const Source = defineInterface(`${UPower.name}.Device`, { properties: { Model: 's' } });

const pathOf = (name) => `${path}/devices/${name}`;
const modelsIn = (list) => list?.map(({ Model }) => Model).sort();

describe('UPower', () => {
  let daemon, bus;
  // Without the address's guid, which a restart changes.
  const connect = (options?) => connectTo(`unix:path=${daemon.socket}`, options);
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await connect();
    recordWarnings(); // These devices lack most properties.
  });

  /** A daemon with an object for each of `names`, whose list is what `enumerate` makes it. */
  async function fake(names, enumerate: (emit) => Promise<string[]> = async () => names) {
    const service = await connect();
    for (const name of names) service.export(pathOf(name), Source, { properties: { Model: name } });
    const emit = (signal, name) => exported.emit(signal, pathOf(name));
    const methods = { EnumerateDevices: async () => (await enumerate(emit)).map(pathOf) };
    const exported = service.export(path, Daemon, { methods });
    await service.requestName(destination);
    return service;
  }

  describe('on python-dbusmock', () => {
    it('sees devices come and go, and keeps no rule for one that went', async () => {
      const mock = await TEMPLATES.upower(daemon);
      const control = (...args) => mock.control('org.freedesktop.DBus.Mock', ...args);
      const log = record(devices(bus), modelsIn);
      await log.count(1);
      const rules = await rulesOnBus(bus);
      const mouse = await control('AddDischargingBattery', 'ssdx', 'mouse', 'Mouse', 30, 1200);
      await log.count(2);
      await control('RemoveDevice', 'o', mouse);
      expect(await log.count(3)).to.eql([[], ['Mouse'], []]);
      expect(await rulesOnBus(bus)).to.have.members(rules);
    });
  });

  it('heeds signals that come ahead of the list, and passes over a device that is gone and the display device', async () => {
    await fake(['kept', 'early', 'removed', 'DisplayDevice'], async (emit) => {
      await emit('DeviceAdded', 'early');
      await emit('DeviceAdded', 'DisplayDevice');
      await emit('DeviceRemoved', 'removed');
      return ['kept', 'removed', 'gone'];
    });
    expect(await record(devices(bus), modelsIn).count(1)).to.eql([['early', 'kept']]);
  });

  it('is undefined when the daemon dies before it answers', async () => {
    let onAsked;
    const asked = new Promise((resolve) => (onAsked = resolve));
    const service = await fake([], () => new Promise(onAsked));
    const log = record(devices(bus), modelsIn);
    await asked;
    await service.close();
    await log.count(1);
    await fake(['next']);
    expect(await log.count(2)).to.eql([undefined, ['next']]);
  });

  it('is undefined until a daemon that has its name has its objects too', async () => {
    const service = await connect();
    await service.requestName(destination);
    const log = record(devices(bus));
    await log.count(1);
    service.export(path, Daemon, { methods: { EnumerateDevices: () => [] } });
    expect(await log.count(2)).to.eql([undefined, []]);
  });

  it('errors when access is denied', async () => {
    await fake([], () => Promise.reject(new DBusError('org.freedesktop.DBus.Error.AccessDenied', 'not for you')));
    expect((await record(devices(bus)).ended()).message).to.include('not for you');
  });

  it('goes on after a reconnection, and errors without one', async () => {
    await fake(['before']);
    const [lasting, lost] = [record(devices(await connect({ reconnect: true })), modelsIn), record(battery(bus))];
    await Promise.all([lasting.count(1), lost.count(1)]);
    await daemon.kill();
    expect(await lost.ended()).to.be.instanceOf(ConnectionClosedError);
    await daemon.restart();
    await fake(['after']);
    expect(await lasting.count(3)).to.eql([['before'], undefined, ['after']]);
  });
});
