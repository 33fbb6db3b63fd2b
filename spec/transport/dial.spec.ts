import { getEventListeners, once } from 'node:events';
import { chmodSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { connect as connectSocket } from 'node:net';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect } from 'chai';
import {
  connect,
  ConnectError,
  ConnectionClosedError,
  listen,
  MarshalError,
  sessionBus,
  systemBus,
} from '../../lib/index.js';
import { escapeValue } from '../../lib/transport/address.js';
import { afterTest, setEnv, tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip, startDaemon } from '../rigs/daemon.js';
import { connectToFake, GUID, serve, serveHandshake } from '../rigs/fake-bus.js';
import { record, rejection } from '../rigs/outcomes.js';
import { need, ROOT, run, runScript } from '../rigs/programs.js';
import { waitFor, withDeadline } from '../rigs/wait.js';

const TCP = 'tcp:host=127.0.0.1';
const ANONYMOUS = '<auth>ANONYMOUS</auth><allow_anonymous/>';
const COOKIE = '<auth>DBUS_COOKIE_SHA1</auth>';

const expectToConnect = async (address, options?) => roundTrip(await connectTo(address, options));
const expectConnectError = (address, message, options?) =>
  rejection(connectTo(address, options), ConnectError, message);

describe('transports', () => {
  it('connect to a unix path that needs escaping', async () => {
    const path = escapeValue(join(tempFolder(), 'a b,é;%'));
    await expectToConnect((await startDaemon({ listen: `unix:path=${path}` })).address);
  });

  it('find the session bus and the system bus by the environment', async () => {
    const { address, folder } = await startDaemon();
    for (const [open, env] of [
      [sessionBus, { DBUS_SESSION_BUS_ADDRESS: address }],
      [sessionBus, { DBUS_SESSION_BUS_ADDRESS: undefined, XDG_RUNTIME_DIR: folder }],
      [systemBus, { DBUS_SYSTEM_BUS_ADDRESS: address }],
    ]) {
      setEnv(env);
      const bus = await open();
      expect(bus.uniqueName).to.match(/^:1\.\d+$/);
      await bus.close();
    }
  });

  it('reach an abstract socket', async () => {
    await expectToConnect((await startDaemon({ listen: `unix:abstract=${basename(tempFolder())}` })).address);
  });

  it('connect by tcp and nonce-tcp', async () => {
    await expectToConnect((await startDaemon({ listen: `${TCP},family=ipv4`, config: ANONYMOUS })).address);
    await expectToConnect((await startDaemon({ listen: `nonce-${TCP}`, config: ANONYMOUS })).address);
  });

  it('report a nonce that is missing, too short or wrong', async () => {
    const { address, folder } = await startDaemon({ listen: `nonce-${TCP}`, config: ANONYMOUS });
    const wrong = address.replace(/noncefile=[^,]*/, `noncefile=${folder}/wrong`);
    await expectConnectError(wrong, 'cannot read the nonce file');
    writeFileSync(join(folder, 'wrong'), 'short');
    await expectConnectError(wrong, 'has 5 bytes');
    writeFileSync(join(folder, 'wrong'), Buffer.alloc(16));
    await expectConnectError(wrong, 'hung up during authentication');
  });

  it('connect through a unixexec program, which ends with the connection', async () => {
    // systemd-stdio-bridge comes with busctl.
    need('busctl');
    const daemon = await startDaemon();
    const address = `unixexec:path=systemd-stdio-bridge,argv1=${escapeValue(`--bus-path=${daemon.address}`)}`;
    const watcher = await daemon.connect();
    const bus = await connectTo(address);
    const changes = await watcher.signals({ member: 'NameOwnerChanged', args: { 0: bus.uniqueName } }).open();
    await bus.close();
    expect((await changes.next()).value.body[2]).to.equal('');
    const script = `
      import { connect } from 'dbus-rx';
      (await connect(process.env.ADDRESS)).unref();
      console.log('ok');`;
    expect(await runScript(script, { ADDRESS: address })).to.equal('ok');
  });

  it('connect the input and output of a program to one socket, or to two pipes without TMPDIR', async () => {
    const { socket, folder } = await startDaemon();
    const forward = (from, to) => `${from}.pipe(require('net').connect(process.argv[1])).pipe(${to})`;
    const address = (script) =>
      `unixexec:path=${escapeValue(process.execPath)},argv1=-e,argv2=${escapeValue(script)},argv3=${socket}`;
    await expectToConnect(address(`const near = new (require('net').Socket)({ fd: 0 }); ${forward('near', 'near')}`));
    setEnv({ TMPDIR: join(folder, 'missing') });
    await expectToConnect(address(forward('process.stdin', 'process.stdout')));
  });

  it('treat "autolaunch:" as an unset session address', async () => {
    const { folder } = await startDaemon();
    setEnv({ DBUS_SESSION_BUS_ADDRESS: 'autolaunch:', XDG_RUNTIME_DIR: folder });
    await using bus = await sessionBus();
    await roundTrip(bus);
  });

  it('listen on the longest path that the system allows, and leave nothing behind', async () => {
    const folder = `${tempFolder()}/`.padEnd(105, 'd');
    mkdirSync(folder);
    for (const unixFds of [false, true]) {
      const listener = await listen(`unix:path=${folder}/s`, { unixFds });
      record(listener);
      const peer = await connectTo(listener.address, { peer: true });
      await peer.call({ path: '/', member: 'Ping' });
      await listener.close();
      expect(readdirSync(folder)).to.eql([]);
    }
  });

  it('listen on a port of their own in each process of a cluster', async () => {
    const file = join(tempFolder(), 'cluster.mjs');
    writeFileSync(
      file,
      `import cluster from 'node:cluster';
      import { once } from 'node:events';
      import { listen } from '${join(ROOT, 'dist/index.js')}';
      if (cluster.isWorker) process.send((await listen('${TCP}')).address.split(',guid')[0]);
      else {
        const workers = [cluster.fork(), cluster.fork()];
        const messages = await Promise.all(workers.map((worker) => once(worker, 'message')));
        console.log(new Set(messages.map(([address]) => address)).size);
        for (const worker of workers) worker.process.kill();
      }`,
    );
    expect(await run(process.execPath, [file])).to.equal('2');
  });

  it('add one listener to an AbortSignal, however many connections share it', async () => {
    const { address } = await startDaemon();
    const { signal } = new AbortController();
    const connecting = Promise.all(Array.from({ length: 12 }, () => connectTo(address, { signal })));
    expect(getEventListeners(signal, 'abort')).to.have.length(1);
    await connecting;
    expect(getEventListeners(signal, 'abort')).to.be.empty;
  });

  it('ask launchd for the socket, unless the variable is set', async () => {
    const { socket, folder } = await startDaemon();
    // launchctl exists only on macOS, so a script stands in for it.
    writeFileSync(join(folder, 'launchctl'), `#!/bin/sh\nif [ "$*" = "getenv KNOWN" ]; then echo ${socket}; fi\n`, {
      mode: 0o755,
    });
    setEnv({ PATH: folder, OURS: socket });
    await expectToConnect('launchd:env=KNOWN');
    await expectToConnect('launchd:env=OURS');
    await expectConnectError('launchd:env=UNKNOWN', 'launchd has no UNKNOWN');
  });

  it('refuse a server whose GUID differs from the one in the address', async () => {
    const { socket } = await startDaemon();
    await expectConnectError(`unix:path=${socket},guid=${GUID}`, 'not the one in the address');
  });

  it('try each address of a list, even after one that hangs', async () => {
    const { address, folder } = await startDaemon();
    // The silent server uses up half of the timeout, and leaves the other half for the real bus.
    await expectToConnect(`unix:path=${folder}/none;bad;${await serve(() => {})};${address}`, { timeout: 3000 });
  });

  it('report why each address failed', async () => {
    const dead = await startDaemon();
    await dead.kill();
    const reasons = {
      [`unix:path=${dead.folder}/none`]: 'there is no socket at that path',
      [dead.address]: 'nothing is listening there',
      [`unix:path=${dead.folder}/${'a'.repeat(120)}`]: "the socket's name has",
      'unix:tmpdir=/tmp': 'a unix address to connect to needs',
      'tcp:host=127.0.0.1': 'a tcp address needs "port="',
      'tcp:host=127.0.0.1,port=65536': 'expected a port',
      'tcp:host=127.0.0.1,port=1,family=ipx': 'expected the family',
      [`unixexec:path=${dead.folder}/none`]: 'cannot run',
      'unixexec:path=true': 'the other side hung up',
      'autolaunch:': 'the transport "autolaunch" is not supported',
    };
    const { message, code } = await expectConnectError(Object.keys(reasons).join(';'), 'any of these addresses');
    for (const [address, reason] of Object.entries(reasons)) expect(message).to.include(`\n  ${address}: ${reason}`);
    expect(code).to.equal('ERR_DBUS_CONNECT');
    await expectConnectError('', 'expected a D-Bus address');
    await expectConnectError(undefined, 'expected a D-Bus address');
  });

  it('report that the bus refused Hello', async () => {
    const daemon = await startDaemon({ limits: { max_completed_connections: 1 } });
    await daemon.connect();
    await expectConnectError(daemon.address, /Hello failed .*maximum number of active connections/);
  });
});

describe('authentication', () => {
  it('falls back to the cookie over TCP, where EXTERNAL proves nothing', async () => {
    const { address, folder } = await startDaemon({ listen: TCP, config: `<auth>EXTERNAL</auth>${COOKIE}` });
    setEnv({ HOME: folder });
    await expectToConnect(address);
    await expectConnectError(address, /EXTERNAL: rejected.*offers "EXTERNAL DBUS_COOKIE_SHA1"/, { auth: ['EXTERNAL'] });
  });

  it('falls back to ANONYMOUS when it cannot read the cookie', async () => {
    const { address } = await startDaemon({ listen: TCP, config: COOKIE + ANONYMOUS });
    setEnv({ HOME: tempFolder() });
    await expectToConnect(address);
    await expectConnectError(address, /DBUS_COOKIE_SHA1: ENOENT.*\.dbus-keyrings/, { auth: ['DBUS_COOKIE_SHA1'] });
  });

  it('succeeds with an empty identity when the bus sees another uid than we do', async () => {
    const { address } = await startDaemon({ config: '<auth>EXTERNAL</auth>' });
    const script = `
      import { connect } from 'dbus-rx';
      process.geteuid = () => 54321;
      const bus = await connect(process.env.ADDRESS, { auth: ['EXTERNAL'] });
      console.log(bus.uniqueName);
      await bus.close();`;
    expect(await runScript(script, { ADDRESS: address })).to.match(/^:1\./);
  });

  const serveChallenge = (challenge) =>
    serveHandshake((line) => (line.startsWith('AUTH') ? `DATA ${Buffer.from(challenge).toString('hex')}` : 'REJECTED'));

  it('refuses a cookie context that could point outside the keyring', async () => {
    setEnv({ HOME: tempFolder() });
    for (const context of ['../secret', 'a.b', 'a\\b', 'é', 'a\tb']) {
      await expectConnectError(await serveChallenge(`${context} 7 abc`), 'invalid cookie context', {
        auth: ['DBUS_COOKIE_SHA1'],
      });
    }
  });

  it('reports a missing cookie, and refuses a keyring that other users can read', async () => {
    const auth = ['DBUS_COOKIE_SHA1'];
    const { address, folder } = await startDaemon({ listen: TCP, config: COOKIE });
    setEnv({ HOME: folder });
    await expectToConnect(address);
    await expectConnectError(await serveChallenge('org_freedesktop_general x abc'), 'has no cookie "x"', { auth });
    chmodSync(join(folder, '.dbus-keyrings'), 0o755);
    await expectConnectError(await serveChallenge('org_freedesktop_general 1 abc'), 'chmod 700', { auth });
  });

  /** Connects to a server that sends these answers in order. Returns the first two words of each line of the client. */
  async function linesSentTo(...answers) {
    const lines = [];
    const answer = (line) => {
      lines.push(line.split(' ', 2).join(' '));
      return answers.shift();
    };
    await connectToFake({ answer });
    return lines;
  }

  it('cancels after a challenge that is not hexadecimal, and tries the next identity', async () => {
    const lines = await linesSentTo('DATA xyz', 'REJECTED EXTERNAL', `OK ${GUID}`, 'ERROR');
    expect(lines).to.eql(['AUTH EXTERNAL', 'CANCEL', 'AUTH EXTERNAL', 'NEGOTIATE_UNIX_FD']);
  });

  it('tries only the mechanisms that the server offers, and cancels after an ERROR', async () => {
    const lines = await linesSentTo('ERROR no', 'REJECTED ANONYMOUS', `OK ${GUID}`, 'ERROR');
    expect(lines).to.eql(['AUTH EXTERNAL', 'CANCEL', 'AUTH ANONYMOUS', 'NEGOTIATE_UNIX_FD']);
  });

  it('refuses a command that it does not know, and continues', async () => {
    const lines = await linesSentTo('EXTENSION_ORG_EXAMPLE_OFFER 1', `OK ${GUID}`, 'ERROR');
    expect(lines.slice(0, 2)).to.eql(['AUTH EXTERNAL', 'ERROR']);
  });

  it('as a server, refuses unknown commands as dbus-daemon does', async () => {
    const daemon = await startDaemon({});
    const path = join(tempFolder(), 'socket');
    const listener = await listen(`unix:path=${path}`);
    afterTest(() => listener.close());
    const answersOf = async (socketPath) => {
      const socket = connectSocket(socketPath);
      afterTest(() => socket.destroy());
      socket.write('\0FIRST\r\nAUTH EXTERNAL\r\nEXTENSION\r\nAUTH EXTERNAL\r\nDATA\r\nLAST\r\n');
      const commands = [];
      for await (const line of createInterface({ input: socket })) {
        commands.push(line.split(' ')[0]);
        if (commands.length === 6) break;
      }
      return commands;
    };
    expect(await answersOf(path))
      .to.eql(await answersOf(daemon.socket))
      .and.include('OK');
  });

  it('reads a cookie whose context has punctuation', async () => {
    const home = tempFolder();
    setEnv({ HOME: home });
    mkdirSync(join(home, '.dbus-keyrings'), { mode: 0o700 });
    writeFileSync(join(home, '.dbus-keyrings/app+1@x'), '7 0 c0ffee\n');
    const auth = ['DBUS_COOKIE_SHA1'];
    await expectConnectError(await serveChallenge('app+1@x 7 abc'), 'DBUS_COOKIE_SHA1: rejected', { auth });
  });

  it('rejects when the server is not D-Bus, never ends the handshake, or hangs up', async () => {
    await expectConnectError(await serveHandshake(() => 'HTTP/1.1 400 Bad Request'), 'check that it speaks D-Bus');
    await expectConnectError(await serveHandshake(() => 'OK short'), 'answered "OK short"');
    await expectConnectError(await serveHandshake(() => 'DATA'), 'the handshake is longer than');
    await expectConnectError(
      await serve((socket) => socket.write('x'.repeat(100_000))),
      'the handshake is longer than',
    );
    await expectConnectError(await serve((socket) => socket.destroy()), 'hung up during authentication');
    const error = await expectConnectError(
      await serveHandshake(
        () => `OK ${GUID}`,
        (socket) => socket.destroy(),
      ),
      'Hello failed',
    );
    expect(error.cause.cause).to.be.instanceOf(ConnectionClosedError);
  });
});

describe('timeouts and aborts while connecting', () => {
  const STAGES = {
    'the handshake': (reached) => serve((socket) => reached(socket.resume())),
    Hello: (reached) => serveHandshake(() => `OK ${GUID}`, reached),
  };

  for (const [stage, serveUntil] of Object.entries(STAGES)) {
    it(`times out in ${stage}, and closes the socket`, async () => {
      let closed;
      const address = await serveUntil((socket) => (closed = once(socket, 'close')));
      await expectConnectError(address, 'timed out after 1000 ms', { timeout: 1000 });
      await waitFor(`the client to reach ${stage}`, () => closed !== undefined);
      await withDeadline(closed, 'the socket to close');
    });

    it(`aborts in ${stage} with the signal's reason, and closes the socket`, async () => {
      const controller = new AbortController();
      let closed;
      const address = await serveUntil((socket) => {
        closed = new Promise((resolve) => socket.on('close', resolve));
        controller.abort(new Error('enough'));
      });
      await rejection(connect(`${address};${address}`, { signal: controller.signal }), Error, /^enough$/);
      await withDeadline(closed, 'the socket to close');
    });
  }

  it('ignores the signal once connected', async () => {
    const controller = new AbortController();
    const { bus, next } = await connectToFake({ options: { signal: controller.signal } });
    controller.abort();
    await bus.emit({ path: '/', interface: 'a.b', member: 'Alive' });
    expect((await next()).member).to.equal('Alive');
    expect(record(bus.state).values).to.eql(['connected']);
  });

  it('refuses bad options before it opens anything', async () => {
    let connections = 0;
    const address = await serve((socket) => {
      connections++;
      socket.destroy();
    });
    for (const options of [
      { timeout: -1 },
      { auth: [] },
      { auth: ['PLAIN'] },
      { byteOrder: 'be' },
      { signal: {} },
      { timeuot: 1 },
    ]) {
      await rejection(connect(address, options), MarshalError, Object.keys(options)[0]);
    }
    await rejection(connect(address, { signal: AbortSignal.abort(new Error('early')) }), Error, 'early');
    // The server accepts in order, so it has seen any earlier connection by the time that it drops this one.
    await expectConnectError(address, 'hung up');
    expect(connections).to.equal(1);
  });
});
