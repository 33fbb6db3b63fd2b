import { expect } from 'chai';
import { defineInterface, MarshalError, types } from '../../lib/index.js';
import { startDaemon } from '../rigs/daemon.js';
import { TEMPLATES } from '../rigs/mock.js';
import { record } from '../rigs/outcomes.js';
import { suiteNeeds } from '../rigs/programs.js';

const NM = 'org.freedesktop.NetworkManager';
const target = { destination: NM, path: '/org/freedesktop/NetworkManager' };

describe("python-dbusmock's NetworkManager", () => {
  suiteNeeds('dbusmock');
  let bus, control;
  beforeEach(async () => {
    const daemon = await startDaemon();
    const mock = await TEMPLATES.networkManager(daemon);
    control = (...args) => mock.control('org.freedesktop.DBus.Mock', ...args);
    bus = await daemon.connect();
  });

  it('is used through untyped proxies, after introspection', async () => {
    const device = await control('AddEthernetDevice', 'ssi', 'eth0', 'eth0', 100);
    const object = await bus.object(target);
    expect(object.children).to.include('Devices');
    const manager = object.interface(NM);
    expect([await manager.GetDevices(), await manager.$properties.NetworkingEnabled.get()]).to.eql([[device], true]);
    expect(() => object.interface('a.b')).to.throw(MarshalError, `has no interface "a.b"; it has`);
  });

  it('is used through typed proxies, with nested user types', async () => {
    const Text = types.custom('ay', { decode: String, encode: (text) => Buffer.from(text) });
    const Profile = types.dict('s', types.vardict({ id: 's', uuid: 's', type: 's', ssid: Text, mtu: 'u' }));
    const Manager = defineInterface(NM, { signals: { StateChanged: 'u' } });
    const Settings = defineInterface(`${NM}.Settings`, { methods: { AddConnection: { in: [Profile], out: 'o' } } });
    const Connection = defineInterface(`${NM}.Settings.Connection`, { methods: { GetSettings: { out: [Profile] } } });

    // The mock emits this from its main object.
    const states = record(bus.proxy(Manager, { ...target, path: '/org/freedesktop' }).$signals.StateChanged);
    const profile = {
      connection: { id: 'home', uuid: '1', type: '802-11-wireless' },
      '802-11-wireless': { ssid: 'café', mtu: 1400 },
    };
    const path = await bus.proxy(Settings, { ...target, path: `${target.path}/Settings` }).AddConnection(profile);
    expect(await bus.proxy(Connection, { ...target, path }).GetSettings()).to.eql(profile);
    await control('SetGlobalConnectionState', 'u', 20);
    expect(await states.count(1)).to.eql([20]);
  });
});
