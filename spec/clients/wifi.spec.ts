// What the emulated machine cannot show: bad input, kinds of security that it lacks, and a refused scan.
import { inspect } from 'node:util';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import * as client from '../../lib/clients/networkmanager/index.js';
import { securityOf } from '../../lib/clients/networkmanager/wifi-security.js';
import { DBusError, defineInterface, MarshalError } from '../../lib/index.js';
import { startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';

const { connectWifi, updateProfile, wifiNetworks } = client;
const { destination, path } = client.NetworkManager.at;

describe('Wi-Fi', () => {
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
  });

  it('names the security of each kind of access point', () => {
    for (const [security, flags, wpa, rsn] of [
      ['open', [], [], []],
      ['open', [], [], ['key-mgmt-owe-tm']],
      ['owe', ['privacy'], [], ['key-mgmt-owe']],
      ['wep', ['privacy'], [], []],
      ['wpa', ['privacy'], ['key-mgmt-psk'], []],
      ['wpa2', ['privacy'], ['key-mgmt-psk'], ['key-mgmt-psk', 'key-mgmt-sae']],
      ['wpa3', ['privacy'], [], ['key-mgmt-sae']],
      ['enterprise', ['privacy'], ['key-mgmt-802-1x'], []],
      ['enterprise', ['privacy'], [], ['key-mgmt-eap-suite-b-192']],
    ]) {
      const point = { Flags: new Set(flags), WpaFlags: new Set(wpa), RsnFlags: new Set(rsn) };
      expect(securityOf(point as never)).to.equal(security);
    }
  });

  it('refuses a bad name or password without NetworkManager, and does not show the password', async () => {
    for (const ssid of [undefined, '', 'é'.repeat(17), Buffer.alloc(33), new Uint16Array(2), 7])
      await rejection(connectWifi(bus, { ssid } as never), MarshalError, 'connectWifi.ssid');
    for (const password of [12345678, '12345678\0', ['12345678']] as never[]) {
      for (const job of [
        () => connectWifi(bus, { ssid: 'a', password }),
        () => updateProfile(bus, 'a', { wifi: { password } }),
        () => updateProfile(bus, 'a', { wifi: password }),
      ])
        expect(inspect(await rejection(job(), MarshalError))).not.to.include('12345678');
    }
  });

  it('refuses a bad change to a profile, and names its place', async () => {
    for (const [changes, message] of [
      [{ ipv4: { address: [] } }, 'unknown key "address"'],
      [{ ipv4: { addresses: ['192.0.2.1'] } }, 'ipv4.addresses[0]: expected an IPv4 address with a prefix length'],
      [{ ipv4: { addresses: ['192.0.2.1/24', '192.0.2.1/33'] } }, 'ipv4.addresses[1]'],
      [{ ipv6: { addresses: ['192.0.2.1/24'] } }, 'ipv6.addresses[0]'],
      [{ ipv4: { dns: ['dns.example'] } }, 'ipv4.dns[0]'],
      [{ ipv4: { gateway: '' } }, 'ipv4.gateway'],
      [{ ipv4: { method: 'dhcp' } }, 'ipv4.method'],
      [{ ipv4: { routes: [{ nextHop: '192.0.2.1' }] } }, 'ipv4.routes[0].destination'],
      [{ priority: 1000 }, 'priority'],
    ] as [never, string][])
      await rejection(updateProfile(bus, 'a', changes), MarshalError, message);
    await rejection(updateProfile(bus, undefined, {}), MarshalError, 'a profile, or its UUID or name');
  });

  it('keeps asking for scans that are refused as too soon, until the subscriber leaves', async function () {
    this.timeout(90_000);
    recordWarnings(); // This device lacks most properties.
    const [service, requests, errors] = [await daemon.connect(), new Subject(), []];
    const Manager = defineInterface(client.NetworkManager.name, { methods: { GetPermissions: { out: 'a{ss}' } } });
    const Device = defineInterface(client.Device.name, { properties: { State: 'u' } });
    const Wireless = defineInterface(client.WirelessDevice.name, {
      methods: { RequestScan: { in: 'a{sv}' } },
      properties: { AccessPoints: 'ao' },
    });
    function RequestScan(_options, { sender }) {
      requests.next(sender);
      throw new DBusError(
        `${client.Device.name}.NotAllowed`,
        'Scanning not allowed immediately following previous scan',
      );
    }
    service.exportManager('/org/freedesktop');
    service.export(path, Manager, { methods: { GetPermissions: () => ({}) } });
    service.export(`${path}/Devices/1`, Device, { properties: { State: 30 } });
    service.export(`${path}/Devices/1`, Wireless, { methods: { RequestScan }, properties: { AccessPoints: [] } });
    await service.requestName(destination);

    const [scans, leaving] = [record(requests), await daemon.connect()];
    const left = record(wifiNetworks(leaving));
    await scans.count(1);
    left.stop();
    // The second request of the subscriber that came later shows that the time for the other's has passed.
    const log = record(wifiNetworks(bus, { onError: (error) => errors.push(error) }));
    expect(await scans.count(3, 60_000)).to.eql([leaving.uniqueName, bus.uniqueName, bus.uniqueName]);
    expect([log.values, log.error, errors]).to.eql([[[]], undefined, []]);
  });
});
