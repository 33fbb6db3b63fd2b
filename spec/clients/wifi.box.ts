// vm: wifi
// All but the first two tests run only with SLOW_TESTS=true.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect } from 'chai';
import * as client from '../../lib/clients/networkmanager/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { system } from '../rigs/in-box.js';
import { AS_NOBODY } from '../rigs/installed-service.js';
import { firstProgramOf } from '../rigs/manual.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { launch, manageChild, ROOT, run } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const { activate, connectWifi, devices, NetworkManagerError, updateProfile, wifiNetworks } = client;
const DEADLINE = 90_000;
const LATIN1 = Buffer.from('café', 'latin1');
const VM = { ssid: 'vm', password: 'password' };

const guest = (...words) => run('guest', words, { timeout: DEADLINE });
const nmcli = (words) => guest('nmcli', ...words.split(' '));
const lines = (text) => text.split('\n').filter(Boolean);
/** Each Wi-Fi profile, as its name and the device on which it is active. */
const saved = async () =>
  lines(await nmcli('-g TYPE,NAME,DEVICE connection'))
    .filter((line) => line.startsWith('802-11-wireless:'))
    .map((line) => line.replace(/^.*?:/, ''))
    .sort();
const setting = (name, keys) => nmcli(`--show-secrets -g ${keys} connection show ${name}`).then(lines);
const files = () => guest('sh', '-c', 'cat /etc/NetworkManager/system-connections/* 2>/dev/null; true');
const latest = async (log, test) => (await log.until((all) => all.length > 0 && test(all.at(-1)), DEADLINE)).at(-1);
const named = (list, name) => list?.find(({ ssid }) => ssid === name);

async function failure(promise, reason) {
  const error = await rejection(promise, NetworkManagerError);
  expect(error.reason, error.message).to.equal(reason);
  return error;
}

/** Connects to the guest's bus through a process there that is not root. */
async function connectAsNobody() {
  const copy = `$bus = IO::Socket::UNIX->new("/run/dbus/system_bus_socket"); $| = 1;
    if (fork) { print $bus $_ while sysread STDIN, $_, 65536; shutdown $bus, 2 } else { print while sysread $bus, $_, 65536 }`;
  const path = join(tempFolder(), 'bus');
  const server = createServer((socket) => {
    const bridge = manageChild(spawn('guest', ['setpriv', ...AS_NOBODY, 'perl', '-MIO::Socket::UNIX', '-e', copy]));
    socket.on('error', () => {}).pipe(bridge.child.stdin.on('error', () => {}));
    bridge.child.stdout.pipe(socket);
  });
  await once(server.listen(path), 'listening');
  afterTest(() => void server.close());
  return connectTo(`unix:path=${path}`);
}

describe('Wi-Fi, on the real NetworkManager and wpa_supplicant,', function () {
  this.timeout(240_000);
  const slowIt = process.env.SLOW_TESTS === 'true' ? it : () => {};
  let bus, warnings;
  beforeEach(async () => {
    bus = await system();
    warnings = recordWarnings();
  });
  afterEach(async () => {
    const other = await system();
    for (const { path, wifi } of (await record(client.profiles(other)).count(1, DEADLINE))[0])
      if (wifi) await other.proxy(client.SettingsConnection, { path }).Delete();
    await other.close();
  });

  const wlan0 = () => record(devices(bus), (list) => list.find(({ Interface }) => Interface === 'wlan0'));
  const reaches = (state) => latest(wlan0(), ({ State }) => State === state);

  it('lists each network once, and joins one twice with one profile', async () => {
    const log = record(wifiNetworks(bus));
    const list = await latest(log, (now) => now.length === 9);
    expect(list.map(({ ssid, security }) => `${ssid} ${security}`)).to.have.members([
      'vm wpa2',
      'mixed wpa2',
      'mixed open',
      'owe owe',
      'eap enterprise',
      'wpa3 wpa3',
      'open open',
      'no-dhcp open',
      'caf\ufffd open',
    ]);
    expect(named(list, 'caf\ufffd').ssidBytes).to.eql(LATIN1);
    const strengths = list.map(({ strength }) => strength);
    expect(strengths).to.eql(strengths.toSorted((a, b) => b - a));
    expect(list.at(-1).strength).to.be.within(1, named(list, 'vm').strength - 1);
    expect(list.filter(({ saved, active }) => saved || active)).to.eql([]);

    const [first, second] = await Promise.all([connectWifi(bus, VM), connectWifi(bus, VM)]);
    expect(await nmcli('-g GENERAL.STATE,IP4.ADDRESS device show wlan0')).to.match(/^100 .*\n192\.0\.2\./);
    expect([second, await saved()]).to.eql([first, ['vm:wlan0']]);
    expect(await files()).to.include('psk=password');
    await latest(log, (now) => named(now, 'vm').active && named(now, 'vm').saved);
    log.stop();
    await roundTrip(bus);
    expect([await rulesOnBus(bus), warnings.values]).to.eql([[], []]);
  });

  it("runs the manual's first program", async () => {
    const source = firstProgramOf('docs/clients/networkmanager.md')
      .replace('Home', VM.ssid)
      .replace('correct horse', VM.password);
    const printed = await run(process.execPath, ['--input-type=module', '--eval', source], {
      cwd: ROOT,
      timeout: DEADLINE,
    });
    expect([printed, await saved()]).to.eql(['connected to vm', ['vm:wlan0']]);
  });

  slowIt(
    'keeps a saved password and its connection after a wrong one, and replaces it with one that works',
    async () => {
      const { uuid } = await connectWifi(bus, VM);
      await nmcli('connection modify vm ipv4.method manual ipv4.addresses 192.0.2.200/24 autoconnect no');
      const before = await files();
      const error = await failure(connectWifi(bus, { ssid: 'vm', password: 'not the one' }), 'wrong-password');
      expect(inspect(error)).to.include('no-secrets').and.not.include('not the one');
      await reaches('activated');
      expect([await saved(), await files()]).to.eql([['vm:wlan0'], before]);

      await updateProfile(bus, 'vm', { wifi: { password: 'out of date' } });
      await failure(activate(bus, 'vm'), 'wrong-password');
      expect((await connectWifi(bus, VM)).uuid).to.equal(uuid);
      expect([await saved(), await setting('vm', '802-11-wireless-security.psk')]).to.eql([['vm:wlan0'], ['password']]);
      expect(await nmcli('-g IP4.ADDRESS device show wlan0')).to.equal('192.0.2.200/24');

      // The saved password outlasts other changes, and is used when none is given.
      await updateProfile(bus, 'vm', { ipv4: { addresses: ['192.0.2.201/24'] } });
      const { ActiveConnection } = await reaches('activated');
      await connectWifi(bus, { ssid: 'vm' });
      expect(await reaches('activated')).to.include({ ActiveConnection });
      await nmcli('connection down vm');
      await connectWifi(bus, { ssid: 'vm' });
      expect(await nmcli('-g IP4.ADDRESS device show wlan0')).to.equal('192.0.2.201/24');
      expect(warnings.values).to.eql([]);
    },
  );

  slowIt('joins open, OWE, WPA3, mixed and hidden networks, and one whose name is not UTF-8', async () => {
    await connectWifi(bus, { ssid: 'wpa3', password: 'short' });
    await connectWifi(bus, { ssid: 'mixed', password: 'password' });
    const hidden = await connectWifi(bus, { ssid: 'hidden', password: 'password', hidden: true });
    expect([hidden.wifi.hidden, await setting('hidden', '802-11-wireless.hidden')]).to.eql([true, ['yes']]);
    expect((await connectWifi(bus, { ssid: LATIN1 })).wifi).to.deep.include({ ssidBytes: LATIN1, hidden: false });
    await connectWifi(bus, { ssid: 'owe' });
    await connectWifi(bus, { ssid: 'open' });
    expect(await saved())
      .to.have.length(6)
      .and.include('open:wlan0');
    expect(lines(await files()).filter((line) => line.startsWith('key-mgmt'))).to.have.members(
      ['sae', 'wpa-psk', 'wpa-psk', 'owe'].map((value) => `key-mgmt=${value}`),
    );
  });

  slowIt('refuses what cannot work before anything changes', async () => {
    await reaches('disconnected');
    const changes = record(bus.signals({ sender: client.NetworkManager.at.destination, member: 'NewConnection' }));
    for (const password of ['', 'seven77', 'x'.repeat(64), 'é'.repeat(32)]) {
      const error = await failure(connectWifi(bus, { ssid: 'vm', password }), 'invalid-password');
      if (password) expect(inspect(error)).not.to.include(password);
    }
    await failure(connectWifi(bus, { ssid: 'open', password: 'password' }), 'invalid-password');
    await failure(connectWifi(bus, { ssid: 'vm' }), 'password-required');
    await failure(connectWifi(bus, { ssid: 'eap', password: 'password' }), 'unsupported-security');
    for (const device of ['lo', 'wlan3', 'wlan9']) await failure(connectWifi(bus, { ...VM, device }), 'no-device');
    await failure(connectWifi(bus, { ssid: 'elsewhere' }), 'not-found');

    const nobody = await connectAsNobody();
    await failure(connectWifi(nobody, VM), 'no-permission');
    const list = record(wifiNetworks(nobody));
    expect((await warnings.count(1, DEADLINE))[0].message).to.include('wifi.scan');
    await latest(list, (now) => named(now, 'vm'));
    expect(changes.values).to.eql([]);
  });

  slowIt('keeps a profile on WPA3 where WPA2 is offered too, and its password after a wrong one', async () => {
    await nmcli(
      'connection add type wifi con-name mixed ssid mixed autoconnect no wifi-sec.key-mgmt sae wifi-sec.psk old',
    );
    await connectWifi(bus, { ssid: 'mixed', password: 'password' });
    // The keys that wpa_supplicant has cached from the right password must not let this one pass.
    await failure(connectWifi(bus, { ssid: 'mixed', password: 'wrong' }), 'wrong-password');
    await reaches('activated');
    expect([await saved(), warnings.values]).to.eql([['mixed:wlan0'], []]);
    expect(lines(await files())).to.include.members(['key-mgmt=sae', 'psk=password']);
  });

  slowIt('does not blame the password of a WPA3 network that is out of range', async () => {
    await nmcli('connection add type wifi con-name far ssid far autoconnect no wifi-sec.key-mgmt sae wifi-sec.psk a');
    await failure(activate(bus, 'far', { device: 'wlan0' }), 'not-found');
  });

  slowIt('leaves no profile without an address', async () => {
    await failure(connectWifi(bus, { ssid: 'no-dhcp' }), 'no-address');
    expect([await saved(), await files(), warnings.values]).to.eql([[], '', []]);
  });

  slowIt('undoes an attempt that is aborted or whose bus closes, but yields to another request', async () => {
    await connectWifi(bus, { ssid: 'open' });
    await updateProfile(bus, 'open', { autoconnect: false });
    const isBack = () => waitFor('the old connection', async () => `${await saved()}` === 'open:wlan0', DEADLINE);

    // This abort comes before the reply that names the new profile.
    const controller = new AbortController();
    record(bus.signals({ member: 'NewConnection' }), () => controller.abort(new RangeError('enough')));
    await rejection(connectWifi(bus, { ssid: 'no-dhcp', signal: controller.signal }), RangeError);
    expect(await bus.proxy(client.Settings).ListConnections()).to.have.length(2); // The other one is for `lo`.
    await isBack();
    await reaches('activated');

    const closing = await system();
    const closed = rejection(connectWifi(closing, { ssid: 'no-dhcp' }));
    await reaches('ip-config');
    await closing.close();
    await closed;
    await isBack();
    await reaches('activated');

    const replaced = failure(connectWifi(bus, { ssid: 'no-dhcp' }), 'interrupted');
    await reaches('ip-config');
    await nmcli('device disconnect wlan0');
    await replaced;
    expect([await saved(), warnings.values]).to.eql([['open:'], []]);
    await nmcli('device set wlan0 autoconnect yes');
  });

  slowIt('leaves a hotspot to join a network, and returns to the hotspot if that fails', async () => {
    await nmcli(
      'connection add type wifi con-name setup ssid setup mode ap autoconnect no ip4 198.51.100.1/24 ipv6.method disabled',
    );
    await activate(bus, 'setup');
    expect(named((await record(wifiNetworks(bus)).count(1))[0], 'setup')).to.equal(undefined);
    await failure(connectWifi(bus, { ssid: 'vm', password: 'not the one' }), 'wrong-password');
    await reaches('activated');
    expect(await saved()).to.eql(['setup:wlan0']);
    expect((await connectWifi(bus, VM)).wifi.hidden).to.equal(false);
    expect(await saved()).to.eql(['setup:', 'vm:wlan0']);
  });

  slowIt('says that the radio is off, and joins as soon as it is on, on the device that is asked for', async () => {
    await nmcli('radio wifi off');
    afterTest(() => nmcli('radio wifi on'));
    await failure(connectWifi(bus, VM), 'radio-off');
    await nmcli('connection add type wifi con-name open ssid open autoconnect no');
    await failure(activate(bus, 'open'), 'radio-off');
    await latest(record(wifiNetworks(bus)), (now) => now.length === 0);
    await nmcli('device set wlan3 managed yes');
    afterTest(() => nmcli('device set wlan3 managed no'));
    await bus.proxy(client.NetworkManager).$properties.WirelessEnabled.set(true);
    expect(await connectWifi(bus, { ...VM, device: 'wlan3' })).to.include({ device: 'wlan3' });
    await connectWifi(bus, VM);
    expect(await saved()).to.eql(['open:', 'vm:wlan3']);
  });

  slowIt('runs the example', async () => {
    const example = (...args) =>
      launch(process.execPath, ['--import=tsx/esm', 'examples/wifi.ts', ...args], { cwd: ROOT });
    const joining = example('vm');
    joining.child.stdin.write('password\n');
    expect(await joining.exited).to.eql([0, null]);
    expect(await saved()).to.eql(['vm:wlan0']);
    const printed = await run(process.execPath, ['--import=tsx/esm', 'examples/wifi.ts'], { cwd: ROOT });
    expect(printed).to.match(/^\* vm: \d+%, wpa2$/m);
  });
});
