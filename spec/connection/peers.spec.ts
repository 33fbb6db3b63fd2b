import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { connect as connectSocket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { ConnectError, ConnectionClosedError, defineInterface, listen, MarshalError } from '../../lib/index.js';
import { parseAddress } from '../../lib/transport/address.js';
import { afterTest, setEnv, tempFolder } from '../rigs/cleanup.js';
import { connectTo } from '../rigs/daemon.js';
import { drain, record, rejection } from '../rigs/outcomes.js';
import { launch, need, PYTHON, ROOT, run } from '../rigs/programs.js';

const TCP = 'tcp:host=127.0.0.1';
const Calc = defineInterface('a.Calc', {
  methods: { Add: { in: 'ii', out: 'i' } },
  signals: { Added: 'ii' },
  properties: { Label: 's' },
});
const Who = defineInterface('a.Who', { methods: { Uid: { out: 'i' } } });
const hex = (text) => Buffer.from(text).toString('hex');

describe('direct connections', () => {
  let home;
  beforeEach(() => setEnv({ HOME: (home = tempFolder()) }));

  async function listenForTest(address, options?) {
    const server = await listen(address, options);
    afterTest(() => server.close());
    return server;
  }
  /** Listens, and serves a method that returns the uid that the caller has proved, or -1. */
  async function serveUid(address, options?) {
    const server = await listenForTest(address, options);
    const peers = record(server, (peer) => {
      afterTest(() => peer.close());
      return peer.export('/who', Who, { methods: { Uid: async ({ credentials }) => (await credentials()).uid ?? -1 } });
    });
    return { address: server.address, peers };
  }
  const uidOf = async (address, options?) =>
    (await connectTo(address, { peer: true, ...options })).proxy(Who, { path: '/who' }).Uid();

  /** A client that writes the lines of the handshake itself. `say` sends a line and resolves with the answer. */
  function rawClient(address) {
    const { parameters } = parseAddress(address);
    const socket = connectSocket(parameters.get('path') ?? { host: '127.0.0.1', port: parameters.get('port') }).on(
      'error',
      () => {},
    );
    afterTest(() => socket.destroy());
    const reader = createInterface({ input: socket }).on('error', () => {});
    const lines = reader[Symbol.asyncIterator]();
    const closed = new Promise((resolve) => socket.on('close', resolve));
    const say = async (line) => {
      socket.write(`${line}\r\n`);
      return (await lines.next()).value;
    };
    return { socket, closed, say };
  }

  for (const [kind, addressIn] of Object.entries({ unix: (folder) => `unix:dir=${folder}`, tcp: () => TCP })) {
    it(`reach a GLib server by ${kind}, with calls, signals and watches`, async () => {
      need('python');
      const address = await launch(PYTHON, [join(ROOT, 'spec/rigs/peer_server.py'), addressIn(home)]).nextLine();
      const bus = await connectTo(address, { peer: true });
      const calc = bus.proxy(Calc, { path: '/calc' });
      const added = await bus.proxy(Calc, { destination: 'any.Name', path: '/calc' }).$signals.Added.open();
      expect([await calc.Add(1, 2), (await added.next()).value, bus.uniqueName]).to.eql([3, [1, 2], '']);
      expect(await record(calc.$properties.Label.watch()).count(1)).to.eql(['GLib']);
      await rejection(bus.requestName('a.b'), MarshalError, 'needs a bus');
    });

    it(`are accepted from our own client by ${kind}, with the uid proved`, async () => {
      const { address } = await serveUid(addressIn(home));
      expect(await uidOf(address)).to.equal(process.getuid());
      if (kind === 'tcp') expect(readdirSync(join(home, '.dbus-keyrings'))).to.eql([]);
    });

    it(`are accepted from libdbus and GLib by ${kind}, with the uid proved`, async () => {
      need('python', 'dbus-send');
      const { address } = await serveUid(addressIn(home));
      const glib = `from gi.repository import Gio
c = Gio.DBusConnection.new_for_address_sync("${address}", Gio.DBusConnectionFlags.AUTHENTICATION_CLIENT, None, None)
print(c.call_sync(None, "/who", "a.Who", "Uid", None, None, 0, -1, None)[0])`;
      expect(await run('dbus-send', [`--peer=${address}`, '--print-reply=literal', '/who', 'a.Who.Uid'])).to.include(
        `int32 ${process.getuid()}`,
      );
      expect(Number(await run(PYTHON, ['-c', glib]))).to.equal(process.getuid());
      if (kind === 'tcp') expect(readdirSync(join(home, '.dbus-keyrings'))).to.eql([]);
    });
  }

  it("are queued while the listener's loop is busy, carry calls both ways, and end when the peer closes", async () => {
    const server = await listenForTest(`unix:path=${home}/socket`);
    const clients = [await connectTo(server.address, { peer: true }), await connectTo(server.address, { peer: true })];
    const labels = clients.map((client) => record(client.proxy(Calc, { path: '/' }).$properties.Label.watch()));
    for (const client of clients) client.export('/who', Who, { methods: { Uid: () => 7 } });
    let served = 0;
    for await (const peer of server) {
      const Label = new BehaviorSubject('a');
      peer.export('/', Calc, { methods: { Add: (a, b) => a + b }, properties: { Label } });
      expect(await peer.proxy(Who, { path: '/who' }).Uid()).to.equal(7);
      await labels[served].count(1);
      Label.next('b');
      await peer.close();
      if (++served === 2) await server.close();
    }
    for (const log of labels) {
      expect(await log.ended()).to.equal(undefined);
      expect(log.values).to.eql(['a', 'b']);
    }
  });

  /** Resolves with the server's side of a raw client that has authenticated. */
  async function acceptRawClient(address) {
    const server = await listenForTest(address, { auth: ['ANONYMOUS'] });
    const { socket, say } = rawClient(server.address);
    await say('\0AUTH ANONYMOUS 78');
    socket.write('BEGIN\r\n');
    const [peer] = await record(server).count(1);
    afterTest(() => peer.close());
    return { socket, peer };
  }

  it('complete every kind of stream when the peer closes, and reject the calls that it left unanswered', async () => {
    const server = await listenForTest(`unix:dir=${home}`);
    const client = await connectTo(server.address, { peer: true });
    const [peer] = await record(server).count(1);
    const logs = [peer.signals(), peer.messages, peer.calls('/'), peer.state].map((stream) => record(stream));
    const iterated = drain(peer.signals());
    const calls = record(client.calls('/'));
    const unanswered = rejection(peer.call({ path: '/', interface: 'a.b', member: 'Wait' }), ConnectionClosedError);
    await calls.count(1);
    calls.values[0].dismiss();
    await client.close();
    for (const log of logs) expect(await log.ended()).to.equal(undefined);
    expect([await iterated, logs[3].values]).to.eql([{ values: [] }, ['connected', 'closed']]);
    expect((await unanswered).message).to.include('the other side hung up');
    await rejection(peer.emit({ path: '/', interface: 'a.b', member: 'Late' }), ConnectionClosedError);
  });

  for (const unixFds of [false, true]) {
    it(`complete their streams when a GLib client exits with our signals unread (unixFds: ${unixFds})`, async () => {
      need('python');
      const server = await listenForTest(`unix:dir=${home}`, { unixFds });
      const logs = record(server, (peer) => {
        const flood = setInterval(() => peer.emit({ path: '/', interface: 'a.b', member: 'Tick' }).catch(() => {}));
        afterTest(() => clearInterval(flood));
        return record(peer.signals());
      });
      const flags = 'F.AUTHENTICATION_CLIENT | F.DELAY_MESSAGE_PROCESSING';
      const script = `import sys, time; from gi.repository import Gio; F = Gio.DBusConnectionFlags
c = Gio.DBusConnection.new_for_address_sync(sys.argv[1], ${flags}); time.sleep(0.05); c.close_sync()`;
      await run(PYTHON, ['-c', script, server.address]);
      const [signals] = await logs.count(1);
      expect(await signals.ended()).to.equal(undefined);
    });
  }

  it('fail their streams when the peer hangs up in the middle of a message', async () => {
    const { socket, peer } = await acceptRawClient(`unix:dir=${home}`);
    const signals = record(peer.signals());
    socket.end('l\x04\0\x01');
    expect(await signals.ended()).to.be.instanceOf(ConnectionClosedError);
    expect(signals.error.message).to.include('in the middle of a message');
  });

  it('fail their streams when a TCP connection is reset', async () => {
    const { socket, peer } = await acceptRawClient(TCP);
    const signals = record(peer.signals());
    socket.resetAndDestroy();
    expect((await signals.ended()).cause.code).to.equal('ECONNRESET');
  });

  it('deliver what a client sent before it left, however long it waited', async () => {
    const server = await listenForTest(`unix:dir=${home}`);
    const client = await connectTo(server.address, { peer: true });
    await Promise.all([client.emit({ path: '/', interface: 'a.b', member: 'Hello' }), client.close()]);
    const [received] = await record(server, (peer) => record(peer.signals())).count(1);
    expect((await received.count(1))[0].member).to.equal('Hello');
  });

  it("do not remove a newer listener's socket at the same path", async () => {
    const old = await listenForTest(`unix:path=${home}/socket`);
    rmSync(`${home}/socket`);
    const { address } = await serveUid(`unix:path=${home}/socket`);
    await old.close();
    await uidOf(address);
  });

  it('use a socket that only its owner can reach, whatever the umask, and remove it', async () => {
    const umask = process.umask(0);
    afterTest(() => process.umask(umask));
    const server = await listenForTest(`unix:path=${home}/socket`);
    expect([statSync(`${home}/socket`).mode & 0o777, readdirSync(home)]).to.eql([0o600, ['socket']]);
    await server.close();
    expect(existsSync(`${home}/socket`)).to.be.false;
  });

  it("touch nothing outside the socket's own folder", async () => {
    mkdirSync(`${home}/inner`);
    utimesSync(home, 0, 0);
    await listenForTest(`unix:dir=${home}/inner`);
    expect(statSync(home).mtimeMs).to.equal(0);
  });

  it('say why they cannot listen, and leave a file that is there alone', async () => {
    writeFileSync(`${home}/taken`, '');
    await rejection(
      listen(`unix:path=${home}/taken;unixexec:path=x;unix:`),
      ConnectError,
      /taken exists.*\n.*use unix or tcp\n.*exactly one/,
    );
    await rejection(listen(TCP, { auth: ['EXTERNAL'] }), ConnectError, 'EXTERNAL proves nothing');
    expect(readdirSync(home)).to.eql(['taken']);
  });

  it('let ANONYMOUS in only when asked to, and without a uid', async () => {
    const auth = ['ANONYMOUS'];
    await rejection(uidOf((await serveUid(TCP)).address, { auth }), ConnectError, 'offers "DBUS_COOKIE_SHA1"');
    expect(await uidOf((await serveUid(TCP, { auth })).address)).to.equal(-1);
  });

  it('reject a client that does not prove its uid', async () => {
    const [tcp, unix] = [await serveUid(TCP), await serveUid(`unix:dir=${home}`)];
    const uid = hex(`${process.getuid()}`);
    const overTcp = rawClient(tcp.address);
    expect(await overTcp.say(`\0AUTH EXTERNAL ${uid}`)).to.equal('REJECTED DBUS_COOKIE_SHA1');
    expect(await overTcp.say(`AUTH DBUS_COOKIE_SHA1 ${hex('54321')}`)).to.match(/^REJECTED/);
    for (const answer of [`DATA ${hex(`a ${'0'.repeat(40)}`)}`, 'DATA', 'DATA zz', 'BEGIN']) {
      expect(await overTcp.say(`AUTH DBUS_COOKIE_SHA1 ${uid}`)).to.match(/^DATA /);
      expect(await overTcp.say(answer)).to.match(/^REJECTED/);
    }
    const local = rawClient(unix.address);
    expect(await local.say(`\0AUTH EXTERNAL ${hex('54321')}`)).to.match(/^REJECTED/);
    expect(
      [await local.say('AUTH EXTERNAL'), await local.say('DATA'), await local.say('CANCEL')].map(
        (line) => line.split(' ')[0],
      ),
    ).to.eql(['DATA', 'OK', 'REJECTED']);
    for (const { socket, closed } of [overTcp, local]) {
      socket.write('BEGIN\r\n');
      await closed;
    }
    expect([tcp.peers.values, unix.peers.values]).to.eql([[], []]);
  });

  it('drop a handshake that is too slow or too long, and keep accepting', async () => {
    const slow = await serveUid(TCP, { timeout: 50 });
    await rawClient(slow.address).closed;
    const { address } = await serveUid(TCP, { timeout: Infinity });
    for (const bytes of ['\0' + 'x'.repeat(20_000), '\0' + 'HELLO\r\n'.repeat(40), 'AUTH\r\n']) {
      const { socket, closed } = rawClient(address);
      socket.write(bytes);
      await closed;
    }
    const idle = [];
    for (let i = 0; i < 129; i++) {
      idle.push(rawClient(address));
      await once(idle[i].socket, 'connect');
    }
    await idle[0].closed;
    expect(await uidOf(address)).to.equal(process.getuid());
  });
});
