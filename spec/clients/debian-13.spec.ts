// Compares the clients' definitions with Debian 13's packages. Each client's own tests compare them with Debian 12.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import * as avahi from '../../lib/clients/avahi/index.js';
import * as bluez from '../../lib/clients/bluez/index.js';
import * as login from '../../lib/clients/login/index.js';
import * as networkmanager from '../../lib/clients/networkmanager/index.js';
import * as polkit from '../../lib/clients/polkit/index.js';
import * as portal from '../../lib/clients/portal/index.js';
import * as systemd from '../../lib/clients/systemd/index.js';
import * as tray from '../../lib/clients/tray/index.js';
import * as upower from '../../lib/clients/upower/index.js';
import { parseIntrospection } from '../../lib/index.js';
import { readManualPage, withoutDictContents } from '../rigs/bluez-documents.js';
import { definitionsIn, expectSameEmits, expectSameMembers, membersOf } from '../rigs/definitions.js';
import { ROOT, skipped } from '../rigs/programs.js';

/** Where `.ci/install test` unpacks the packages. */
const USR = join(ROOT, 'node_modules/.cache/debian-13-interfaces/usr');
const INTERFACES = join(USR, 'share/dbus-1/interfaces');

/** Parses the interface files whose names start with `prefix`. */
async function readInterfaces(prefix) {
  const files = readdirSync(INTERFACES).filter((file) => file.startsWith(prefix));
  const nodes = await Promise.all(files.map((file) => parseIntrospection(readFileSync(join(INTERFACES, file)))));
  return nodes.flatMap(({ interfaces }) => interfaces);
}

/** Parses the introspection XML that is compiled into the program or library `name`. */
async function readEmbedded(name) {
  const file = readdirSync(join(USR, 'lib'), { recursive: true }).find((path) => path.endsWith(`/${name}`));
  const [xml] = /<node[ >].*?<\/node>/s.exec(readFileSync(join(USR, 'lib', file), 'latin1'));
  return (await parseIntrospection(xml)).interfaces;
}

/** Returns the C enum `name` as pairs of a constant and its value. */
function readEnum(header, name) {
  const text = readFileSync(join(USR, 'include', header), 'utf8').replace(/\/\*.*?\*\//gs, '');
  const [, body] = new RegExp(`\\{([^{}]*)\\} ${name};`).exec(text);
  let value = -1;
  return Array.from(body.matchAll(/^\s*(\w+)(?:\s*=\s*(\w+))?/gm), ([, constant, given]) => {
    value = given === undefined ? value + 1 : Number(given);
    return [constant, value];
  });
}

describe("the clients' definitions, compared with Debian 13,", () => {
  before(function () {
    if (existsSync(USR)) return;
    if (process.env.CI === 'true') throw new Error('a counterpart is missing: run "bash .ci/install test"');
    this.test.parent.eachTest((test) => skipped.set(test, ["Debian 13's interface files"]));
    this.skip();
  });

  for (const [service, client, prefix, emits] of [
    ['systemd', systemd, 'org.freedesktop.systemd1.', {}],
    // Debian 12's logind does not announce changes of these two properties.
    ['logind', login, 'org.freedesktop.login1.', { ScheduledShutdown: false, LidClosed: false }],
  ]) {
    it(`have the members of ${service}, and announce the same changes`, async () => {
      const real = await readInterfaces(prefix);
      for (const definition of definitionsIn(client)) {
        expectSameMembers(definition, real);
        expectSameEmits(definition, real, emits);
      }
    });
  }

  for (const [service, definitions, read] of [
    ['UPower', definitionsIn(upower), () => readInterfaces('org.freedesktop.UPower.')],
    ['Avahi', definitionsIn(avahi), () => readInterfaces('org.freedesktop.Avahi.')],
    ['polkit', definitionsIn(polkit), () => readEmbedded('polkitd')],
    ["KDE's tray", [tray.StatusNotifierItem, tray.StatusNotifierWatcher], () => readInterfaces('kf6_')],
    ['libdbusmenu', [tray.DBusMenu], () => readEmbedded('libdbusmenu-glib.so.4')],
    [
      'the portals, of which Device was removed',
      definitionsIn(portal).filter((definition) => definition !== portal.Device),
      () => readInterfaces('org.freedesktop.portal.'),
    ],
  ]) {
    it(`have the members of ${service}`, async () => {
      const real = await read();
      expect(definitions).to.not.be.empty;
      for (const definition of definitions) expectSameMembers(definition, real);
    });
  }

  it('have the members of NetworkManager', async () => {
    const { Settings, SettingsConnection } = networkmanager;
    const real = await readInterfaces('org.freedesktop.NetworkManager.');
    // The interface files list VersionId under Settings, but the daemon serves it on each connection.
    const differences = {
      [Settings.name]: { onlyTheirs: ['VersionId'] },
      [SettingsConnection.name]: { onlyOurs: ['VersionId'] },
    };
    for (const definition of definitionsIn(networkmanager))
      expectSameMembers(definition, real, differences[definition.name]);
    expect(membersOf(SettingsConnection)).to.include('property VersionId t read');
  });

  it("have the members of BlueZ's manual pages, and allow for what those call optional", () => {
    // Disconnected is newer than Debian 13. The pages list Handle twice: read-only for clients, writable for servers.
    const isCompared = (line) => !['signal Disconnected(ss)', 'property Handle q read'].includes(line);
    for (const definition of definitionsIn(bluez)) {
      const { members, properties } = readManualPage(join(USR, `share/man/man5/${definition.name.slice(0, -1)}.5.gz`));
      const ours = membersOf(definition).map(withoutDictContents);
      expect(ours.filter(isCompared), definition.name).to.eql(members.filter(isCompared));
      for (const { member } of properties.filter(({ optional }) => optional))
        expect(definition.properties[member].optional, member).to.equal(true);
    }
  });

  const { AccessPoint, Device, NetworkManager, WirelessDevice } = networkmanager;
  const NM_HEADER = 'libnm/nm-dbus-interface.h';
  const UP_HEADER = 'libupower-glib/up-types.h';
  for (const [header, name, { type }] of [
    [NM_HEADER, 'NMState', NetworkManager.properties.State],
    [NM_HEADER, 'NMCheckpointCreateFlags', NetworkManager.methods.CheckpointCreate.in[2]],
    [NM_HEADER, 'NMDeviceType', Device.properties.DeviceType],
    [NM_HEADER, 'NMDeviceState', Device.properties.State],
    [NM_HEADER, 'NMDeviceStateReason', Device.signals.StateChanged.args[2]],
    [NM_HEADER, 'NMDeviceWifiCapabilities', WirelessDevice.properties.WirelessCapabilities],
    [NM_HEADER, 'NM80211ApSecurityFlags', AccessPoint.properties.RsnFlags],
    [UP_HEADER, 'UpDeviceKind', upower.Device.properties.Type],
    [UP_HEADER, 'UpDeviceState', upower.Device.properties.State],
    [UP_HEADER, 'UpDeviceTechnology', upower.Device.properties.Technology],
  ]) {
    it(`name each value of ${name} after its constant`, () => {
      const ourSpellings = { NM_DEVICE_TYPE_BT: 'BLUETOOTH', UP_DEVICE_KIND_OTHER_AUDIO: 'AUDIO_DEVICE' };
      const constants = readEnum(header, name).filter(([constant]) => !/_(UNUSED\d|LAST)$/.test(constant));
      expect(constants).to.not.be.empty;
      for (const [constant, value] of constants) {
        const decoded = type.decode(value);
        for (const ours of decoded instanceof Set ? decoded : [decoded]) {
          const ending = String(ours).toUpperCase().replaceAll('-', '_');
          expect(ourSpellings[constant] ?? constant).to.match(new RegExp(`(^|_)${ending}$`));
        }
      }
    });
  }
});
