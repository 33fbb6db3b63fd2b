// box: keepassxc
import { spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import * as client from '../../lib/clients/secrets/index.js';
import { defineInterface } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { ownerOf, session } from '../rigs/in-box.js';
import { rejection } from '../rigs/outcomes.js';
import { run } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';
import * as suite from './secrets-suite.js';

const { Collection, deletePassword, getPassword, KeyringLockedError, PromptDismissedError, setPassword } = client;
const { addDuplicate, answered, DEFAULT, dialogOf, GENERIC, lock, NAME } = suite;

const SETTINGS = `${process.env.HOME}/.config/keepassxc/keepassxc.ini`;
const dialog = dialogOf('--name', '^Unlock Database');

const MainWindow = defineInterface('org.keepassxc.KeePassXC.MainWindow', {
  at: { destination: NAME, path: '/keepassxc' },
  methods: { openDatabase: { in: 's' } },
});

async function restart(bus, editSettings = (text) => text) {
  // Locking saves the database.
  await lock(bus);
  process.kill(await bus.daemon.GetConnectionUnixProcessID(NAME), 'SIGKILL');
  await ownerOf(bus, NAME, (owner) => owner === undefined);
  writeFileSync(SETTINGS, editSettings(readFileSync(SETTINGS, 'utf8')));
  const command = 'echo box | LANG=C.UTF-8 keepassxc --pw-stdin /run/box/box.kdbx';
  spawn('sh', ['-c', command], { detached: true, stdio: 'ignore' }).unref();
  const { Locked } = bus.proxy(Collection, { path: DEFAULT }).$properties;
  await waitFor('the database to open', async () => !(await Locked.get().catch(() => true)));
}

describe('KeePassXC', () => {
  suite.describeSecretService({ dialog, restart });

  describe('in particular', () => {
    let bus, service;
    beforeEach(async () => {
      bus = await session();
      service = suite.newService();
      await setPassword(bus, service, 'a', 'old', { prompt: false });
    });

    it('must be unlocked to tell that a password is not there', async () => {
      expect(await suite.callsDuring(() => getPassword(bus, service, 'b'))).to.have.length(5);
      await lock(bus);
      await rejection(getPassword(bus, service, 'b', { prompt: false }), KeyringLockedError);
      expect(await answered(getPassword(bus, service, 'b'), dialog.accept)).to.equal(undefined);
    });

    it('has an ordinary password in the password field, where its user looks', async () => {
      await lock(bus);
      const show = 'echo box | keepassxc-cli show --quiet --attributes Password /run/box/box.kdbx "$0"';
      const shown = await run('sh', ['-c', show, `${service}/a`]);
      await suite.unlock(bus, dialog);
      expect(shown).to.equal('old');
    });

    it('asks before it shows or deletes an item if it is set to, and a refusal changes nothing', async () => {
      await addDuplicate(bus, { service, account: 'b', ...GENERIC }, 'one');
      await addDuplicate(bus, { service, account: 'b', ...GENERIC }, 'two');
      const [before, settings] = [await getPassword(bus, service, 'b'), readFileSync(SETTINGS, 'utf8')];
      await restart(
        bus,
        (text) => `${text.replace(/^Confirm.*$/gm, '')}\n[Security]\nNoConfirmMoveEntryToRecycleBin=false\n`,
      );
      afterTest(() => restart(bus, () => settings));
      const [access, deletion] = [dialogOf('--name', 'Access Request'), dialogOf('--name', 'recycle bin')];
      const allow = () => access.press('Return').then(access.closed);

      await setPassword(bus, service, 'c', 'needs no dialog', { prompt: false });
      await rejection(getPassword(bus, service, 'a', { prompt: false }), KeyringLockedError);
      await answered(rejection(getPassword(bus, service, 'a'), PromptDismissedError), access.cancel);
      expect(await answered(getPassword(bus, service, 'a'), allow)).to.equal('old');

      await answered(rejection(deletePassword(bus, service, 'a'), PromptDismissedError, 'delete'), deletion.cancel);
      const setting = rejection(setPassword(bus, service, 'b', 'new'), PromptDismissedError, 'delete');
      await answered(setting, () => allow().then(deletion.cancel));
      expect([await getPassword(bus, service, 'a'), await getPassword(bus, service, 'b')]).to.eql(['old', before]);
    });

    // This test is the last, because closing a database again would take the object of the default alias with it.
    it('must have every open database unlocked, unless the password is in the default one', async () => {
      await run('cp', ['/run/box/box.kdbx', '/run/box/other.kdbx']);
      for (const name of ['other', 'box']) await bus.proxy(MainWindow).openDatabase(`/run/box/${name}.kdbx`);
      expect(await getPassword(bus, service, 'a', { prompt: false })).to.equal('old');
      await rejection(getPassword(bus, service, 'b', { prompt: false }), KeyringLockedError);
    });
  });
});
