import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';
import { launch, need, QUICK_START, requirePeer, ROOT } from '../rigs/programs.js';
import { waitFor } from '../rigs/wait.js';

const PATHS = {
  'the stand-in': () => join(ROOT, 'dist/dbus-next/index.cjs'),
  'dbus-next': () => (need('npm peers'), requirePeer.resolve('dbus-next')),
};

const PRELUDE = `import { once } from 'node:events';
  import { createRequire } from 'node:module';
  const dbus = createRequire(process.cwd() + '/')(process.env.LIBRARY);
  const { Message } = dbus;
  const signal = (member, ...body) => Message.newSignal('/a', 'a.b', member, 'ay'.repeat(body.length), body);
  const callTo = (destination, member, flags) => new Message({ destination, path: '/a', interface: 'a.b', member, flags });
  /** Resolves with a bus that owns the name a.Slow and answers no call. */
  async function slowBus() {
    const bus = dbus.sessionBus();
    bus.addMethodHandler(() => true);
    await bus.requestName('a.Slow', 0);
    return bus;
  }`;

/** Starts a program with a library as `dbus`. */
function start(library, source, address, flags = []) {
  const env = { ...QUICK_START, LIBRARY: PATHS[library](), DBUS_SESSION_BUS_ADDRESS: address };
  return launch(process.execPath, [...flags, '--input-type=module', '--eval', `${PRELUDE}\n${source}`], { env });
}

/** Resolves with the exit code, the lines that were printed, and the standard error. */
async function endOf(program) {
  const lines = [];
  for (let line; (line = await program.nextLine().catch(() => undefined)) !== undefined;) lines.push(line);
  const [code] = await program.exited;
  return { code, lines, errors: program.errors() };
}

/** Resolves with a port that a server of this test has just left. */
async function closedPort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

const quietEnd = (...lines) => ({ code: 0, lines, errors: '' });

/** Prints once the event loop has had time to report unhandled rejections. */
const STILL_ALIVE = `setImmediate(() => setImmediate(() => console.log('alive')))`;

/** Ways in which a program leaves a call without a `catch`. */
const UNHANDLED = `bus.call(callTo('a.Slow', 'A'));
  bus.call(callTo('a.Slow', 'B')).then(() => {}).finally(() => {});
  (async () => { await bus.getProxyObject('a.Slow', '/'); })();
  Promise.all([bus.call(callTo('a.Slow', 'C'))]);
  Promise.any([bus.call(callTo('a.Slow', 'D'))]);`;

for (const library of Object.keys(PATHS)) {
  describe(`a process on ${library}`, () => {
    let daemon;
    beforeEach(async () => (daemon = await startDaemon()));
    const run = (source, address = daemon.address, flags = []) => endOf(start(library, source, address, flags));

    it("only gets an 'error' event for a missing socket, whatever it does with the bus", async () => {
      const source = `const bus = dbus.sessionBus();
        const use = () => {
          ${UNHANDLED}
          bus.requestName('a.b').then(() => {});
          bus.getProxyObject('a.b', '/', '<node><node name="a"/></node>').then(() => {});
          bus.send(signal('A'));
        };
        use();
        bus.on('error', async ({ code }) => {
          use();
          bus.disconnect();
          use();
          console.log(code, await bus.call(callTo('a.b', 'C', 1)));
          ${STILL_ALIVE};
        });`;
      expect(await run(source, `unix:path=${daemon.folder}/none`)).to.eql(quietEnd('ENOENT null', 'alive'));
    });

    it("dies of a missing socket if it has no listener for 'error'", async () => {
      const { code, errors } = await run('dbus.sessionBus();', `unix:path=${daemon.folder}/none`);
      expect([code, errors.includes('ENOENT')]).to.eql([1, true]);
    });

    it('survives a transport that dbus-next lacks with only a try and catch', async () => {
      const source = `try { dbus.sessionBus(); } catch {} process.on('exit', () => console.log('alive'));`;
      const address = `nonce-tcp:host=127.0.0.1,port=${await closedPort()},noncefile=${daemon.folder}/none`;
      const { code, lines, errors } = await run(source, address);
      expect([code, lines, errors.includes('DBusClientWarning')]).to.eql([0, ['alive'], library === 'the stand-in']);
    });

    for (const flags of [[], ['--unhandled-rejections=strict']]) {
      it(`survives the calls that its own disconnect cuts off ${flags}`, async () => {
        const source = `const bus = await slowBus();
          ${UNHANDLED}
          const late = bus.call(callTo('a.Slow', 'E')).then(() => {});
          bus.disconnect();
          await once(bus._connection, 'end');
          setImmediate(() => (late.catch(() => {}), ${STILL_ALIVE}));`;
        expect(await run(source, daemon.address, flags)).to.eql(quietEnd('alive'));
      });
    }

    it('survives the calls that a lost bus cuts off, and tells no listener of the process', async () => {
      const source = `for (const event of ['unhandledRejection', 'uncaughtException']) process.on(event, () => console.log(event));
        const bus = await slowBus();
        bus._connection.on('end', () => ${STILL_ALIVE});
        ${UNHANDLED}
        bus.requestName('a.b', 0).then(() => console.log('ready'));
        await bus.call(callTo('a.Slow', 'AtTopLevel'));`;
      const program = start(library, source, daemon.address);
      expect(await program.nextLine()).to.equal('ready');
      await daemon.kill();
      expect((await endOf(program)).lines).to.eql(['alive']);
    });

    for (const [kind, [statement, text]] of Object.entries({
      'its own rejection': [`Promise.reject(new Error('on purpose'))`, 'on purpose'],
      'a rejection without an error': [`Promise.reject()`, 'ERR_UNHANDLED_REJECTION'],
      'an error reply': [`dbus.sessionBus().call(callTo('a.Absent', 'A'))`, 'ServiceUnknown'],
      'a call after the end, with no listener for errors': [`await bus.call(callTo('a.b', 'A'))`, 'closed stream'],
    })) {
      it(`still dies of ${kind} after a call was cut off`, async () => {
        const { code, errors } = await run(`const bus = await slowBus();
          ${UNHANDLED}
          bus.disconnect();
          await once(bus._connection, 'end');
          await new Promise(setImmediate);
          ${statement};`);
        expect([code, errors.includes(text)]).to.eql([1, true]);
      });
    }

    for (const [when, ending] of Object.entries({
      'it kills itself': `last(); process.kill(process.pid, 'SIGKILL');`,
      "a listener for 'exit' sends it": `process.on('exit', last); process.exit();`,
      'it blocks for good': `last(); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`,
    })) {
      for (const negotiateUnixFd of [false, true]) {
        it(`has written a signal and a call when ${when}${negotiateUnixFd ? ', with descriptors on' : ''}`, async () => {
          const native = await daemon.connect();
          const heard = record(native.messages, (message) => message.interface === 'a.b' && message.member);
          const source = `const bus = dbus.sessionBus({ negotiateUnixFd: ${negotiateUnixFd} });
            await once(bus, 'connect');
            const last = () => {
              bus.send(Object.assign(signal('Signal', Buffer.alloc(50_000)), { destination: '${native.uniqueName}' }));
              bus.call(callTo('${native.uniqueName}', 'Call'));
            };
            ${ending}`;
          start(library, source, daemon.address);
          await waitFor('both messages', () => heard.values.includes('Call'));
          expect(heard.values.filter(Boolean)).to.eql(['Signal', 'Call']);
        });
      }
    }

    it("has added a proxy's rule before it blocks", async () => {
      need('dbus-send');
      const source = `import { execFileSync } from 'node:child_process';
        const bus = dbus.sessionBus();
        const name = 'org.freedesktop.DBus';
        const proxy = (await bus.getProxyObject(name, '/org/freedesktop/DBus')).getInterface(name);
        proxy.once('NameOwnerChanged', (changed) => (console.log(changed[0]), bus.disconnect()));
        execFileSync('dbus-send', ['--session', '--print-reply', '--dest=' + name, '/', name + '.GetId']);`;
      expect(await run(source)).to.eql(quietEnd(':'));
    });

    it('exits while connected after stream.unref()', async () => {
      const source = `const bus = dbus.sessionBus();
        await bus.requestName('a.b', 0);
        bus._connection.stream.unref();
        process.on('exit', () => console.log(bus._connection.stream.writable));`;
      expect(await run(source)).to.eql(quietEnd('true'));
    });
  });
}
