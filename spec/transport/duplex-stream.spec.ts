import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect as connectSocket } from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { expect } from 'chai';
import { ConnectError, ConnectionClosedError, defineInterface, listen, MarshalError } from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { need } from '../rigs/programs.js';

const Echo = defineInterface('a.Echo', { methods: { Echo: { in: 'ay', out: 'ay' } } });
const serveEcho = (bus) => bus.export('/a', Echo, { methods: { Echo: (bytes) => bytes } });
const silentStream = () => Duplex.from({ readable: new PassThrough(), writable: new PassThrough() });

describe('a connection over a stream', () => {
  it('serves a call from busctl', async () => {
    const daemon = await startDaemon();
    const bus = await connectTo(connectSocket(daemon.socket));
    serveEcho(bus);
    expect(await daemon.busctl('call', bus.uniqueName, '/a', 'a.Echo', 'Echo', 'ay', '1', '7')).to.equal('ay 1 7');
  });

  it('sends what is queued when it closes, and destroys the stream', async () => {
    const daemon = await startDaemon();
    const socket = connectSocket(daemon.socket);
    const [bus, other] = await Promise.all([connectTo(socket), daemon.connect()]);
    const signals = await other.signals({ member: 'Bye' }).open();
    await Promise.all([bus.emit({ path: '/a', interface: 'a.b', member: 'Bye' }), bus.close(), signals.next()]);
    expect(socket.destroyed).to.be.true;
  });

  it("carries large values through the pipes of systemd's bridge, which is what ssh would run", async () => {
    // systemd-stdio-bridge comes with busctl.
    need('busctl');
    const daemon = await startDaemon({});
    const server = await daemon.connect();
    serveEcho(server);
    const bridge = spawn('systemd-stdio-bridge', [`--bus-path=${daemon.address}`]);
    afterTest(() => bridge.kill('SIGKILL'));
    const bus = await connectTo(Duplex.from({ readable: bridge.stdout, writable: bridge.stdin }));
    const bytes = Buffer.alloc(2 ** 20, 'abc');
    const echoed = await bus.proxy(Echo, { destination: server.uniqueName, path: '/a' }).Echo(bytes);
    expect(echoed.equals(bytes)).to.be.true;
  });

  it('reaches a peer, with a stream that emits plain Uint8Arrays a byte at a time', async () => {
    const path = `${tempFolder()}/socket`;
    const listener = await listen(`unix:path=${path}`);
    afterTest(() => listener.close());
    record(listener, serveEcho);
    const socket = connectSocket(path);
    const stream = new Duplex({
      readableObjectMode: true,
      read() {},
      write: (chunk, _, done) => socket.write(chunk, done),
      final: (done) => socket.end(done),
    });
    socket.on('data', (chunk) => chunk.forEach((byte) => stream.push(Uint8Array.of(byte))));
    socket.on('end', () => stream.push(null));
    const bus = await connectTo(stream, { peer: true });
    expect([...(await bus.proxy(Echo, { path: '/a' }).Echo([1, 2]))]).to.eql([1, 2]);
  });

  for (const [what, cause] of [
    ['fails', new Error('the tunnel broke')],
    ['is destroyed', undefined],
  ]) {
    it(`is lost when the stream ${what}`, async () => {
      const socket = connectSocket((await startDaemon()).socket);
      const bus = await connectTo(socket);
      const log = record(bus.signals());
      socket.destroy(cause);
      await rejection(roundTrip(bus), ConnectionClosedError);
      expect((await log.ended()).message).to.include(cause?.message ?? 'lost');
    });
  }

  it('rejects if the stream stays silent, the signal aborts, or the stream is already destroyed', async () => {
    const [silent, aborted, gone] = [silentStream(), silentStream(), silentStream()];
    await rejection(connectTo(silent, { timeout: 20 }), ConnectError, 'the stream: timed out');
    await rejection(connectTo(aborted, { signal: AbortSignal.timeout(20) }), DOMException);
    await once(gone.on('error', () => {}).destroy(), 'close').catch(() => {});
    await rejection(connectTo(gone), ConnectError, 'hung up');
    expect([silent.destroyed, aborted.destroyed]).to.eql([true, true]);
  });

  it('refuses the options that need an address, and leaves the stream usable', async () => {
    const socket = connectSocket((await startDaemon()).socket);
    for (const key of ['reconnect', 'shared', 'unixFds'])
      await rejection(connectTo(socket, { [key]: true }), MarshalError, `${key}: it needs an address`);
    await rejection(connectTo(silentStream().setEncoding('utf8')), MarshalError, 'must give bytes');
    const bus = await connectTo(socket);
    expect(() => bus.monitor()).to.throw(MarshalError, 'an address');
  });
});
