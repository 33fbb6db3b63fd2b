import { closeSync, fstatSync, openSync, readdirSync, readFileSync, readSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import {
  CallTimeoutError,
  DBusError,
  defineInterface,
  listen,
  MarshalError,
  UnixFd,
  Variant,
} from '../../lib/index.js';
import { afterTest, setEnv, tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip, startDaemon } from '../rigs/daemon.js';
import { firstArgument, record, rejection } from '../rigs/outcomes.js';
import { need, PYTHON, run, runScript } from '../rigs/programs.js';
import { deferred } from '../rigs/serving.js';
import { waitFor } from '../rigs/wait.js';

const header = { path: '/a', interface: 'a.b', member: 'C' };
const Files = defineInterface('a.Files', {
  methods: {
    Read: { in: 'h', out: 's' },
    Open: { in: 's', out: 'h' },
    Echo: { in: 'h', out: 'h' },
    Fail: { in: 'h' },
    Slow: { out: 'h' },
  },
});

const openCount = () => readdirSync('/proc/self/fd').length;

/** Reads the text of a descriptor's file, and closes the descriptor. */
function readAndClose(unixFd) {
  const buffer = Buffer.alloc(100);
  const text = buffer.toString('utf8', 0, readSync(unixFd.fd, buffer, 0, 100, 0));
  unixFd.close();
  return text;
}

describe('file descriptors', () => {
  let daemon, a, b, files, slow;
  const pathOf = (text) => join(daemon.folder, `file-${text}`);
  /** Opens a new file that contains `text`. */
  function openText(text) {
    writeFileSync(pathOf(text), text);
    return openSync(pathOf(text), 'r');
  }
  function openForTest(text) {
    const fd = openText(text);
    afterTest(() => closeSync(fd));
    return fd;
  }
  const methods = {
    Read: readAndClose,
    Open: (text) => new UnixFd(openText(text)),
    Echo: (fd) => fd,
    Fail: () => Promise.reject(new DBusError('a.No')),
    Slow: () => slow.promise,
  };
  const settle = async () => {
    for (const bus of [a, b, a]) await roundTrip(bus);
  };

  beforeEach(async () => {
    daemon = await startDaemon();
    [a, b] = await Promise.all([
      daemon.connect({ unixFds: true }),
      daemon.connect({ unixFds: true, byteOrder: 'big' }),
    ]);
    slow = deferred();
    b.export('/files', Files, { methods });
    files = a.proxy(Files, { destination: b.uniqueName, path: '/files' });
  });

  it('survive an echo by libdbus at any depth, sent as a number, a FileHandle or a UnixFd', async () => {
    const { target } = await daemon.startService();
    openForTest('two');
    const [handle, owned] = [await open(pathOf('two')), new UnixFd(openText('three'))];
    const body = [openForTest('one'), { k: [[new Variant('ah', [handle, owned])]] }];
    const reply = await a.call({ ...target, member: 'Echo', signature: 'ha{sa(v)}', body });
    await handle.close();
    owned.close();
    expect([reply.body[0], ...reply.body[1].k[0][0].value].map(readAndClose)).to.eql(['one', 'two', 'three']);
  });

  it('are received and returned by a service that libdbus calls', async () => {
    need('python');
    writeFileSync(pathOf('in'), 'in');
    const script = `import dbus, os
files = dbus.Interface(dbus.bus.BusConnection("${daemon.address}").get_object("${b.uniqueName}", "/files"), "a.Files")
print(files.Read(dbus.types.UnixFd(open("${pathOf('in')}"))), os.read(files.Open("out").take(), 9).decode())`;
    expect(await run(PYTHON, ['-c', script])).to.equal('in out');
  });

  it('arrive close-on-exec, and can be closed, disposed or taken', async () => {
    const unixFd = await files.Open('text');
    const flags = parseInt(/flags:\s+(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${unixFd.fd}`, 'utf8'))[1], 8);
    expect([unixFd instanceof UnixFd, flags & 0o2000000]).to.eql([true, 0o2000000]);
    const taken = unixFd.take();
    unixFd.close();
    unixFd[Symbol.dispose]();
    expect([unixFd.fd, fstatSync(taken).size]).to.eql([-1, 4]);
    closeSync(taken);
    expect(() => unixFd.take()).to.throw(MarshalError, 'closed or taken');
    await rejection(files.Read(unixFd), MarshalError, 'argument 0: expected an open UnixFd');
  });

  it('stay with their messages in a burst with partial writes, although the sender closes each at once', async () => {
    const received = record(b.signals(header), ({ body }) => body[0].map(readAndClose).join());
    await roundTrip(b);
    const expected = Array.from({ length: 60 }, (_, i) => Array.from({ length: i % 4 }, (_, n) => `${i}.${n}`));
    const sends = expected.map((texts, i) => {
      const fds = texts.map(openText);
      const sent = a.emit({ ...header, signature: 'ahay', body: [fds, Buffer.alloc(i % 7 === 0 ? 700_000 : 0)] });
      fds.forEach((fd) => closeSync(fd));
      return sent;
    });
    await Promise.all(sends);
    expect(await received.count(60)).to.eql(expected.map((texts) => texts.join()));
  });

  it('are duplicated for each subscriber', async () => {
    const logs = [b.signals(header), b.signals({ member: 'C' })].map((stream) => record(stream, firstArgument));
    await roundTrip(b);
    await a.emit({ ...header, signature: 'h', body: [openForTest('shared')] });
    await logs[1].count(1);
    expect(logs.map(({ values }) => readAndClose(values[0]))).to.eql(['shared', 'shared']);
  });

  it('can be taken from bus.messages as duplicates, which leaves the subscribers their own', async () => {
    const taken = record(b.messages, ({ member, body }) => member === 'C' && body[0].take());
    const received = record(b.signals(header), firstArgument);
    await roundTrip(b);
    await a.emit({ ...header, signature: 'h', body: [openForTest('shared')] });
    const [own] = await received.count(1);
    expect([readAndClose(own), readAndClose(new UnixFd(taken.values.find(Boolean)))]).to.eql(['shared', 'shared']);
  });

  it('are closed when nobody takes them', async () => {
    const fd = openForTest('text');
    const before = openCount();
    for (const bus of [a, b]) record(bus.messages);
    const to = { destination: b.uniqueName, signature: 'h', body: [fd] };
    await a.emit({ ...header, ...to });
    await rejection(a.call({ ...header, ...to }), DBusError, 'no object');
    await rejection(a.call({ ...to, path: '/files', member: 'Open' }), DBusError, 'takes "s"');
    await rejection(a.call({ ...to, path: '/files', member: 'Echo', returns: 's' }), Error, 'expected "s"');
    await rejection(files.Fail(fd), DBusError);
    await rejection(a.emit({ ...header, signature: 'hu', body: [fd, -1] }), MarshalError);
    await rejection(files.$with({ timeout: 5 }).Slow(), CallTimeoutError);
    slow.resolve(fd);

    const queue = await b.signals(header).open({ queue: 1, overflow: 'drop-oldest' });
    for (let i = 0; i < 3; i++) await a.emit({ ...header, ...to });
    await settle();
    await queue.return();
    expect([queue.dropped, openCount()]).to.eql([2, before]);
  });

  it('are closed when a subscriber drops them unread', async () => {
    setFlagsFromString('--expose-gc');
    const fd = openForTest('text');
    const before = openCount();
    record(b.signals(header), () => undefined);
    for (let i = 0; i < 5; i++) await a.emit({ ...header, destination: b.uniqueName, signature: 'h', body: [fd] });
    await settle();
    await waitFor('the garbage collector to close the descriptors', () => {
      runInNewContext('gc')();
      return openCount() <= before;
    });
  });

  it('leave the count unchanged after 10,000 transfers', async () => {
    const fd = openForTest('text');
    const before = openCount();
    for (let round = 0; round < 500; round++) {
      for (const echoed of await Promise.all(Array.from({ length: 10 }, () => files.Echo(fd)))) echoed.close();
    }
    expect(openCount()).to.equal(before);
  });

  it('are refused when one is not open, there are too many, or the connection cannot pass them', async () => {
    await rejection(files.Read(19_999), MarshalError, 'argument 0: the descriptor 19999 is not open');
    const many = Array.from({ length: 17 }, () => openForTest('text'));
    await rejection(
      a.emit({ ...header, signature: 'ah', body: [many] }),
      MarshalError,
      '[16]: a message on this connection can carry 16',
    );
    await a.emit({ ...header, signature: 'ah', body: [many.slice(1)] });
    await roundTrip(a);
    const plain = await daemon.connect();
    await rejection(
      plain.emit({ ...header, signature: 'h', body: [0] }),
      MarshalError,
      '"unixFds: true" and "npm install koffi"',
    );
    await rejection(a.call({ ...header, destination: plain.uniqueName, signature: 'h', body: [many[0]] }), DBusError);
  });

  for (const kind of ['dir', 'abstract']) {
    it(`pass between peers on unix:${kind}, where the kernel reports the pid`, async () => {
      setEnv({ HOME: daemon.folder });
      const before = openCount();
      const server = await listen(`unix:${kind}=${kind === 'dir' ? daemon.folder : basename(tempFolder())}`, {
        unixFds: true,
      });
      afterTest(() => server.close());
      const Slow = async ({ credentials }) => Promise.reject(new DBusError('a.Pid', `${(await credentials()).pid}`));
      const peers = record(server, (peer) => {
        peer.export('/files', Files, { methods: { ...methods, Slow } });
        return peer;
      });
      const client = await connectTo(server.address, { peer: true, unixFds: true, auth: ['EXTERNAL'] });
      const proxy = client.proxy(Files, { path: '/files' });
      const opened = await proxy.Open('text');
      expect(await proxy.Read(opened)).to.equal('text');
      await rejection(proxy.Slow(), DBusError, `${process.pid}`);
      opened.close();
      await Promise.all([client.close(), peers.values[0].close(), server.close()]);
      expect(openCount()).to.equal(before);
    });
  }

  it('survive a reconnection, including those sent while reconnecting', async () => {
    const bus = await daemon.connect({ unixFds: true, reconnect: { initialDelay: 2, maxDelay: 10 } });
    const received = record(bus.signals(header), ({ body }) => readAndClose(body[0]));
    await Promise.all([daemon.kill(), record(bus.state).count(2)]);
    const fd = openText('queued');
    const sent = bus.emit({ ...header, signature: 'h', body: [fd] });
    closeSync(fd);
    await Promise.all([daemon.restart(), sent]);
    expect(await received.count(1)).to.eql(['queued']);
  });

  it('load koffi only when asked for, and let the process exit', async () => {
    const script = `
      import { readFileSync } from 'node:fs';
      import { connect } from 'dbus-rx';
      const isLoaded = () => readFileSync('/proc/self/maps', 'utf8').includes('koffi');
      await (await connect(process.env.ADDRESS)).close();
      const before = isLoaded();
      await (await connect(process.env.ADDRESS, { unixFds: true })).close();
      await (await connect(process.env.ADDRESS, { unixFds: true })).unref().daemon.GetId();
      console.log(before, isLoaded());`;
    expect(await runScript(script, { ADDRESS: daemon.address })).to.equal('false true');
  });
});
