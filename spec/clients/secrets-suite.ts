// The tests that every real Secret Service must pass, and their tools. secrets.box.ts and secrets-keepassxc.box.ts run them.
import { execFileSync } from 'node:child_process';
import crypto from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { expect } from 'chai';
import * as client from '../../lib/clients/secrets/index.js';
import { negotiateEncrypted } from '../../lib/clients/secrets/cipher.js';
import { CallTimeoutError, ConnectionClosedError, ProtocolError, Variant } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectSameMembers } from '../rigs/definitions.js';
import { session } from '../rigs/in-box.js';
import { firstProgramOf } from '../rigs/manual.js';
import { record, rejection } from '../rigs/outcomes.js';
import { run, runScript } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const { deletePassword, findCredentials, findSecrets, getPassword, setPassword, storeSecret } = client;
const { Collection, Item, KeyringLockedError, Prompt, PromptDismissedError, Service } = client;

export const NAME = Service.at.destination;
export const DEFAULT = `${Service.at.path}/aliases/default`;
export const GENERIC = { 'xdg:schema': 'org.freedesktop.Secret.Generic' };

let serviceCount = 0;

/** A name of a service that no other test uses. */
export const newService = () => `service${++serviceCount}`;

export const toolLookup = (attributes) => run('secret-tool', ['lookup', ...Object.entries(attributes).flat()]);

export const toolStore = (attributes, secret) =>
  run('sh', [
    '-c',
    'printf %s "$0" | secret-tool store --label=tool "$@"',
    secret,
    ...Object.entries(attributes).flat(),
  ]);

export const pathsOf = async (bus, attributes) => (await bus.proxy(Service).SearchItems(attributes)).flat();

export async function complete(bus, path) {
  const prompt = path !== '/' && bus.proxy(Prompt, { path });
  if (prompt) await prompt.$signals.Completed.after(() => prompt.Prompt(''));
}

export const lock = async (bus) => complete(bus, (await bus.proxy(Service).Lock([DEFAULT]))[1]);

/** Adds an item beside any that has the same attributes, as a careless program does. */
export async function addDuplicate(bus, attributes, text, path = DEFAULT) {
  const [, plain] = await bus.proxy(Service).OpenSession('plain', new Variant('s', ''));
  const secret = { session: plain, parameters: Buffer.alloc(0), value: Buffer.from(text), contentType: 'text/plain' };
  const properties = { [`${Item.name}.Label`]: 'duplicate', [`${Item.name}.Attributes`]: attributes };
  await complete(bus, (await bus.proxy(Collection, { path }).CreateItem(properties, secret, false))[1]);
}

/** Resolves with the members of all the calls that this process sends during `action`. */
export async function callsDuring(action) {
  const members = [];
  const note = ({ message }) => message.member && members.push(message.member);
  subscribe('dbus-rx:message:sent', note);
  await action().finally(() => unsubscribe('dbus-rx:message:sent', note));
  return members;
}

/** Runs `action` just before this process first sends a call of `member`. The call waits if `action` blocks. */
export function beforeCall(member, action) {
  const stop = () => unsubscribe('dbus-rx:message:sent', note);
  const note = ({ message }) => message.member === member && (stop(), action(message));
  subscribe('dbus-rx:message:sent', note);
  afterTest(stop);
}

/** In each round, all the buses store a new account's password at once. Exactly one item must result. */
export async function race(buses, service, rounds) {
  await Promise.all(buses.map((bus) => getPassword(bus, service, 'a')));
  for (let round = 0; round < rounds; round++) {
    const attributes = { service, account: `${round}` };
    const write = (bus, secret) =>
      round % 2 ? storeSecret(bus, { label: 'a', attributes, secret }) : setPassword(bus, service, `${round}`, secret);
    await Promise.all(buses.map((bus, index) => write(bus, `word${index}`)));
    expect(await pathsOf(buses[0], attributes)).to.have.length(1);
    expect(await getPassword(buses[0], service, `${round}`)).to.match(/^word\d$/);
  }
}

/** Drives the dialog that `xdotool search` finds with these arguments. */
export function dialogOf(...search) {
  const find = () => run('xdotool', ['search', '--onlyvisible', ...search]).catch(() => '');
  const shown = () => waitFor(`the dialog ${search.at(-1)}`, find);
  async function press(...keys) {
    await run('xdotool', ['windowfocus', '--sync', await shown()]);
    await run('xdotool', ['key', ...keys]);
  }
  const closed = () => waitFor('the dialog to close', async () => !(await find()));
  return {
    find,
    shown,
    press,
    closed,
    accept: () => press('b', 'o', 'x', 'Return').then(closed),
    cancel: () => press('Escape').then(closed),
  };
}

/** Resolves with the result of `waiting`, while `answer` deals with its dialog. */
export const answered = async (waiting, answer) => (await Promise.all([waiting, answer()]))[0];

export async function unlock(bus, dialog) {
  const [, prompt] = await bus.proxy(Service).Unlock([DEFAULT]);
  if (prompt !== '/') await answered(complete(bus, prompt), dialog.accept);
}

/** `dialog` is the service's dialog for unlocking. `extraMembers` are those beyond the specification. */
export function describeSecretService({ dialog, extraMembers = [], restart }) {
  let bus, service;
  beforeEach(async () => {
    bus = await session();
    service = newService();
  });

  it('has the interfaces as we define them', async () => {
    await setPassword(bus, service, 'a', 'word');
    const [, sessionPath] = await bus.proxy(Service).OpenSession('plain', new Variant('s', ''));
    const [, prompt] = await bus.proxy(Service).CreateCollection({}, '');
    const paths = [Service.at.path, DEFAULT, ...(await pathsOf(bus, { service })), sessionPath, prompt];
    const nodes = await Promise.all(paths.map((path) => bus.introspect({ destination: NAME, path })));
    const real = nodes.flatMap(({ interfaces }) => interfaces);
    expect(definitionsIn(client)).to.have.length(5);
    for (const definition of definitionsIn(client)) expectSameMembers(definition, real, { onlyTheirs: extraMembers });
  });

  describe('for the stored format,', () => {
    it("gets items as keytar writes them, which libsecret finds by keytar's attributes", async () => {
      await setPassword(bus, service, 'alice', 'word');
      const [path] = await pathsOf(bus, { service });
      const { Label, Attributes } = await bus.proxy(Item, { path }).$getAll();
      const ours = Object.entries(Attributes).filter(([name]) => /^[a-z]/.test(name));
      expect([Label, Object.fromEntries(ours)]).to.eql([
        `${service}/alice`,
        { service, account: 'alice', 'xdg:schema': 'org.freedesktop.Secret.Generic' },
      ]);
      for (const password of ['word', 'pässwörd 🔑', '{"token":"{TITLE}"}']) {
        await setPassword(bus, service, 'alice', password);
        expect(await toolLookup({ service, account: 'alice', ...GENERIC })).to.equal(password);
      }
    });

    it("has libsecret's items read, replaced and deleted, with keytar's schema or none", async () => {
      await toolStore({ service, account: 'b', ...GENERIC }, 'keytar');
      await toolStore({ service, account: 'a' }, 'tool');
      expect([await getPassword(bus, service, 'a'), await getPassword(bus, service, 'b')]).to.eql(['tool', 'keytar']);
      await setPassword(bus, service, 'a', 'new');
      expect(await toolLookup({ service, account: 'a', ...GENERIC })).to.equal('new');
      expect((await findSecrets(bus, { service })).map(({ label }) => label)).to.have.members([`${service}/a`, 'tool']);
      expect(await findCredentials(bus, service)).to.eql([
        { account: 'a', password: 'new' },
        { account: 'b', password: 'keytar' },
      ]);
      expect([await deletePassword(bus, service, 'b'), await deletePassword(bus, service, 'b')]).to.eql([true, false]);
      expect([await getPassword(bus, service, 'b'), await findCredentials(bus, 'none')]).to.eql([undefined, []]);
    });

    it('leaves the items of other libraries to findSecrets', async () => {
      await toolStore({ service, username: 'a', application: 'Python keyring library' }, 'python');
      await toolStore({ service, account: 'a', 'xdg:schema': 'org.example.Other' }, 'other');
      expect([await getPassword(bus, service, 'a'), await findCredentials(bus, service)]).to.eql([undefined, []]);
      await setPassword(bus, service, 'a', 'ours');
      await deletePassword(bus, service, 'a');
      expect((await findSecrets(bus, { service })).map(({ secret }) => `${secret}`)).to.have.members([
        'python',
        'other',
      ]);
      const [found] = await findSecrets(bus, { service, username: 'a' });
      expect([`${found.secret}`, found.label, found.attributes.application]).to.eql([
        'python',
        'tool',
        'Python keyring library',
      ]);
      expect(await bus.proxy(Item, { path: found.path }).$properties.Label.get()).to.equal('tool');
    });
  });

  describe('for secrecy,', () => {
    it('has no secret in the traffic, where a monitor does see one in a plain session', async () => {
      const traffic = await bus.monitor().open();
      const seen = [];
      await setPassword(bus, service, 'a', 'first-hidden');
      await setPassword(bus, service, 'a', 'second-hidden');
      await storeSecret(bus, { label: 'a', attributes: { service }, secret: Buffer.from('third-hidden') });
      const results = [await findSecrets(bus, { service }), await findCredentials(bus, service)];
      expect(await getPassword(bus, service, 'a')).to.equal('second-hidden');
      await addDuplicate(bus, { service }, 'in-the-clear');
      for await (const { bytes } of traffic) {
        seen.push(bytes);
        if (bytes.includes('in-the-clear')) break;
      }
      expect(Buffer.concat(seen).toString('latin1')).to.include('GetSecrets').and.not.include('-hidden');
      expect(inspect(results, { depth: 5 }))
        .to.include('password: [hidden]')
        .and.not.match(/-hidden|Buffer/);
    });

    it('agrees on the key when the shared secret starts with a zero', async () => {
      await setPassword(bus, service, 'a', 'word');
      const { prototype } = crypto.DiffieHellmanGroup;
      const { computeSecret } = prototype;
      afterTest(() => (prototype.computeSecret = computeSecret));
      let isShort = false;
      // Node keeps the zeros. Without them, the key is right only if we pad.
      prototype.computeSecret = function (key) {
        const shared = computeSecret.call(this, key);
        isShort = shared[0] === 0;
        return shared.subarray(shared.findIndex(Boolean));
      };
      const [secrets, negotiation] = [bus.proxy(Service), negotiateEncrypted()];
      let cipher, output, path;
      while (!isShort) {
        [output, path] = await secrets.OpenSession(negotiation.algorithm, negotiation.input);
        cipher = negotiation.finish(output);
      }
      const [secret] = Object.values(await secrets.GetSecrets(await pathsOf(bus, { service }), path));
      expect(`${cipher.decrypt(secret)}`).to.equal('word');
    });
  });

  describe('for losing nothing,', () => {
    it('returns every password as it went in', async () => {
      const passwords = [
        '',
        ' ä€🔑 ',
        '{TITLE}{S:account}',
        'a\r\nb\n',
        'a\0b',
        '\uFEFFa',
        'x'.repeat(16),
        'y'.repeat(100_000),
        '',
      ];
      for (const password of passwords) {
        await setPassword(bus, service, 'ü 1', password);
        expect(await getPassword(bus, service, 'ü 1')).to.equal(password);
      }
      expect(await findCredentials(bus, service)).to.eql([{ account: 'ü 1', password: '' }]);
    });

    it('returns every byte, as it was at the time of the call', async () => {
      const attributes = { service, account: 'a' };
      const everyByte = Uint8Array.from({ length: 257 }, (_, index) => index).subarray(1);
      for (const secret of [new Uint8Array(0), everyByte]) {
        const expected = Buffer.from(secret);
        const storing = storeSecret(bus, { label: 'bytes', attributes, secret });
        secret.fill(0);
        await storing;
        expect((await findSecrets(bus, attributes)).map((found) => found.secret)).to.eql([expected]);
      }
      await rejection(getPassword(bus, service, 'a'), ProtocolError, 'not UTF-8 text; findSecrets');
      await rejection(findCredentials(bus, service), ProtocolError, 'not UTF-8 text; findSecrets');
    });

    it('replaces only an item with exactly the same attributes', async () => {
      const store = (attributes, secret) => storeSecret(bus, { label: secret, attributes, secret });
      await store({ service, user: 'a' }, 'more');
      await store({ service }, 'old');
      await store({ service }, 'new');
      const found = await findSecrets(bus, { service });
      expect(found.map(({ label, secret }) => `${label} ${secret}`)).to.have.members(['more more', 'new new']);
    });

    it('applies racing changes on one bus in the order of the calls', async () => {
      const set = (password) => setPassword(bus, service, 'a', password);
      const results = await Promise.all([set('1'), set('2'), deletePassword(bus, service, 'a'), set('3'), set('4')]);
      expect([results[2], await getPassword(bus, service, 'a')]).to.eql([true, '4']);
      expect(await pathsOf(bus, { service })).to.have.length(1);
    });

    it('has one item left after several connections have raced, and none after they race to delete it', async () => {
      const buses = await Promise.all(Array.from({ length: 4 }, () => session()));
      await race(buses, service, 10);
      for (let round = 0; round < 10; round++) {
        const results = await Promise.all(buses.map((each) => deletePassword(each, service, `${round}`)));
        expect(results.sort()).to.eql([false, false, false, true]);
      }
      expect([await pathsOf(bus, { service }), buses.flatMap(({ names }) => [...names])]).to.eql([[], []]);
    });

    it("reads the newest of another program's duplicates, and removes them all at the next change", async () => {
      const attributes = { service, account: 'a', ...GENERIC };
      await addDuplicate(bus, attributes, 'older');
      const second = Math.floor(Date.now() / 1000);
      await waitFor('the next second', () => Date.now() / 1000 > second + 1.02);
      await addDuplicate(bus, attributes, 'newer');
      expect(await getPassword(bus, service, 'a')).to.equal('newer');
      expect(await findCredentials(bus, service)).to.eql([{ account: 'a', password: 'newer' }]);
      await setPassword(bus, service, 'a', 'ours');
      expect((await findSecrets(bus, { service })).map(({ secret }) => `${secret}`)).to.eql(['ours']);
      await addDuplicate(bus, attributes, 'again');
      expect([await deletePassword(bus, service, 'a'), await pathsOf(bus, { service })]).to.eql([true, []]);
    });
  });

  it('does not look empty when it is locked in the middle of a read', async () => {
    const lockNow = `const bus = await (await import('dbus-rx')).sessionBus();
      const { Collection, Prompt, Service } = await import('dbus-rx/secrets');
      const [, path] = await bus.proxy(Service).Lock(['${DEFAULT}']);
      if (path !== '/') await bus.proxy(Prompt, { path }).Prompt('');
      while (!(await bus.proxy(Collection, { path: '${DEFAULT}' }).$properties.Locked.get()));
      await bus.close();`;
    await setPassword(bus, service, 'a', 'word');
    for (const [member, read] of [
      ['GetSecrets', (options) => getPassword(bus, service, 'a', options)],
      ['GetSecrets', (options) => findSecrets(bus, { service }, options)],
      ['GetAll', (options) => findCredentials(bus, service, options)],
      ['SearchItems', (options) => findCredentials(bus, service, options)],
    ]) {
      beforeCall(member, () =>
        execFileSync(process.execPath, ['--input-type=module', '--eval', lockNow], { timeout: 20_000 }),
      );
      await rejection(read({ prompt: false }), KeyringLockedError).finally(() => unlock(bus, dialog));
    }
  });

  describe('when it is locked,', () => {
    const operations = {
      getPassword: (options?) => getPassword(bus, service, 'a', options),
      findCredentials: (options?) => findCredentials(bus, service, options),
      findSecrets: (options?) => findSecrets(bus, { service }, options),
      setPassword: (options?) => setPassword(bus, service, 'a', 'new', options),
      storeSecret: (options?) =>
        storeSecret(bus, { label: 'a', attributes: { other: service }, secret: 'a', ...options }),
      deletePassword: (options?) => deletePassword(bus, service, 'a', options),
    };
    const allButDelete = Object.values(operations).slice(0, -1);
    const start = (some, options?) => Object.values(some).map((operation) => operation(options));

    beforeEach(async () => {
      await setPassword(bus, service, 'a', 'old');
      await lock(bus);
      const other = await session();
      afterTest(() => unlock(other, dialog));
    });

    it('is asked nothing with prompt: false, and one dismissal rejects all who wait and changes nothing', async () => {
      const refuseAll = () =>
        Promise.all(
          start(operations, { prompt: false }).map((each) => rejection(each, KeyringLockedError, 'prompt: false')),
        );
      const calls = await callsDuring(refuseAll);
      expect([calls.filter((member) => /Unlock|Prompt/.test(member)), await dialog.find()]).to.eql([[], '']);

      const dismissals = start(allButDelete).map((each) => rejection(each, PromptDismissedError, 'unlock the keyring'));
      await dialog.shown();
      const asked = performance.now();
      expect((await refuseAll())[0].code).to.equal('ERR_DBUS_SECRETS_LOCKED');
      expect(performance.now() - asked, 'the wait behind a call with a dialog').to.be.below(4000);
      const [{ code }] = await answered(Promise.all(dismissals), dialog.cancel);
      expect(code).to.equal('ERR_DBUS_SECRETS_DISMISSED');
      expect(await answered(operations.getPassword(), dialog.accept)).to.equal('old');
    });

    it('is unlocked by one dialog for all who wait', async () => {
      const results = await answered(Promise.all(start(allButDelete)), dialog.accept);
      expect(results[0]).to.be.oneOf(['old', 'new']);
      expect([results[1].length, results[2].length, await operations.getPassword()]).to.eql([1, 1, 'new']);
    });

    it('keeps the first program of the manual waiting, although its bus is unreferenced', async () => {
      const source = firstProgramOf('docs/clients/secrets.md');
      expect(await answered(runScript(source), dialog.accept)).to.equal('s3cret');
    });

    it('survives an abort, a timeout and a closed bus while its dialog is open, and stores nothing late', async () => {
      const [owner, controller] = [await bus.daemon.GetNameOwner(NAME), new AbortController()];
      const calls = await callsDuring(async () => {
        const aborted = rejection(operations.setPassword({ signal: controller.signal }), RangeError);
        await dialog.shown();
        controller.abort(new RangeError());
        await aborted;
        await rejection(operations.deletePassword({ timeout: 100 }), CallTimeoutError);
        expect(await answered(operations.getPassword(), dialog.accept)).to.equal('old');
      });
      expect(calls.filter((member) => /Dismiss|Prompt|SetSecret|Delete/.test(member))).to.eql(['Prompt']);

      await lock(bus);
      const closed = rejection(operations.getPassword(), ConnectionClosedError);
      await dialog.shown();
      await bus.close();
      await closed;
      await dialog.cancel();
      bus = await session();
      expect(await answered(operations.getPassword(), dialog.accept)).to.equal('old');
      expect(await bus.daemon.GetNameOwner(NAME)).to.equal(owner);
    });
  });

  describe('for a session,', () => {
    it('gets two calls for a read, and one session for calls that start together', async () => {
      await toolStore({ service, account: 'a', ...GENERIC }, 'word');
      const read = (options?) => getPassword(bus, service, 'a', options);
      const first = await callsDuring(() => Promise.all([read(), read(), read()]));
      expect(first.filter((member) => member === 'OpenSession')).to.have.length(1);
      for (const prompt of [true, false])
        expect(await callsDuring(() => read({ prompt }))).to.eql(['SearchItems', 'GetSecrets']);
    });

    it('has the session closed with the bus, even if the connection stays', async () => {
      const [ours, other] = [await session({ shared: true }), await session({ shared: true })];
      await Promise.all([setPassword(ours, service, 'a', 'word'), getPassword(other, service, 'b')]);
      expect(await callsDuring(() => ours.close())).to.include('Close');
      expect(await getPassword(other, service, 'a')).to.equal('word');
      const last = await session({ shared: true });
      await other.close();
      await roundTrip(last);
      expect(await rulesOnBus(last)).to.eql([]);
    });

    it('gets a new session after a restart, and still has every secret', async () => {
      const passwords = ['ü', '{TITLE}\r\n\0', ''];
      const store = (secret) => storeSecret(bus, { label: 'a', attributes: { other: service }, secret });
      for (const [index, password] of passwords.entries()) await setPassword(bus, service, `${index}`, password);
      await store(Buffer.from([255, 0]));
      const owners = record(bus.watchName(NAME));
      await restart(bus);
      expect((await findCredentials(bus, service)).map(({ password }) => password)).to.eql(passwords);
      expect((await findSecrets(bus, { other: service }))[0].secret).to.eql(Buffer.from([255, 0]));
      await store('again');
      expect([(await pathsOf(bus, { other: service })).length, owners.values.length]).to.eql([1, 3]);
    });
  });
}
