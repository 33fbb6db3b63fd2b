// box: x11
// Debian 12's portal has no Registry, so these tests run Debian 13's.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { from } from 'rxjs';
import { colorScheme, NetworkMonitor, registerApp } from '../../lib/clients/portal/index.js';
import { DBusError, MarshalError } from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { ownerOf, session } from '../rigs/in-box.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { launch, ROOT } from '../rigs/programs.js';

const PORTAL = 'org.freedesktop.portal.Desktop';
const ID = 'org.example.Notes';
const USR = join(ROOT, 'node_modules/.cache/portal-1.20/usr');

describe('registerApp', () => {
  let bus;
  beforeEach(async () => {
    bus = await session();
    await ownerOf(bus, PORTAL, (owner) => owner === undefined);
  });

  /** Starts a portal without backends. */
  async function start(...command) {
    const portal = launch('env', [`XDG_DESKTOP_PORTAL_DIR=${tempFolder()}`, ...command]);
    await ownerOf(bus, PORTAL);
    return portal;
  }

  function startNewer() {
    const folder = join(process.env.HOME, '.local/share/applications');
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, `${ID}.desktop`), '[Desktop Entry]\nType=Application\nName=Notes\nExec=true\n');
    const libraries = join(
      USR,
      'lib',
      readdirSync(join(USR, 'lib')).find((name) => name.includes('-linux-')),
    );
    const loader = join(
      libraries,
      readdirSync(libraries).find((name) => name.startsWith('ld-linux')),
    );
    return start(loader, '--library-path', libraries, join(USR, 'libexec/xdg-desktop-portal'));
  }

  it('registers once with each portal, before the calls that wait for that portal', async () => {
    const warnings = recordWarnings();
    const portal = await startNewer();
    const monitor = await bus.monitor(["member='Register'", "member='ReadOne'"]).open();
    const calls = record(from(monitor), ({ message }) => message);
    expect(await Promise.all([registerApp(bus, ID), registerApp(bus, ID)])).to.eql([true, true]);
    await record(colorScheme(bus)).count(1);
    await portal.kill();
    await ownerOf(bus, PORTAL, (owner) => owner === undefined);
    await startNewer();
    const members = () =>
      calls.values.map(({ member }) => member).filter((member) => ['Register', 'ReadOne'].includes(member));
    await calls.until(() => members().length >= 4);
    expect([members(), warnings.values]).to.eql([['Register', 'ReadOne', 'Register', 'ReadOne'], []]);
    await rejection(registerApp(bus, 'org.example.Other'), MarshalError, ID);
  });

  it('rejects if the portal has been used first', async () => {
    await startNewer();
    await bus.proxy(NetworkMonitor).GetAvailable();
    await rejection(registerApp(bus, ID), DBusError, 'already');
  });

  it('resolves with false on an older portal', async () => {
    await start('/usr/libexec/xdg-desktop-portal');
    expect(await registerApp(bus, ID)).to.equal(false);
    await rejection(registerApp(bus, 'notes'), MarshalError, 'application ID');
  });
});
