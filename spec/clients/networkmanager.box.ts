// box: networkmanager
import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import * as client from '../../lib/clients/networkmanager/index.js';
import { parseIntrospection } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectDebian12Members } from '../rigs/definitions.js';
import { stopService, system } from '../rigs/in-box.js';
import { record, recordWarnings } from '../rigs/outcomes.js';
import { run } from '../rigs/programs.js';

const { activeConnections, connectivity, devices, IP4Config, NetworkManager, Settings, SettingsConnection } = client;
const NAME = NetworkManager.at.destination;

const nmcli = (words) => run('nmcli', words.split(' '));
const ip = (words) => run('ip', words.split(' '));
const namesIn = (list) => list?.map(({ Interface }) => Interface).sort();
const veth0 = (list) => list?.find(({ Interface }) => Interface === 'veth0');
const wired = (list) => list?.find(({ Id }) => Id === 'wired');
const latest = async (log, test) => (await log.until((values) => values.length > 0 && test(values.at(-1)))).at(-1);

describe('NetworkManager, on the real daemon,', () => {
  let bus;
  const followAll = () => [connectivity, devices, activeConnections].map((stream) => record(stream(bus)));
  beforeEach(async () => {
    bus = await system();
    await run('nm-online', ['--wait-for-startup']);
    await nmcli('connection up wired');
  });

  it('is defined as the daemon has it, and Wi-Fi as its XML does', async () => {
    const tree = await bus.getManagedObjects({ destination: NAME, path: '/org/freedesktop' });
    const notLive = [];
    for (const definition of definitionsIn(client)) {
      const [path] = [...tree].find(([, object]) => definition.name in object) ?? [];
      const { interfaces } = await (path
        ? bus.introspect({ destination: NAME, path })
        : parseIntrospection(readFileSync(`/usr/share/dbus-1/interfaces/${definition.name}.xml`)));
      if (!path) notLive.push(definition);
      expectDebian12Members(definition, interfaces);
    }
    expect(definitionsIn(client)).to.have.length(10);
    expect(notLive).to.have.members([client.AccessPoint, client.WirelessDevice]);
  });

  it('gives names for states, and paths that lead to the other interfaces', async () => {
    const warnings = recordWarnings();
    const [[reach], [list], [active]] = await Promise.all(followAll().map((log) => log.count(1)));
    expect([reach, namesIn(list)]).to.eql(['full', ['lo', 'veth0', 'veth1']]);
    expect(veth0(list)).to.include({ State: 'activated', DeviceType: 'veth', ActiveConnection: wired(active).path });
    expect([...veth0(list).InterfaceFlags]).to.include('carrier');
    expect(wired(active)).to.deep.include({ State: 'activated', Devices: [veth0(list).path] });
    const { AddressData } = await bus.proxy(IP4Config, { path: veth0(list).Ip4Config }).$getAll();
    expect(AddressData).to.eql([{ address: '192.0.2.1', prefix: 24 }]);
    const profile = bus.proxy(SettingsConnection, { path: wired(active).Connection });
    expect((await profile.GetSettings()).connection.id.value).to.equal('wired');
    expect(await bus.proxy(Settings).ListConnections()).to.include(profile.$path);
    expect(await bus.proxy(NetworkManager).state()).to.equal('connected-global');
    expect(warnings.values).to.eql([]);
  });

  it('follows a connection down and up, and changes no value that it gave', async () => {
    const [reach, list, active] = followAll();
    const copies = [list, active].map(() => []);
    const logs = [devices, activeConnections].map((stream, index) =>
      record(stream(bus), (value) => (copies[index].push(structuredClone(value)), value)),
    );
    await Promise.all([reach, list, active, ...logs].map((log) => log.count(1)));
    await nmcli('connection down wired');
    await latest(reach, (now) => now === 'none');
    await latest(active, (now) => !wired(now));
    const down = veth0(await latest(list, (now) => veth0(now).State === 'disconnected'));
    expect(down.StateReason).to.eql({ state: 'disconnected', reason: 'user-requested' });
    await nmcli('connection up wired');
    await latest(reach, (now) => now === 'full');
    await latest(active, (now) => wired(now)?.State === 'activated');
    expect(active.values.map((now) => wired(now)?.State))
      .to.include('activating')
      .and.not.include('deactivated');
    expect(logs.map(({ values }) => values)).to.eql(copies);
  });

  it('sees links come and go', async () => {
    const log = record(devices(bus), namesIn);
    await log.count(1);
    await ip('link add left type veth peer name right');
    expect(await latest(log, (names) => names.length === 5)).to.eql(['left', 'lo', 'right', 'veth0', 'veth1']);
    await ip('link delete left');
    expect(await latest(log, (names) => names.length === 3)).to.eql(['lo', 'veth0', 'veth1']);
  });

  it('leaves out a device that exists only in a profile', async () => {
    await nmcli('connection add type bridge ifname later con-name later autoconnect no');
    afterTest(() => nmcli('connection delete later'));
    expect(await bus.proxy(NetworkManager).GetAllDevices()).to.have.length(4);
    expect(await record(devices(bus), namesIn).count(1)).to.eql([['lo', 'veth0', 'veth1']]);
  });

  it('is undefined when the daemon has left or is absent, and whole again after a restart', async () => {
    const early = followAll();
    await Promise.all(early.map((log) => log.count(1)));
    const start = await stopService(bus, NAME);
    const late = followAll();
    await Promise.all([...early, ...late].map((log) => latest(log, (now) => now === undefined)));
    await start();
    for (const [reach, list, active] of [early, late]) {
      await latest(reach, (now) => now === 'full');
      await latest(list, (now) => veth0(now)?.State === 'activated');
      await latest(active, (now) => wired(now)?.State === 'activated');
      expect([...new Set(list.values.map((now) => now?.length))]).to.have.members([3, undefined]);
    }
  });

  it('leaves no rule, and completes when the bus is closed', async () => {
    for (const log of followAll()) await log.count(1).then(log.stop);
    expect(await rulesOnBus(bus)).to.eql([]);
    const logs = followAll();
    await Promise.all(logs.map((log) => log.count(1)));
    await bus.close();
    for (const log of logs) {
      expect(await log.ended()).to.equal(undefined);
      expect(log.values.at(-1)).not.to.be.empty;
    }
  });
});
