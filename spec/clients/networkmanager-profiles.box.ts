// box: polkit networkmanager
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import * as client from '../../lib/clients/networkmanager/index.js';
import { CallTimeoutError, DBusError, MarshalError } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { rulesOnBus } from '../rigs/daemon.js';
import { stopService, system } from '../rigs/in-box.js';
import { AS_NOBODY, NODE, PROJECT, shareProject } from '../rigs/installed-service.js';
import { record, rejection } from '../rigs/outcomes.js';
import { run } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const { activate, activeConnections, connectWifi, NetworkManagerError, profiles, updateProfile } = client;
const NAME = client.NetworkManager.at.destination;
const ETHERNET = 'type ethernet ifname veth0 ipv6.method disabled';

const nmcli = (...words) => run('nmcli', [...words[0].split(' '), ...words.slice(1)]);
const setting = (name, keys) => nmcli(`--show-secrets --escape no -g ${keys} connection show ${name}`);
const latest = async (log, test) => (await log.until((values) => values.length > 0 && test(values.at(-1)))).at(-1);
const named = (list, wanted) => list?.find(({ name }) => name === wanted);

/** The lines of a profile's file, with its secrets. */
async function fileOf(name) {
  const rows = (await nmcli('-g NAME,FILENAME connection')).split('\n').map((row) => row.split(':'));
  const lines = readFileSync(rows.find(([each]) => each === name)[1], 'utf8').split('\n');
  return lines.filter((line) => !line.startsWith('timestamp='));
}

async function add(name, words, ...more) {
  const [uuid] = /[\da-f-]{36}/.exec(await nmcli(`connection add con-name ${name} autoconnect no ${words}`, ...more));
  afterTest(() => nmcli(`connection delete ${uuid}`).catch(() => {}));
  return uuid;
}

async function failure(promise, reason, message?) {
  expect(await rejection(promise, NetworkManagerError, message)).to.include({ reason });
}

describe("NetworkManager's profiles, on the real daemon,", () => {
  let bus;
  beforeEach(async () => {
    bus = await system();
    await run('nm-online', ['--wait-for-startup']);
  });

  const isActivating = (name) =>
    latest(record(activeConnections(bus)), (list) =>
      list.some(({ Id, State }) => Id === name && State === 'activating'),
    );

  it('are listed as plain values, through changes and a restart', async () => {
    const log = record(profiles(bus));
    const [first] = await log.count(1);
    expect(named(first, 'wired')).to.deep.include({
      uuid: await setting('wired', 'connection.uuid'),
      type: '802-3-ethernet',
      device: 'veth0',
      autoconnect: true,
      priority: 0,
      wifi: undefined,
      ipv4: {
        method: 'manual',
        addresses: ['192.0.2.1/24'],
        gateway: '192.0.2.254',
        dns: [],
        dnsSearch: [],
        routes: [],
      },
    });
    await add('air', 'type wifi ssid Café wifi.hidden yes');
    const { wifi } = named(await latest(log, (list) => named(list, 'air')), 'air');
    expect(wifi).to.eql({ ssid: 'Café', ssidBytes: Buffer.from('Café'), hidden: true, mode: 'infrastructure' });
    await nmcli('connection modify air ipv6.dns fd00::53');
    await latest(log, (list) => named(list, 'air').ipv6.dns[0] === 'fd00::53');
    const start = await stopService(bus, NAME);
    await latest(log, (list) => list === undefined);
    await start();
    await latest(log, (list) => named(list, 'air'));
    await nmcli('connection delete air');
    await latest(log, (list) => named(list, 'wired') && !named(list, 'air'));
    log.stop();
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('take a static address, routes and name servers in place of others, and apply them when activated', async () => {
    await add('fixed', `${ETHERNET} ip4 192.0.2.7/24 gw4 192.0.2.254 ipv4.dns 192.0.2.53 ipv4.routes 10.1.0.0/16`);
    await activate(bus, 'fixed');
    const ipv4 = {
      method: 'manual',
      addresses: ['198.51.100.5/24', '198.51.100.6/25'],
      gateway: '198.51.100.1',
      dns: ['198.51.100.53'],
      dnsSearch: ['example.org'],
      routes: [{ destination: '10.2.0.0/16', nextHop: '198.51.100.2', metric: 7 }],
    } as const;
    const ipv6 = { ...ipv4, addresses: ['fd00::5/64'], gateway: 'fd00::1', dns: ['fd00::53'], routes: [] };
    const changed = await updateProfile(bus, 'fixed', { ipv4, ipv6 });
    expect(changed).to.deep.include({ ipv4, ipv6 });
    expect((await setting('fixed', 'ipv4.addresses,ipv4.dns,ipv4.routes,ipv6.addresses')).split('\n')).to.eql([
      '198.51.100.5/24, 198.51.100.6/25',
      '198.51.100.53',
      '10.2.0.0/16 198.51.100.2 7',
      'fd00::5/64',
    ]);
    expect(await run('ip', ['address', 'show', 'veth0'])).to.include('192.0.2.7/24');
    await activate(bus, changed);
    expect(await run('ip', ['route', 'show', 'dev', 'veth0']))
      .to.include('10.2.0.0/16 via 198.51.100.2')
      .and.not.include('192.0.2.');

    await updateProfile(bus, changed, { ipv4: { method: 'auto', addresses: [], gateway: null, dns: [], routes: [] } });
    expect(await setting('fixed', 'ipv4.method,ipv4.addresses,ipv4.gateway,ipv4.dns,ipv4.routes')).to.equal('auto');
  });

  const KEY = 'yAnz5TF+lXXJte14tji3zlMNq+hd2rYUIgJBgB3fBmk=';
  for (const [kind, secret, words, ...more] of [
    ['Wi-Fi', 'psk=swordfish', 'type wifi ssid a wifi-sec.key-mgmt wpa-psk wifi-sec.psk swordfish'],
    ['802.1X', 'password=swordfish', `${ETHERNET} 802-1x.eap md5 802-1x.identity me 802-1x.password swordfish`],
    ['WireGuard', `private-key=${KEY}`, `type wireguard ifname wg0 wireguard.private-key ${KEY}`],
    ['VPN', 'password=swordfish', 'type vpn vpn-type openvpn vpn.data remote=a vpn.secrets password=swordfish'],
    ['routes', 'route1_options=table=7', `${ETHERNET} ip4 192.0.2.7/24 ipv4.routes`, '10.1.0.0/16 192.0.2.9 table=7'],
    ['a port', 'master=br0', 'type ethernet master br0 slave-type bridge'],
  ]) {
    it(`change in nothing but what is given, with ${kind}`, async () => {
      await add('kept', words, ...more);
      const before = await fileOf('kept');
      expect(before).to.include(secret);
      await updateProfile(bus, 'kept', { priority: 5, name: undefined });
      expect(await fileOf('kept')).to.have.members([...before, 'autoconnect-priority=5']);
    });
  }

  it('keep the other attributes of a route that stays, and both of two changes at once', async () => {
    const uuid = await add('kept', `${ETHERNET} ipv4.routes`, '10.1.0.0/16 192.0.2.9 table=7');
    const { routes } = named((await record(profiles(bus)).count(1))[0], 'kept').ipv4;
    await Promise.all([
      updateProfile(bus, uuid, { ipv4: { routes: [...routes, { destination: '10.2.0.0/16' }] } }),
      updateProfile(bus, uuid, { name: 'renamed', device: null }),
    ]);
    expect(await setting('renamed', 'connection.interface-name,ipv4.routes')).to.equal(
      '\n10.1.0.0/16 192.0.2.9 table=7, 10.2.0.0/16',
    );
  });

  it('take a new password, and stay in memory if they were there', async () => {
    await add('air', 'save no type wifi ssid a wifi-sec.key-mgmt wpa-psk wifi-sec.psk-flags 1');
    await failure(updateProfile(bus, 'air', { wifi: { password: 'short' } }), 'invalid-password');
    await updateProfile(bus, 'air', { wifi: { password: 'swordfish' } });
    expect(await fileOf('air')).to.include('psk=swordfish');
    expect(await nmcli('-g NAME,FILENAME connection')).to.match(/^air:\/run\//m);
  });

  it('stay as they were after a change that does not fit', async () => {
    await add('port', 'type ethernet master br0 slave-type bridge');
    const before = await fileOf('wired');
    await rejection(updateProfile(bus, 'port', { ipv4: { method: 'auto' } }), MarshalError, 'has no ipv4 settings');
    await rejection(updateProfile(bus, 'wired', { wifi: { password: 'swordfish' } }), MarshalError, 'not for a Wi-Fi');
    await rejection(updateProfile(bus, 'wired', { name: 'b', ipv4: { addresses: [] } }), DBusError, 'ipv4.gateway');
    expect(await fileOf('wired')).to.eql(before);
  });

  it('are found by UUID if a name is not unique', async () => {
    const uuids = [await add('twin', `${ETHERNET} ip4 192.0.2.7/24`), await add('twin', ETHERNET)];
    await failure(activate(bus, 'twin'), 'no-profile', uuids[1]);
    await failure(updateProfile(bus, 'nothing', {}), 'no-profile', '"nothing"');
    await activate(bus, uuids[0], { device: 'veth0' });
    expect(await nmcli('-g UUID connection show --active')).to.include(uuids[0]);
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('say why they cannot be activated', async () => {
    await add('dhcp', `${ETHERNET} ipv4.dhcp-timeout 1`);
    await add('absent', 'type ethernet ifname eth9');
    await failure(activate(bus, 'dhcp'), 'no-address', 'ip-config-unavailable');
    await failure(activate(bus, 'absent'), 'no-device');
    await failure(activate(bus, 'wired', { device: 'eth9' }), 'no-device', 'eth9');
    await failure(activate(bus, 'wired', { device: 'lo' }), 'no-device', 'lo');
    await failure(connectWifi(bus, { ssid: 'a' }), 'no-device', 'there is no Wi-Fi device');
    expect(await record(client.wifiNetworks(bus)).count(1)).to.eql([[]]);
  });

  it('go on activating after a timeout, and are interrupted by another request or the end of the daemon', async () => {
    await add('dhcp', ETHERNET);
    const replaced = failure(activate(bus, 'dhcp'), 'interrupted', 'new-activation');
    await isActivating('dhcp');
    await nmcli('connection up wired');
    await replaced;
    await rejection(activate(bus, 'dhcp', { timeout: 2000 }), CallTimeoutError);
    await isActivating('dhcp');
    await nmcli('connection up wired');
    const lost = failure(activate(bus, 'dhcp'), 'interrupted', 'stopped');
    await isActivating('dhcp');
    await stopService(bus, NAME);
    await lost;
  });

  it('let polkit ask for a password only with interactiveAuth', async () => {
    await shareProject();
    const source = `import { systemBus } from 'dbus-rx';
      import { activate, updateProfile } from 'dbus-rx/networkmanager';
      const bus = await systemBus();
      for (const options of [{}, { interactiveAuth: true }])
        for (const job of [() => activate(bus, 'wired', options), () => updateProfile(bus, 'wired', {}, options)])
          console.log(await job().then(() => 'done', (error) => [error.reason, /interactiveAuth/.test(error.message), 'cause' in error].join()));
      await bus.close();`;
    const asNobody = async () =>
      (await run('setpriv', [...AS_NOBODY, NODE, '--input-type=module', '--eval', source], { cwd: PROJECT })).split(
        '\n',
      );
    const rules = '/etc/polkit-1/rules.d/00-networkmanager.rules';
    mkdirSync('/etc/polkit-1/rules.d', { recursive: true });
    afterTest(() => rmSync(rules));
    async function answer(result, word) {
      writeFileSync(rules, `polkit.addRule(function () { return polkit.Result.${result}; });`);
      const permissions = () => run('setpriv', [...AS_NOBODY, 'nmcli', '-g', 'VALUE', 'general', 'permissions']);
      await waitFor('polkit to read the rule', async () =>
        (await permissions()).split('\n').every((each) => each === word),
      );
    }
    // Only with the option does the call reach NetworkManager, whose refusal is the cause. No agent is there to ask.
    await answer('AUTH_ADMIN', 'auth');
    const [early, late] = ['no-permission,true,false', 'no-permission,false,true'];
    expect(await asNobody()).to.eql([early, early, late, late]);
    await answer('YES', 'yes');
    expect(await asNobody()).to.eql(['done', 'done', 'done', 'done']);
  });
});
