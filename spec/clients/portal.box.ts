// box: portal
import { mkdirSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import * as portal from '../../lib/clients/portal/index.js';
import {
  ConnectionClosedError,
  DBusError,
  defineInterface,
  MarshalError,
  parseIntrospection,
} from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectDebian12Members } from '../rigs/definitions.js';
import { session, stopService } from '../rigs/in-box.js';
import { record, rejection } from '../rigs/outcomes.js';
import { interfaceFiles, suiteNeeds, run } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const DESKTOP = 'org.freedesktop.portal.Desktop';
const BACKEND = 'org.freedesktop.impl.portal.desktop.gtk';

const windowOf = (title) => run('xdotool', ['search', '--onlyvisible', '--name', `^${title}$`]).catch(() => '');
const shown = (title) => waitFor(`the window ${title}`, () => windowOf(title));
const gone = (title) => waitFor(`the window ${title} to close`, async () => !(await windowOf(title)));

/** Types into a dialog, and presses a key until the dialog closes. GTK ignores the key for a moment after typing. */
async function answer(title, key, ...typing) {
  await run('xdotool', ['windowfocus', '--sync', await shown(title), ...typing]);
  // The pause keeps a second press from reaching a dialog that is already closing.
  while (await windowOf(title)) await run('xdotool', ['key', key, 'sleep', '0.2']);
}

const gsettings = (...args) => run('gsettings', [args[0], 'org.gnome.desktop.interface', ...args.slice(1)]);

const isExported = async (bus, path) => (await bus.introspect({ destination: DESKTOP, path })).interfaces.length > 0;
const unexported = (bus, path) => waitFor(`the portal to remove ${path}`, async () => !(await isExported(bus, path)));

describe('the real portal', () => {
  let bus;
  beforeEach(async () => (bus = await session()));

  describe('definitions', () => {
    suiteNeeds('interface files');

    it("are those of Debian's interface files", async () => {
      const files = interfaceFiles().filter((file) => file.includes('/org.freedesktop.portal.'));
      const parsed = await Promise.all(files.map((file) => parseIntrospection(readFileSync(file))));
      const real = parsed.flatMap(({ interfaces }) => interfaces);
      const ours = definitionsIn(portal);
      expect(ours.map(({ name }) => name)).to.have.members(real.map(({ name }) => name));
      const newer = ['ReadOne', 'SchemeSupported', 'GetHostPaths', 'ConnectToEIS'];
      for (const definition of ours) expectDebian12Members(definition, real, newer);
    });
  });

  describe('a file dialog', () => {
    it('gives the file that was typed, and leaves no rule', async () => {
      const file = join(tempFolder(), 'a b.txt');
      writeFileSync(file, '');
      const filters = [{ name: 'Text', patterns: ['*.txt'], mimeTypes: ['text/plain'] }];
      const chosen = portal.openFile(bus, { title: 'Pick', filters, acceptLabel: 'Take', multiple: true });
      await answer('Pick', 'Return', 'key', 'ctrl+l', 'type', file);
      expect(await chosen).to.eql([pathToFileURL(file).href]);
      expect(await rulesOnBus(bus)).to.eql([]);
    });

    it('saves under the suggested folder and name', async () => {
      const folder = tempFolder();
      const chosen = portal.saveFile(bus, { title: 'Keep', folder, name: 'notes.md' });
      await answer('Keep', 'Return');
      expect(await chosen).to.equal(`file://${folder}/notes.md`);
    });

    for (const key of ['Escape', 'alt+c']) {
      it(`gives undefined when it is cancelled with ${key}`, async () => {
        const chosen = portal.openFile(bus, { title: 'Never' });
        await answer('Never', key);
        expect(await chosen).to.equal(undefined);
      });
    }

    it('is closed by an abort', async () => {
      const abort = new AbortController();
      const failure = rejection(portal.openFile(bus, { title: 'Aborted', signal: abort.signal }));
      await shown('Aborted');
      abort.abort();
      expect(await failure).to.equal(abort.signal.reason);
      await gone('Aborted');
    });

    it('is closed by an abort that comes before the backend has built it', async () => {
      const abort = new AbortController();
      let handle;
      const call = (chooser, handle_token) => {
        handle = chooser.OpenFile('', 'Early', { handle_token });
        abort.abort();
        return handle;
      };
      await rejection(portal.request(bus, portal.FileChooser, call, { signal: abort.signal }));
      await unexported(bus, await handle);
      await gone('Early');
    });

    it('rejects when the bus is closed, and its window goes', async () => {
      const failure = rejection(portal.openFile(bus, { title: 'Left' }), ConnectionClosedError);
      await shown('Left');
      await bus.close();
      await Promise.all([failure, gone('Left')]);
    });
  });

  describe('openUri', () => {
    /** Installs an application for a MIME type, and gives the function that waits for what it was started with. */
    function installHandler(type) {
      const [folder, output] = [join(process.env.HOME, '.local/share/applications'), join(tempFolder(), 'opened')];
      mkdirSync(folder, { recursive: true });
      writeFileSync(output, '');
      writeFileSync(`${output}.sh`, `printf %s "$1" >${output}`);
      const entry = `[Desktop Entry]\nType=Application\nName=Handler\nExec=sh ${output}.sh %u\nMimeType=${type};\n`;
      writeFileSync(join(folder, 'handler.desktop'), entry);
      writeFileSync(join(folder, 'mimeinfo.cache'), `[MIME Cache]\n${type}=handler.desktop;\n`);
      writeFileSync(join(folder, 'mimeapps.list'), `[Default Applications]\n${type}=handler.desktop\n`);
      return () => waitFor('the application to start', () => readFileSync(output, 'utf8'));
    }
    const restart = async () => (await stopService(bus, DESKTOP))();

    it('starts the application for a link', async () => {
      const opened = installHandler('x-scheme-handler/mailto');
      await restart();
      expect(await portal.openUri(bus, 'mailto:someone@example.org')).to.equal(true);
      expect(await opened()).to.equal('mailto:someone@example.org');
    });

    it('passes a file as a descriptor, and closes that', async () => {
      const opened = installHandler('text/plain');
      const file = join(tempFolder(), 'letter.txt');
      writeFileSync(file, 'Dear reader');
      await restart();
      await rejection(portal.openUri(bus, pathToFileURL(file)), MarshalError, 'unixFds: true');
      expect(await portal.openUri(await session({ unixFds: true }), pathToFileURL(file))).to.equal(true);
      expect(await opened()).to.include(file);
      const targets = readdirSync('/proc/self/fd').flatMap((name) => {
        try {
          return readlinkSync(`/proc/self/fd/${name}`);
        } catch {
          return [];
        }
      });
      expect(targets).not.to.include(file);
    });
  });

  describe('a session', () => {
    const monitor = () => portal.session(bus, portal.Inhibit, (inhibit, tokens) => inhibit.CreateMonitor('', tokens));

    it('lasts until it is disposed', async () => {
      const held = await monitor();
      expect(await isExported(bus, held.path)).to.equal(true);
      await held[Symbol.asyncDispose]();
      await unexported(bus, held.path);
      expect([await held.closed, await rulesOnBus(bus)]).to.eql(['disposed', []]);
    });

    it('can be one that the method returns without a request', async () => {
      await run('gsettings', ['set', 'org.gnome.system.location', 'enabled', 'true']);
      await (
        await stopService(bus, DESKTOP)
      )();
      const held = await portal.session(bus, portal.Location, (location, tokens) => location.CreateSession(tokens));
      expect(await isExported(bus, held.path)).to.equal(true);
      await held.close();
      await unexported(bus, held.path);
    });

    it('is lost with the portal', async () => {
      const held = await monitor();
      await stopService(bus, DESKTOP);
      expect(await held.closed).to.equal('lost');
      await held.close();
    });
  });

  describe('inhibit', () => {
    const ScreenSaver = defineInterface('org.freedesktop.ScreenSaver', {
      methods: { Inhibit: { in: 'ss', out: 'u' }, UnInhibit: { in: 'u' } },
    });

    it('reaches the screen saver until disposal, also after a restart', async () => {
      const saver = await session();
      const received = new Subject();
      const calls = record(received);
      const methods = {
        Inhibit(_, why) {
          received.next(why);
          return calls.values.length;
        },
        UnInhibit: (cookie) => received.next(cookie),
      };
      saver.export('/org/freedesktop/ScreenSaver', ScreenSaver, { methods });
      await saver.requestName(ScreenSaver.name);

      const held = await portal.inhibit(bus, { what: 'idle', why: 'A film' });
      await calls.count(1);
      await (
        await stopService(bus, DESKTOP)
      )();
      expect(await calls.count(2)).to.eql(['A film', 'A film']);
      // The backend has to have read its cookie before it can hand that back.
      await saver.call({ destination: BACKEND, path: '/', interface: 'org.freedesktop.DBus.Peer', member: 'Ping' });
      await bus.proxy(portal.Settings).ReadAll([]);
      await held[Symbol.asyncDispose]();
      await calls.until((values) => values.includes(2));
    });

    it('rejects for what the desktop cannot hold off', async () => {
      await rejection(portal.inhibit(bus, { what: ['logout'] }), DBusError, 'would not inhibit logout');
    });
  });

  describe('settings', () => {
    it('follow gsettings, also across a restart', async () => {
      afterTest(() => gsettings('reset', 'color-scheme'));
      const schemes = record(portal.colorScheme(bus));
      await schemes.count(1);
      await gsettings('set', 'color-scheme', 'prefer-dark');
      await schemes.count(2);
      const start = await stopService(bus, DESKTOP);
      await gsettings('set', 'color-scheme', 'prefer-light');
      await start();
      expect(await schemes.count(3)).to.eql(['no-preference', 'dark', 'light']);
      await bus.close();
      expect([await schemes.ended(), schemes.completed]).to.eql([undefined, true]);
    });

    it('are plain values, or undefined', async () => {
      const [known, unknown] = ['cursor-size', 'none'].map((key) =>
        record(portal.setting(bus, 'org.gnome.desktop.interface', key)),
      );
      await known.count(1);
      await gsettings('set', 'cursor-size', '48');
      expect([await known.count(2), await unknown.count(1)]).to.eql([[24, 48], [undefined]]);
      [known, unknown].forEach(({ stop }) => stop());
      await roundTrip(bus);
      expect(await rulesOnBus(bus)).to.eql([]);
    });
  });

  it('drops the dialog, session and inhibition of a shared handle that is closed', async () => {
    const [handle, keeper] = [await session({ shared: true }), await session({ shared: true })];
    const responses = record(keeper.signals({ member: 'Response' }), ({ path }) => path);
    const saver = defineInterface('org.freedesktop.ScreenSaver', {
      methods: { Inhibit: { in: 'ss', out: 'u' }, UnInhibit: { in: 'u' } },
    });
    bus.export('/org/freedesktop/ScreenSaver', saver, { methods: { Inhibit: () => 1, UnInhibit() {} } });
    await bus.requestName(saver.name);
    await portal.inhibit(handle, { what: 'idle' });
    const held = await portal.session(handle, portal.Inhibit, (inhibit, tokens) => inhibit.CreateMonitor('', tokens));
    const failure = rejection(portal.openFile(handle, { title: 'Shared' }), ConnectionClosedError);
    await shown('Shared');
    const paths = [responses.values[0], held.path];
    expect(await Promise.all(paths.map((path) => isExported(keeper, path)))).to.eql([true, true]);
    await handle.close();
    await Promise.all([failure, gone('Shared'), ...paths.map((path) => unexported(keeper, path))]);
    expect(await held.closed).to.equal('lost');
  });

  it('names an interface that it lacks', async () => {
    const creating = portal.session(bus, portal.ScreenCast, (cast, tokens) => cast.CreateSession(tokens));
    await rejection(creating, DBusError, 'the portal org.freedesktop.portal.ScreenCast is not available');
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('rejects a dialog when it dies, is named while it is away, and works when it is back', async () => {
    const failure = rejection(portal.openFile(bus, { title: 'Orphan' }), DBusError, 'has left the bus');
    await shown('Orphan');
    const start = await stopService(bus, DESKTOP);
    await failure;
    await answer('Orphan', 'Escape');
    await rejection(portal.openFile(bus), DBusError, 'the portal org.freedesktop.portal.FileChooser is not available');
    await start();
    const chosen = portal.saveFile(bus, { title: 'Again', folder: '/run/box', name: 'x' });
    await answer('Again', 'Return');
    expect(await chosen).to.equal('file:///run/box/x');
  });

  it('ends a request when its backend dies', async () => {
    const response = portal.request(bus, portal.FileChooser, (chooser, handle_token) =>
      chooser.OpenFile('', 'Crash', { handle_token }),
    );
    await shown('Crash');
    await stopService(bus, BACKEND);
    expect((await response).status).to.equal('ended');
  });
});
