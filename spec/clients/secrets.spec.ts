// Bad arguments, and faults that no real service produces. secrets-suite.ts has the tests against the real services.
import { createHook } from 'node:async_hooks';
import { getDiffieHellman } from 'node:crypto';
import { inspect } from 'node:util';
import { expect } from 'chai';
import * as client from '../../lib/clients/secrets/index.js';
import { DBusError, MarshalError, ProtocolError, Variant } from '../../lib/index.js';
import { startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';

const { deletePassword, findCredentials, findSecrets, getPassword, Service, setPassword, storeSecret } = client;

const SECRET = 'hunter2';
const reply = (signature, ...body) => ({ signature, body });

describe('the secrets client', () => {
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
  });

  it('names a bad argument, and never shows it, since it may be the secret', async () => {
    const store = (options) => storeSecret(bus, { label: 'a', attributes: { a: 'b' }, secret: SECRET, ...options });
    for (const [call, message] of [
      [
        () => setPassword('app', 'alice', SECRET),
        'setPassword: bus: expected a Bus, as from sessionBus(), got a string',
      ],
      [() => setPassword(bus, { password: SECRET }), 'service: expected well-formed text without NUL, got an object'],
      [() => setPassword(bus, 'app', SECRET), 'password: expected a well-formed string, got undefined'],
      [() => setPassword(bus, 'app', 'alice', [SECRET]), 'password: expected a well-formed string, got an array'],
      [() => setPassword(bus, 'app', 'alice', `${SECRET}\ud800`), 'got a string with a lone surrogate'],
      [() => setPassword(bus, 'app', 'alice', 'label', SECRET), 'options: expected an object, got a string'],
      [
        () => getPassword(bus, 'app', `${SECRET}\0`),
        'account: expected well-formed text without NUL, got a string with NUL',
      ],
      [() => getPassword(bus, 'app', 'alice', { prompt: 0 }), 'getPassword.prompt: expected a boolean'],
      [() => deletePassword(bus, 'app'), 'deletePassword: account: expected'],
      [() => findCredentials(bus), 'findCredentials: service: expected'],
      [() => findSecrets(bus, {}), 'attributes: expected at least one attribute'],
      [() => findSecrets(bus, new Map([['a', SECRET]])), 'attributes: expected a plain object of strings'],
      [() => findSecrets(bus, { user: undefined }), 'attributes["user"]: expected well-formed text'],
      [() => storeSecret(bus, SECRET), 'storeSecret: options: expected an object'],
      [() => store({ label: undefined }), 'storeSecret.label: expected'],
      [
        () => store({ secret: { token: SECRET } }),
        'secret: expected a well-formed string or a Uint8Array, got an object',
      ],
      [
        () => store({ attributes: { port: 22 } }),
        'attributes["port"]: expected well-formed text without NUL, got a number',
      ],
      [() => store({ password: SECRET }), 'unknown key "password"'],
    ]) {
      expect(inspect(await rejection(call(), MarshalError, message))).to.not.include(SECRET);
    }
  });

  it('says what provides an absent service, and does not show the secret', async () => {
    const error = await rejection(
      setPassword(bus, 'app', 'alice', SECRET),
      DBusError,
      /gnome-keyring, KeePassXC.* server/,
    );
    expect(error.message).to.include('--talk-name=org.freedesktop.secrets');
    expect(inspect(error, { depth: 9 })).to.not.include(SECRET);
  });

  it('has no default timeout, except with prompt: false', async () => {
    async function timersOf(options) {
      const delays = [];
      const hook = createHook({
        init: (_, type, __, timer) => type === 'Timeout' && delays.push(timer._idleTimeout),
      }).enable();
      const reading = rejection(getPassword(bus, 'app', 'alice', options), DBusError);
      hook.disable();
      return reading.then(() => delays);
    }
    expect([await timersOf({}), await timersOf({ prompt: false })]).to.eql([[], [25_000]]);
  });

  /** Starts a service with one item, which cannot encrypt unless `answers` says otherwise. Resolves with a log of its calls. */
  async function serve(answers = {}) {
    const all = {
      Introspect: () => reply('s', '<node/>'),
      OpenSession([algorithm]) {
        if (algorithm === 'plain') return reply('vo', new Variant('s', ''), '/session');
        throw new DBusError('org.freedesktop.DBus.Error.NotSupported', 'no such algorithm');
      },
      SearchItems: () => reply('ao', ['/item']),
      GetSecrets: () =>
        reply('a{o(oayays)}', { '/item': ['/session', Buffer.alloc(16), Buffer.from(SECRET), 'text/plain'] }),
      ...answers,
    };
    const server = await daemon.connect();
    const calls = record(server.calls('/*'), (call) => {
      const { member, body } = call.message;
      try {
        call.reply(all[member]?.(body, server));
      } catch (error) {
        call.fail(error);
      }
      return member === 'OpenSession' ? body[0] : member;
    });
    await server.requestName(Service.at.destination);
    return calls.values;
  }

  const read = (options?) => getPassword(bus, 'app', 'alice', options);

  it('uses a plain session only for the calls that allow it', async () => {
    const calls = await serve();
    await rejection(read(), DBusError, 'allowPlain: true');
    expect(calls).to.not.include('plain');
    expect(await read({ allowPlain: true })).to.equal(SECRET);
    calls.length = 0;
    await rejection(setPassword(bus, 'app', 'alice', SECRET), DBusError, 'allowPlain: true');
    expect(calls).to.eql([]);
  });

  it('does not fall back on a plain session for any other error', async () => {
    const calls = await serve({
      OpenSession() {
        throw new DBusError('org.freedesktop.DBus.Error.Failed', 'broken');
      },
    });
    await rejection(read({ allowPlain: true }), DBusError, /^broken$/);
    expect(calls).to.not.include('plain');
  });

  for (const [what, key, message] of [
    ['a key of another type', new Variant('s', ''), 'has the signature "s"'],
    ['a key that would make the shared secret known', new Variant('ay', Buffer.from([1])), 'public key is not valid'],
    ['a secret that is not encrypted', new Variant('ay', getDiffieHellman('modp2').generateKeys()), 'does not decrypt'],
  ]) {
    it(`refuses ${what}, even with allowPlain`, async () => {
      await serve({ OpenSession: () => reply('vo', key, '/session') });
      expect(inspect(await rejection(read({ allowPlain: true }), ProtocolError, message))).to.not.include(SECRET);
    });
  }

  it('does not believe a prompt that reports a deletion, as KeePassXC 2.6 does when the user declines', async () => {
    const item = {
      Label: new Variant('s', ''),
      Attributes: new Variant('a{ss}', { service: 'app', account: 'alice' }),
      Locked: new Variant('b', false),
      Created: new Variant('t', 0n),
      Modified: new Variant('t', 0n),
    };
    const completed = { path: '/prompt', interface: client.Prompt.name, member: 'Completed', signature: 'bv' };
    await serve({
      Get: ([, name]) => reply('v', name === 'Collections' ? new Variant('ao', ['/collection']) : item.Locked),
      GetAll: () => reply('a{sv}', item),
      Delete: () => reply('o', '/prompt'),
      Prompt: (_, server) => void server.emit({ ...completed, body: [false, new Variant('s', '')] }),
    });
    await rejection(deletePassword(bus, 'app', 'alice', { allowPlain: true }), client.PromptDismissedError, 'delete');
  });

  for (const [name, member, count] of [
    ['NoSession', 'plain', 2],
    ['IsLocked', 'Get', 5],
  ]) {
    it(`gives up on a service that always answers ${name}`, async () => {
      const refuse = () => {
        throw new DBusError(`org.freedesktop.Secret.Error.${name}`, 'refused');
      };
      const calls = await serve({ GetSecrets: refuse, Get: refuse });
      await rejection(read({ allowPlain: true }), DBusError, 'refused');
      expect(calls.filter((each) => each === member)).to.have.length(count);
    });
  }
});
