// box: keyring
import { execSync, spawn } from 'node:child_process';
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { expect } from 'chai';
import * as client from '../../lib/clients/secrets/index.js';
import { CallTimeoutError, DBusError } from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo } from '../rigs/daemon.js';
import { ownerOf, session, stopService } from '../rigs/in-box.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, need, run } from '../rigs/programs.js';
import { startRelay } from '../rigs/relay.js';
import { waitFor } from '../rigs/wait.js';
import * as suite from './secrets-suite.js';

const { findCredentials, getPassword, KeyringLockedError, PromptDismissedError, Service, setPassword } = client;
const { addDuplicate, answered, callsDuring, GENERIC, lock, NAME, pathsOf, toolLookup } = suite;

const dialog = suite.dialogOf('--class', 'gcr-prompter');

async function stop(bus) {
  process.kill(await bus.daemon.GetConnectionUnixProcessID(NAME), 'SIGKILL');
  await ownerOf(bus, NAME, (owner) => owner === undefined);
}

async function start(bus, { isLocked = false } = {}) {
  const command = `printf box | gnome-keyring-daemon --foreground --components=secrets ${isLocked ? '' : '--unlock'}`;
  spawn('sh', ['-c', command], { detached: true, stdio: 'ignore' }).unref();
  await ownerOf(bus, NAME);
}

const restart = (bus, options?) => stop(bus).then(() => start(bus, options));

describe('gnome-keyring', () => {
  suite.describeSecretService({ dialog, restart, extraMembers: ['ChangeLock', 'LockService', 'Type'] });

  describe('in particular', () => {
    let bus, service;
    beforeEach(async () => {
      bus = await session();
      service = suite.newService();
      await setPassword(bus, service, 'a', 'old');
    });

    it('gets two calls for a password that is not there', async () => {
      expect(await callsDuring(() => getPassword(bus, service, 'b'))).to.eql(['SearchItems', 'SearchItems']);
    });

    it('finds items in a keyring that it has never unlocked, and knows which are not there', async () => {
      const accounts = ['', '007', '42', 'a', 'ü'];
      for (const account of accounts) await setPassword(bus, service, account, 'word');
      await restart(bus, { isLocked: true });
      for (const account of accounts)
        await rejection(getPassword(bus, service, account, { prompt: false }), KeyringLockedError);
      expect(await getPassword(bus, service, 'b', { prompt: false })).to.equal(undefined);
      const found = await answered(findCredentials(bus, service), dialog.accept);
      expect(found).to.eql(accounts.map((account) => ({ account, password: 'word' })));
    });

    it('keeps the old password when it cannot write its file', async () => {
      const folder = `${process.env.HOME}/.local/share/keyrings`;
      await run('mount', ['--bind', '-o', 'ro', folder, folder]);
      afterTest(() => run('umount', [folder]));
      await rejection(setPassword(bus, service, 'a', 'new'), DBusError);
      expect(await getPassword(bus, service, 'a')).to.equal('old');
    });

    it('has a password updated in the keyring that holds it, and prefers the default keyring', async () => {
      const other = `${Service.at.path}/collection/session`;
      for (const account of ['a', 'b']) await addDuplicate(bus, { service, account, ...GENERIC }, 'elsewhere', other);
      expect((await findCredentials(bus, service)).map(({ password }) => password)).to.eql(['old', 'elsewhere']);
      for (const account of ['a', 'b']) await setPassword(bus, service, account, 'new');
      expect((await pathsOf(bus, { service })).map((path) => path.split('/').at(-2))).to.have.members([
        'login',
        'session',
      ]);
      expect(await getPassword(bus, service, 'b')).to.equal('new');
    });

    it('gets a default keyring, once, if it has none', async () => {
      const secrets = bus.proxy(Service);
      const before = await secrets.$properties.Collections.get();
      const folder = `${process.env.HOME}/.local/share/keyrings`;
      await stop(bus);
      await run('mount', ['-t', 'tmpfs', 'tmpfs', folder]);
      afterTest(() =>
        stop(bus)
          .then(() => run('umount', [folder]))
          .then(() => start(bus)),
      );
      await start(bus, { isLocked: true });
      expect([await secrets.ReadAlias('default'), await getPassword(bus, service, 'a')]).to.eql(['/', undefined]);

      const set = (account, options?) => setPassword(bus, service, account, 'word', options);
      await rejection(set('a', { prompt: false }), KeyringLockedError, 'no default keyring');
      await answered(rejection(set('a'), PromptDismissedError, 'create a keyring'), dialog.cancel);
      await answered(Promise.all([set('a'), set('b')]), () => dialog.press(...'box', 'Tab', ...'box', 'Return'));
      await dialog.closed();
      expect(await secrets.ReadAlias('default')).to.match(/Default_5fkeyring$/);
      expect(await secrets.$properties.Collections.get()).to.have.length(before.length);
      expect(await toolLookup({ service, account: 'b' })).to.equal('word');
    });

    it('reports a dismissal when it cannot show a dialog', async () => {
      await lock(bus);
      afterTest(() => suite.unlock(bus, dialog));
      await stopService(bus, 'org.gnome.keyring.SystemPrompter');
      await rejection(getPassword(bus, service, 'a'), PromptDismissedError, 'could not be shown');
    });

    it('is named in the error when it dies under a dialog', async () => {
      await lock(bus);
      const failure = rejection(getPassword(bus, service, 'a'), DBusError, /is provided by .*gnome-keyring, KeePassXC/);
      await dialog.shown();
      await stop(bus);
      afterTest(() => start(bus));
      await failure;
      await dialog.closed();
    });

    it('gets a new session when it restarts before we have heard of that', async () => {
      const pid = await bus.daemon.GetConnectionUnixProcessID(NAME);
      // While this process is blocked, it reads nothing from the bus.
      const ask = `dbus-send --print-reply --dest=org.freedesktop.DBus / org.freedesktop.DBus.NameHasOwner string:${NAME}`;
      execSync(
        `kill -KILL ${pid}; until ${ask} | grep false; do :; done
        printf box | setsid gnome-keyring-daemon --foreground --components=secrets --unlock &
        until ${ask} | grep true; do :; done`,
        { stdio: 'ignore', timeout: 20_000 },
      );
      await setPassword(bus, service, 'a', 'new');
      expect(await getPassword(bus, service, 'a')).to.equal('new');
    });

    it('has one item left after sandboxed programs have raced, which may not own the name of the mutex', async () => {
      need('xdg-dbus-proxy');
      const socket = `${tempFolder()}/bus`;
      launch('xdg-dbus-proxy', [process.env.DBUS_SESSION_BUS_ADDRESS, socket, '--filter', `--talk=${NAME}`]);
      const connect = () => waitFor('the proxy', () => connectTo(`unix:path=${socket}`).catch(() => undefined));
      const buses = [await connect(), await connect(), await connect()];
      expect(await callsDuring(() => suite.race(buses, service, 10)))
        .to.include('Delete')
        .and.not.include('ReleaseName');
    });

    it('is changed after five seconds if a suspended program has the mutex', async () => {
      let name;
      suite.beforeCall('RequestName', ({ body }) => ([name] = body));
      await setPassword(bus, service, 'a', 'old');
      await (await session()).requestName(name);
      await rejection(setPassword(bus, service, 'a', 'early', { timeout: 100 }), CallTimeoutError);
      expect(await getPassword(bus, service, 'a')).to.equal('old');
      await setPassword(bus, service, 'a', 'new');
      expect(await getPassword(bus, service, 'a')).to.equal('new');
    });

    it('gets a new session after a reconnection', async () => {
      const relay = await startRelay(process.env.DBUS_SESSION_BUS_ADDRESS.replace('unix:path=', ''));
      const ours = await connectTo(relay.address, { reconnect: true });
      await getPassword(ours, service, 'a');
      relay.cut();
      await record(ours.state).until((states) => states.includes('reconnecting'));
      expect(await getPassword(ours, service, 'a')).to.equal('old');
    });

    it('agrees on a key with a runtime that does not know modp2 by name, as Electron does not', async () => {
      const replace = (getDiffieHellman) => (Object.assign(crypto, { getDiffieHellman }), syncBuiltinESMExports());
      const { getDiffieHellman } = crypto;
      afterTest(() => replace(getDiffieHellman));
      let refusals = 0;
      replace(() => expect.fail(`Unknown DH group ${++refusals}`));
      expect([await getPassword(await session(), service, 'a'), refusals]).to.eql(['old', 1]);
    });
  });
});
