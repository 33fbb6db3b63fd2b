import { setImmediate } from 'node:timers/promises';
import { expect } from 'chai';
import { listen } from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo, startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';
import { launch, QUICK_START, ROOT } from '../rigs/programs.js';
import { withDeadline } from '../rigs/wait.js';

const HEADER = { path: '/a', interface: 'a.b' };

/** More than a socket's buffer in the kernel takes, so writing it needs a reader. */
const LARGE = 4 << 20;

/** `block` prints a line and stops the thread, until the test closes the standard input. */
const PRELUDE = `
  import { readFileSync, writeSync } from 'node:fs';
  import { connect, listen } from 'dbus-rx';
  const { ADDRESS, FOLDER } = process.env;
  const unixFds = process.env.UNIX_FDS === 'true';
  const print = (line) => writeSync(1, line + '\\n');
  const block = (line = 'blocked') => { print(line); readFileSync(0); };
  const emitLarge = (bus) =>
    bus.emit({ ...${JSON.stringify(HEADER)}, member: 'Large', signature: 'ay', body: [Buffer.alloc(${LARGE})] });`;

/** Wraps a program, so that it runs in a worker thread. The process exits with the worker's code. */
const inWorker = (source) => `
  import { Worker } from 'node:worker_threads';
  new Worker(${JSON.stringify(source)}, { eval: true }).on('exit', (code) => (process.exitCode = code));`;

const THREADS = { 'the main thread': (source) => source, 'a worker thread': inWorker };

// Without unixFds the socket is a net.Socket, which shows what the right behaviour is.
for (const unixFds of [false, true]) {
  describe(`the end of a process with unixFds: ${unixFds}`, () => {
    function start(address, body, wrap = (source) => source) {
      const env = { ...QUICK_START, ADDRESS: address, FOLDER: tempFolder(), UNIX_FDS: String(unixFds) };
      return launch(process.execPath, ['--input-type=module', '--eval', wrap(PRELUDE + body)], { cwd: ROOT, env });
    }

    async function expectExitCode(program, code) {
      expect(await withDeadline(program.exited, 'the program to exit'), program.errors()).to.eql([code, null]);
    }

    for (const [ending, [code, statements]] of Object.entries({
      'by itself': [0, ''],
      'by process.exit': [3, 'process.exit(3);'],
      'by an uncaught error': [1, 'setImmediate(() => { throw new Error("on purpose"); });'],
      'with an unsettled await': [13, 'await new Promise(() => {});'],
      'after ref and another unref': [0, 'await bus.ref().daemon.GetId(); bus.unref();'],
      'with an exit listener that calls ref': [0, 'process.on("exit", () => bus.ref());'],
      'with an exit listener that writes': [0, 'process.on("exit", () => void emitLarge(bus));'],
      'with an exit listener that closes the connection': [0, 'process.on("exit", () => void bus.close());'],
    })) {
      it(`has the right exit code if a signal arrives while it ends ${ending}`, async () => {
        const daemon = await startDaemon();
        const sender = await daemon.connect();
        const program = start(
          daemon.address,
          `const bus = (await connect(ADDRESS, { unixFds })).unref();
          await bus.signals({ member: 'Tick' }).open();
          process.on('exit', () => block(bus.uniqueName));
          ${statements}`,
        );
        await sender.emit({ ...HEADER, member: 'Tick', destination: await program.nextLine() });
        await sender.daemon.GetId();
        program.child.stdin.end();
        await expectExitCode(program, code);
      });
    }

    it('is clean if the bus disconnects while it ends', async () => {
      const daemon = await startDaemon();
      const program = start(
        daemon.address,
        `process.on('exit', () => block());
        (await connect(ADDRESS, { unixFds })).unref();`,
      );
      await program.nextLine();
      await daemon.kill();
      program.child.stdin.end();
      await expectExitCode(program, 0);
    });

    for (const [thread, wrap] of Object.entries(THREADS)) {
      for (const [order, statements] of Object.entries({
        'starts after unref': 'await emitLarge(bus.unref());',
        'is not awaited': 'void emitLarge(bus.unref());',
        'started before unref': 'void emitLarge(bus); setImmediate(() => bus.unref());',
      })) {
        it(`waits for a write of ${thread} that ${order}`, async () => {
          const daemon = await startDaemon();
          const receiver = await daemon.connect();
          const sizes = record(receiver.signals({ member: 'Large' }), ({ body }) => body[0].length);
          await receiver.daemon.GetId();
          const program = start(daemon.address, `const bus = await connect(ADDRESS, { unixFds }); ${statements}`, wrap);
          await expectExitCode(program, 0);
          expect(await sizes.count(1)).to.eql([LARGE]);
        });
      }

      it(`waits while the peer of ${thread} does not read, until the peer disconnects`, async () => {
        // A listener without a subscriber reads nothing.
        const listener = await listen(`unix:dir=${tempFolder()}`);
        afterTest(() => listener.close());
        // An unref'd timer fires only if something else keeps the process alive until then.
        const program = start(
          listener.address,
          `const bus = (await connect(ADDRESS, { unixFds, peer: true })).unref();
          setTimeout(() => print('alive'), 100).unref();
          await emitLarge(bus).catch((error) => print(error.name));`,
          wrap,
        );
        expect(await program.nextLine()).to.equal('alive');
        await listener.close();
        expect(await program.nextLine()).to.equal('ConnectionClosedError');
        await expectExitCode(program, 0);
      });

      it(`does not come if ${thread} calls ref during a write`, async () => {
        const program = start(
          (await startDaemon()).address,
          `const bus = (await connect(ADDRESS, { unixFds })).unref();
          setImmediate(() => bus.ref());
          await emitLarge(bus);
          setTimeout(() => { print('alive'); bus.close(); }, 100).unref();`,
          wrap,
        );
        expect(await program.nextLine()).to.equal('alive');
        await expectExitCode(program, 0);
      });
    }

    it("is clean if a listener's unreferenced client sends a signal while it ends", async () => {
      const program = start(
        '',
        `const listener = await listen('unix:dir=' + FOLDER, { unixFds });
        listener.subscribe((peer) => { peer.unref(); listener.close(); });
        process.on('exit', () => block());
        print(listener.address);`,
      );
      const client = await connectTo(await program.nextLine(), { peer: true });
      await program.nextLine();
      await client.emit({ ...HEADER, member: 'Tick' });
      await setImmediate();
      program.child.stdin.end();
      await expectExitCode(program, 0);
    });
  });
}
