import { expect } from 'chai';
import { ENTRIES } from '../.ci/entries.js';
import { MAIN } from './rigs/command.js';
import { startDaemon } from './rigs/daemon.js';
import { ROOT, run, runScript } from './rigs/programs.js';

/** Prints, at the exit, the parts of the build that were loaded, and how many modules of RxJS. */
const REPORT = `import { createRequire } from 'node:module';
  process.on('exit', () => {
    const files = Object.keys(createRequire(process.cwd() + '/').cache);
    const parts = files.flatMap((file) => /dist.cjs.(?:chunks|clients).([\\w-]+)/.exec(file)?.[1] ?? []);
    console.log(JSON.stringify({ parts: parts.sort(), rxjs: files.filter((file) => file.includes('/rxjs/')).length }));
  });`;

const lastLine = (printed) => JSON.parse(printed.split('\n').at(-1));

describe('a program', () => {
  let env;
  beforeEach(async () => (env = { DBUS_SESSION_BUS_ADDRESS: (await startDaemon()).address }));
  const loadedBy = async (code) =>
    lastLine(
      await runScript(
        `${REPORT} import * as dbus from 'dbus-rx'; const bus = await dbus.sessionBus(); ${code}; await bus.close();`,
        env,
      ),
    );

  it('that only calls loads no stream, mirror, service, XML or RxJS', async () => {
    const loaded = await loadedBy('await bus.daemon.ListNames(); await bus.requestName("org.example.A")');
    expect(loaded).to.eql({ parts: ['core', 'wire'], rxjs: 0 });
  });

  for (const [name, entry] of Object.entries(ENTRIES).filter(([, each]) => each.startsWith('clients/'))) {
    it(`that imports ${name} loads no other client, and no RxJS yet`, async () => {
      const { parts, rxjs } = await loadedBy(`await import('${name}')`);
      const clients = parts.filter((part) => `dbus-rx/${part}` in ENTRIES && part !== 'wire');
      expect([clients, rxjs]).to.eql([[entry.split('/')[1]], 0]);
    });
  }

  it('that subscribes loads a few modules of RxJS', async () => {
    const { parts, rxjs } = await loadedBy('await bus.signals().open()');
    expect(parts).to.eql(['core', 'streams', 'wire']);
    expect(rxjs).to.be.within(1, 19);
  });

  it('that is called answers, although it has exported nothing', async () => {
    const ping = "{ destination: bus.uniqueName, path: '/', interface: 'org.freedesktop.DBus.Peer', member: 'Ping' }";
    expect((await loadedBy(`await bus.call(${ping})`)).parts).to.include('service');
  });

  it('that is called while it has no descriptor to load a part with answers, and can export later', async () => {
    const script = `import { closeSync, openSync } from 'node:fs';
      import { defineInterface, sessionBus } from 'dbus-rx';
      const bus = await sessionBus();
      const call = (member) => bus.call({ destination: bus.uniqueName, path: '/', member }).then(({ type }) => type, ({ errorName }) => errorName);
      const held = [];
      try { for (;;) held.push(openSync('/dev/null')); } catch {}
      const answers = [await call('Ping'), await call('C')];
      held.forEach((fd) => closeSync(fd));
      bus.export('/', defineInterface('a.b', { methods: { C: {} } }), { methods: { C() {} } });
      console.log(...answers, await call('C'));
      await bus.close();`;
    const limited = [
      '-c',
      'ulimit -n 100 && exec "$@"',
      '-',
      process.execPath,
      '--input-type=module',
      '--eval',
      script,
    ];
    expect(await run('sh', limited, { cwd: ROOT, env })).to.equal(
      'method_return org.freedesktop.DBus.Error.UnknownObject method_return',
    );
  });

  it("gets streams that are its own RxJS's Observables, whichever it loads first", async () => {
    const script = `import { sessionBus } from 'dbus-rx';
      const bus = await sessionBus();
      const { state } = bus;
      const { Observable } = await import('rxjs');
      console.log(state instanceof Observable, bus.signals() instanceof Observable, state === bus.state);
      await bus.close();`;
    expect(await runScript(script, env)).to.equal('true true true');
  });

  it('such as `dbus-rx get` loads none of those parts', async () => {
    const get = ['get', 'org.freedesktop.DBus', '/org/freedesktop/DBus', 'org.freedesktop.DBus'];
    const report = `--import=data:text/javascript,${encodeURIComponent(REPORT)}`;
    const { parts, rxjs } = lastLine(await run(process.execPath, [report, MAIN, ...get], { env }));
    expect([parts.filter((part) => !['koffi', 'native-unix'].includes(part)), rxjs]).to.eql([['core', 'wire'], 0]);
  });
});
