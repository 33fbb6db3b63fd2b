import { createHook } from 'node:async_hooks';
import { expect } from 'chai';
import {
  colorScheme,
  FileChooser,
  Inhibit,
  inhibit,
  openFile,
  OpenURI,
  openUri,
  Request,
  request,
  saveFile,
  Session,
  session,
  setting,
  Settings,
} from '../../lib/clients/portal/index.js';
import { ConnectionClosedError, DBusError, MarshalError, ProtocolError, Variant } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { deferred } from '../rigs/serving.js';

const { destination: DESKTOP, path: ROOT } = FileChooser.at;
const ELSEWHERE = `${ROOT}/request/elsewhere`;
const SESSION = `${ROOT}/session/elsewhere`;
const uris = (...list) => ({ uris: new Variant('as', list) });

/** Connects without the bus's guid, which a restart changes. */
const connect = (daemon, options?) => connectTo(`unix:path=${daemon.socket}`, options);

/** A portal whose methods `answer` takes as raw calls. It notes the paths that are closed. */
async function startPortal(daemon, answer) {
  const server = await connect(daemon);
  const signal = (path, { name }, member, signature, ...body) =>
    server.emit({ path, interface: name, member, signature, body });
  const tools = {
    server,
    signal,
    respond: (path, code, results = {}) => signal(path, Request, 'Response', 'ua{sv}', code, results),
    closed: record(server.calls(`${ROOT}/*`), (call) => (call.reply(), call.path)),
  };
  record(server.calls(ROOT), (call) =>
    answer({ ...tools, call, give: (path) => call.reply({ signature: 'o', body: [path] }) }),
  );
  await server.requestName(DESKTOP);
  return tools;
}

describe('the portal client', () => {
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await connect(daemon);
  });
  const granting = ({ respond, give }) => (give(ELSEWHERE), respond(ELSEWHERE, 0));

  describe('a request', () => {
    it("gets a Response that is ahead of the reply and on another path than its token's", async () => {
      await startPortal(daemon, ({ respond, give }) => {
        respond(`${ROOT}/request/other`, 0, uris('file:///theirs'));
        respond(ELSEWHERE, 0, uris('file:///ours'));
        give(ELSEWHERE);
      });
      expect(await openFile(bus)).to.eql(['file:///ours']);
    });

    it('takes no Response from another program', async () => {
      const other = await connect(daemon);
      await startPortal(daemon, async ({ respond, give }) => {
        const body = [0, uris('file:///theirs')];
        const from = { path: ELSEWHERE, interface: Request.name, member: 'Response' };
        await other.emit({ ...from, destination: bus.uniqueName, signature: 'ua{sv}', body });
        await roundTrip(other);
        give(ELSEWHERE);
        respond(ELSEWHERE, 1);
      });
      expect(await saveFile(bus)).to.equal(undefined);
    });

    it('types the results that it is told of, and keeps the others', async () => {
      const extra = new Variant('u', 7);
      await startPortal(
        daemon,
        ({ respond, give }) => (give(ELSEWHERE), respond(ELSEWHERE, 1, { ...uris('a:'), extra })),
      );
      const call = (portal, handle_token) => portal.OpenFile('', '', { handle_token });
      expect(await request(bus, FileChooser, call, { results: { uris: 'as' } })).to.eql({
        status: 'cancelled',
        results: { uris: ['a:'], extra },
      });
    });

    it('outlasts every timer that it starts', async () => {
      const asked = deferred();
      const { respond } = await startPortal(daemon, ({ give }) => asked.resolve(give(ELSEWHERE)));
      const timers = [];
      const hook = createHook({ init: (_, type, __, timer) => type === 'Timeout' && timers.push(timer) }).enable();
      afterTest(() => hook.disable());
      const opened = openUri(bus, 'https://example.org/');
      await asked.promise;
      await bus.call({ destination: DESKTOP, path: '/', interface: 'org.freedesktop.DBus.Peer', member: 'Ping' });
      for (const timer of [...timers]) timer._onTimeout?.();
      await respond(ELSEWHERE, 0);
      expect(await opened).to.equal(true);
    });

    it('rejects at once on an abort, and closes the path of a reply that comes later', async () => {
      const [abort, asked] = [new AbortController(), deferred()];
      const { closed } = await startPortal(daemon, asked.resolve);
      const failure = rejection(openFile(bus, { signal: abort.signal }));
      const { give } = await asked.promise;
      abort.abort();
      expect(await failure).to.equal(abort.signal.reason);
      give(ELSEWHERE);
      expect([await closed.count(1), await rulesOnBus(bus)]).to.eql([[ELSEWHERE], []]);
    });

    it('rejects when the connection is lost, though that returns', async () => {
      const lasting = await connect(daemon, { reconnect: true });
      await startPortal(daemon, () => daemon.kill());
      await rejection(openFile(lasting), ConnectionClosedError);
    });

    it('rejects answers of the wrong type', async () => {
      const answers = [
        ['s', 'done'],
        ['ua{sv}', 0, { uris: new Variant('s', 'file:///a') }],
      ];
      await startPortal(
        daemon,
        ({ signal, give }) => (give(ELSEWHERE), signal(ELSEWHERE, Request, 'Response', ...answers.shift())),
      );
      await rejection(openFile(bus), ProtocolError, 'expected "ua{sv}"');
      await rejection(openFile(bus), ProtocolError, '"uris"');
    });
  });

  describe('a session', () => {
    const monitor = (options?) => session(bus, Inhibit, (portal, tokens) => portal.CreateMonitor('', tokens), options);

    it('tells that the portal closed it, even ahead of the reply', async () => {
      await startPortal(daemon, ({ respond, signal, give }) => {
        respond(ELSEWHERE, 0, { session_handle: new Variant('s', SESSION) });
        signal(SESSION, Session, 'Closed', 'a{sv}', {});
        give(ELSEWHERE);
      });
      const { path, closed } = await monitor();
      expect([path, await closed, await rulesOnBus(bus)]).to.eql([SESSION, 'closed', []]);
    });

    it('is undefined when it is declined', async () => {
      await startPortal(daemon, ({ respond, give }) => (give(ELSEWHERE), respond(ELSEWHERE, 1)));
      expect(await monitor()).to.equal(undefined);
      await roundTrip(bus);
      expect(await rulesOnBus(bus)).to.eql([]);
    });

    it('is closed with its request by an abort', async () => {
      const abort = new AbortController();
      let token;
      const { closed } = await startPortal(daemon, ({ call, give }) => {
        token = call.message.body[1].session_handle_token.value;
        abort.abort();
        give(ELSEWHERE);
      });
      await rejection(monitor({ signal: abort.signal }));
      const sender = bus.uniqueName.slice(1).replace('.', '_');
      expect(await closed.count(2)).to.have.members([ELSEWHERE, `${ROOT}/session/${sender}/${token}`]);
    });
  });

  describe('an inhibition', () => {
    it('is taken again after a reconnection, and closed once', async () => {
      const lasting = await connect(daemon, { reconnect: true });
      await startPortal(daemon, granting);
      const held = await inhibit(lasting, { what: ['suspend', 'idle'] });
      await daemon.kill();
      await daemon.restart();
      const asked = deferred();
      const { closed } = await startPortal(
        daemon,
        (tools) => (granting(tools), asked.resolve(tools.call.message.body[1])),
      );
      expect([await asked.promise, closed.values]).to.eql([12, []]);
      await Promise.all([held.close(), held.close()]);
      expect(await closed.count(1)).to.eql([ELSEWHERE]);
    });

    it('warns when the next portal refuses', async () => {
      const warnings = recordWarnings();
      const first = await startPortal(daemon, granting);
      const held = await inhibit(bus, { what: 'idle' });
      await first.server.releaseName(DESKTOP);
      await startPortal(daemon, ({ respond, give }) => (give(ELSEWHERE), respond(ELSEWHERE, 2)));
      expect((await warnings.count(1))[0].message).to.include('would not inhibit idle');
      await held.close();
    });
  });

  describe('a setting', () => {
    const serve = (value, before?) =>
      startPortal(daemon, (tools) => {
        before?.(tools);
        tools.call.reply({
          signature: 'v',
          body: [new Variant('u', tools.call.message.member === 'ReadOne' ? value : 99)],
        });
      });
    const change = ({ signal }, value) =>
      signal(ROOT, Settings, 'SettingChanged', 'ssv', 'a', 'b', new Variant('u', value));

    it('has no value without a portal, and uses the ReadOne of one that comes', async () => {
      const schemes = record(colorScheme(bus));
      await schemes.count(1);
      await serve(1);
      expect(await schemes.count(2)).to.eql(['no-preference', 'dark']);
    });

    it('prefers a change to a reply that is behind it', async () => {
      const portal = await serve(1, (tools) => change(tools, 2));
      const values = record(setting(bus, 'a', 'b'));
      await values.count(1);
      await change(portal, 3);
      expect(await values.count(2)).to.eql([2, 3]);
    });

    it('is read again after a reconnection', async () => {
      await serve(1);
      const values = record(setting(await connect(daemon, { reconnect: true }), 'a', 'b'));
      await values.count(1);
      await daemon.kill();
      await daemon.restart();
      await serve(2);
      expect(await values.count(2)).to.eql([1, 2]);
    });
  });

  it('names the interface when there is no portal', async () => {
    await rejection(openUri(bus, 'https://example.org/'), DBusError, `the portal ${OpenURI.name} is not available`);
  });

  it('names the cause of bad input', async () => {
    await startPortal(daemon, granting);
    for (const [attempt, cause] of [
      [() => openFile(bus, { titel: '' }), 'unknown key "titel"'],
      [() => openFile(bus, { filters: [{ name: 'Text' }] }), 'expected patterns or mimeTypes'],
      [() => saveFile(bus, { filters: [{ name: 'Text', patterns: '*.txt' }] }), 'patterns: expected an array'],
      [() => openUri(bus, '/etc/hostname'), 'expected a URI'],
      [() => inhibit(bus, { what: [] }), '"what"'],
      [() => inhibit(bus, { what: 'sleep' }), 'suspend'],
      [() => request(bus, FileChooser, 'OpenFile'), 'expected a function'],
      [() => request(bus, FileChooser, async () => {}), 'return the path'],
      [() => session(bus, Inhibit, async () => {}), 'return the path'],
      [async () => setting(bus, 'a'), 'the key'],
    ])
      await rejection(attempt(), MarshalError, cause);
  });
});
