import { once } from 'node:events';
import { closeSync, openSync, readdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { connect as connectSocket } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { connect, ConnectError, listen } from '../../lib/index.js';
import { startBus } from '../../lib/testing/index.js';
import { parseAddress } from '../../lib/transport/address.js';
import { connectNatively } from '../../lib/transport/native/native-unix.js';
import { PendingHandshakes } from '../../lib/transport/pending-handshakes.js';
import { afterTest, setEnv, tempFolder } from '../rigs/cleanup.js';
import { connectTo } from '../rigs/daemon.js';
import { rejection } from '../rigs/outcomes.js';
import { launch, QUICK_START, ROOT } from '../rigs/programs.js';
import { waitFor, withDeadline } from '../rigs/wait.js';

const TCP = 'tcp:host=127.0.0.1';
const times = (length, create) => Array.from({ length }, create);

/** Resolves with a connected socket that has sent nothing. */
async function openSocket(address) {
  const { parameters } = parseAddress(address);
  const socket = connectSocket(parameters.get('path') ?? { host: '127.0.0.1', port: parameters.get('port') });
  afterTest(() => socket.destroy());
  await once(socket, 'connect');
  return socket.on('error', () => {}).resume();
}

/** Sends a line of the handshake, and resolves with the answer. */
async function say(socket, line) {
  socket.write(`${line}\r\n`);
  const [answer] = await withDeadline(once(socket, 'data'), `the answer to ${JSON.stringify(line)}`);
  return String(answer);
}

/** Starts a Node program that prints its address. `openFiles` limits how many descriptors the program may have. */
async function startServer(source, openFiles?) {
  const limit = openFiles === undefined ? '' : `ulimit -n ${openFiles} && `;
  const args = ['-c', `${limit}exec "$0" --input-type=module --eval "$1"`, process.execPath, source];
  const program = launch('/bin/sh', args, { cwd: ROOT, env: QUICK_START });
  return { ...program, address: await program.nextLine() };
}

const listenerSource = (address, unixFds = false) => `
  import { listen } from 'dbus-rx';
  const listener = await listen('${address}', { timeout: Infinity, unixFds: ${unixFds} });
  listener.subscribe(() => {});
  console.log(listener.address);`;

describe('a listener with many clients', () => {
  let home;
  beforeEach(() => setEnv({ HOME: (home = tempFolder()) }));

  async function listenForTest(address, options?) {
    const listener = await listen(address, { timeout: Infinity, ...options });
    afterTest(() => listener.close());
    return listener;
  }

  for (const [kind, start] of Object.entries({
    'listen()': () => listenForTest(`unix:dir=${home}`),
    'listen() with unixFds': () => listenForTest(`unix:dir=${home}`, { unixFds: true }),
    'the embedded bus': () => startBus(),
  })) {
    it(`has 300 handshakes under way at once, in ${kind}`, async () => {
      const server = await start();
      afterTest(() => server.close());
      const sockets = await Promise.all(times(300, () => openSocket(server.address)));
      await Promise.all(sockets.map((socket) => say(socket, '\0AUTH EXTERNAL')));
      for (const answer of await Promise.all(sockets.map((socket) => say(socket, 'DATA')))) {
        expect(answer).to.match(/^OK /);
      }
    });
  }

  for (const [kind, addressIn, unixFds] of [
    ['tcp', () => TCP, false],
    ['unix', (folder) => `unix:dir=${folder}`, false],
    ['unix with unixFds', (folder) => `unix:dir=${folder}`, true],
  ]) {
    it(`admits 1,000 clients among 400 silent ones, which all came while it was stopped, by ${kind}`, async () => {
      const { address, signal } = await startServer(listenerSource(addressIn(home), unixFds));
      signal('SIGSTOP');
      await Promise.all(times(100, () => openSocket(address)));
      const clients = Promise.all(times(1000, () => connectTo(address, { peer: true, unixFds })));
      await Promise.allSettled(times(300, () => openSocket(address)));
      signal('SIGCONT');
      await clients;
    });
  }

  it('disconnects all but 128 silent clients, the oldest first', async () => {
    const { address } = await listenForTest(`unix:dir=${home}`);
    const sockets = await Promise.all(times(200, () => openSocket(address)));
    await withDeadline(once(sockets[71], 'close'), 'the 72nd client to be disconnected');
    await Promise.all(sockets.slice(72).map((socket) => say(socket, '\0AUTH')));
    expect(sockets.filter((socket) => !socket.destroyed)).to.have.length(128);
  });

  it('admits clients while more silent ones are connected than it may open files', async () => {
    const { address } = await startServer(listenerSource(TCP), 512);
    for (let count = 0; count < 700; count++) await openSocket(address);
    await Promise.all(times(200, () => connectTo(address, { peer: true })));
  });

  it('closes the descriptors that a client sends during its handshake', async () => {
    const file = join(home, 'sent');
    writeFileSync(file, '');
    const { address, child } = await startServer(listenerSource(`unix:dir=${home}`, true));
    const socket = await connectNatively(parseAddress(address).parameters.get('path'), 'this test');
    afterTest(() => socket.destroy());
    const fd = openSync(file);
    afterTest(() => closeSync(fd));
    socket.descriptors.writeWith(Buffer.from('\0AUTH\r\n'), [socket.descriptors.duplicate(fd)]);
    await once(socket, 'data');
    await say(socket, 'AUTH');
    const folder = `/proc/${child.pid}/fd`;
    expect(readdirSync(folder).map((name) => readlinkSync(join(folder, name)))).not.to.include(file);
  });
});

describe('PendingHandshakes', () => {
  /** `add` adds a handshake, which goes into `disconnected` when it is disconnected. */
  function setUp() {
    const [pending, disconnected] = [new PendingHandshakes(), []];
    afterTest(() => pending.disconnectAll());
    const add = (isWaiting) => {
      const handshake = {
        checks: 0,
        get isWaiting() {
          this.checks++;
          return isWaiting;
        },
        disconnect: () => disconnected.push(handshake),
      };
      pending.add(handshake);
      return handshake;
    };
    return { add, disconnected };
  }

  it('never keeps more than 2,048', () => {
    const { add, disconnected } = setUp();
    expect(times(5000, () => add(true)).length - disconnected.length).to.be.at.most(2048);
  });

  it('makes room by disconnecting a client that keeps us waiting, before an older one that waits for us', async () => {
    const { add, disconnected } = setUp();
    times(200, () => add(false));
    const silent = add(true);
    await waitFor('a check', () => silent.checks > 0);
    while (disconnected.length === 0) add(false);
    expect(disconnected[0]).to.equal(silent);
  });
});

for (const unixFds of [false, true]) {
  describe(`a client with unixFds: ${unixFds}, at a unix socket whose queue is full,`, () => {
    let address, server;
    beforeEach(async () => {
      const path = join(tempFolder(), 'socket');
      address = `unix:path=${path}`;
      const listener = await listen(`unix:path=${path}.real`);
      afterTest(() => listener.close());
      server = await startServer(`
        import { connect, createServer } from 'node:net';
        const relay = (socket) => socket.on('error', () => {}).pipe(connect('${path}.real')).pipe(socket);
        createServer(relay).listen({ path: '${path}', backlog: 1 }, () => console.log('${address}'));`);
      server.signal('SIGSTOP');
      const isFull = () =>
        openSocket(address).then(
          () => false,
          (error) => error.code === 'EAGAIN',
        );
      await waitFor('the queue to be full', isFull);
    });

    it('waits for room, until its timeout or its signal', async () => {
      const options = { peer: true, unixFds };
      const controller = new AbortController();
      const patient = connectTo(address, options);
      const aborted = rejection(connect(address, { ...options, signal: controller.signal }), Error, /^enough$/);
      await rejection(connect(address, { ...options, timeout: 200 }), ConnectError, 'timed out');
      controller.abort(new Error('enough'));
      await aborted;
      server.signal('SIGCONT');
      await patient;
    });
  });
}
