import { cpSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { ENTRIES } from '../.ci/entries.js';
import { tempFolder } from './rigs/cleanup.js';
import { startDaemon } from './rigs/daemon.js';
import { need, QUICK_START, ROOT, run, runScript } from './rigs/programs.js';

const CLIENTS = Object.entries(ENTRIES).filter(([, entry]) => entry.startsWith('clients/'));

/** Copies the built package and its dependencies. `folderOf` says where each package goes. */
function install(folderOf) {
  const packages = { 'dbus-rx': 'dist', rxjs: 'dist/cjs', '@rgrove/parse-xml': 'dist' };
  for (const [name, code] of Object.entries(packages)) {
    const source = name === 'dbus-rx' ? ROOT : realpathSync(join(ROOT, 'node_modules', name));
    for (const part of ['package.json', code])
      cpSync(join(source, part), join(folderOf(name), part), { recursive: true });
  }
  return Object.keys(packages);
}

function runIn(folder, program, env = {}) {
  writeFileSync(join(folder, 'main.mjs'), program);
  return run(process.execPath, ['main.mjs'], { cwd: folder, env: { ...QUICK_START, ...env } });
}

describe('importing', () => {
  /** The clients that an import loads, and how many modules of RxJS and of other packages. */
  async function loadedBy(name) {
    const script = `import { createRequire } from 'node:module';
      import '${name}';
      console.log(JSON.stringify(Object.keys(createRequire(process.cwd() + '/').cache)));`;
    const files = JSON.parse(await runScript(script));
    const packages = files.flatMap((file) => /node_modules\/([^/]+)/.exec(file)?.[1] ?? []);
    return {
      clients: files.flatMap((file) => /dist\/cjs\/clients\/([\w-]+)/.exec(file)?.[1] ?? []),
      rxjs: packages.filter((each) => each === 'rxjs').length,
      others: packages.filter((each) => each !== 'rxjs'),
    };
  }

  it('dbus-rx loads no client, and no package but a few modules of RxJS', async () => {
    const { clients, rxjs, others } = await loadedBy('dbus-rx');
    expect([clients, others]).to.eql([[], []]);
    expect(rxjs).to.be.within(1, 17);
  });

  it('dbus-rx/wire loads no package', async () => {
    expect(await loadedBy('dbus-rx/wire')).to.eql({ clients: [], rxjs: 0, others: [] });
  });

  it('dbus-rx/dbus-next does not load the optional jsbi', async () => {
    expect((await loadedBy('dbus-rx/dbus-next')).others).to.eql([]);
  });

  for (const [name, entry] of CLIENTS) {
    it(`${name} loads no other client, and less than half of RxJS`, async () => {
      const { clients, rxjs, others } = await loadedBy(name);
      expect([clients, others]).to.eql([[entry.split('/')[1]], []]);
      expect(rxjs).to.be.below(100);
    });
  }
});

describe('a program', () => {
  let env;
  beforeEach(async () => (env = { DBUS_SESSION_BUS_ADDRESS: (await startDaemon()).address }));

  it('can use every feature for the first time after its files were removed', async () => {
    const folder = tempFolder();
    install((name) => join(folder, 'node_modules', name));
    const program = `import { rmSync } from 'node:fs';
      import { defineInterface, sessionBus } from 'dbus-rx';
      import { players } from 'dbus-rx/mpris';
      import { battery } from 'dbus-rx/upower';
      rmSync('node_modules', { recursive: true });
      const first = async (stream) => { for await (const value of stream) return value; };
      const Lamp = defineInterface('a.Lamp', { properties: { Level: 'u' }, signals: { Lit: 's' } });
      const bus = await sessionBus();
      bus.exportManager('/');
      const exported = bus.export('/lamp', Lamp, { properties: { Level: 7 } });
      const destination = bus.uniqueName;
      const lamp = bus.proxy(Lamp, { destination, path: '/lamp' });
      console.log(
        await first(lamp.$properties.Level.watch()),
        await lamp.$cached().$properties.Level.get(),
        await lamp.$signals.Lit.after(() => exported.emit('Lit', 'lit')),
        (await first(bus.managedObjects({ destination, path: '/' }))).objects.size,
        await first(players(bus)),
        await first(battery(bus)),
        typeof bus.monitor().subscribe,
      );
      await bus.close();`;
    expect(await runIn(folder, program, env)).to.equal('7 7 lit 1 [] undefined function');
  });

  it('answers calls and exports while it has no file descriptor left', async () => {
    const script = `import { openSync } from 'node:fs';
      import { defineInterface, sessionBus } from 'dbus-rx';
      const bus = await sessionBus();
      const call = (member) => bus.call({ destination: bus.uniqueName, path: '/', member }).then(({ type }) => type, ({ errorName }) => errorName);
      const { stdout } = process;
      try { for (;;) openSync('/dev/null'); } catch {}
      const answers = [await call('Ping'), await call('C')];
      bus.export('/', defineInterface('a.b', { methods: { C: {} } }), { methods: { C() {} } });
      stdout.write([...answers, await call('C')].join(' '));
      await bus.close();`;
    const node = [process.execPath, '--input-type=module', '--eval', script];
    expect(await run('sh', ['-c', 'ulimit -n 100 && exec "$@"', '-', ...node], { cwd: ROOT, env })).to.equal(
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

  // After a `stat` of a socket, Node stops following symbolic links when it next resolves a module.
  for (const [action, code] of Object.entries({
    'has started a test bus': 'const server = await startBus();',
    'has closed a test bus': 'await (await startBus()).close(); const server = { close() {} };',
    'has closed a real test bus': `await (await startBus({ engine: 'dbus-daemon' })).close(); const server = { close() {} };`,
    'listens on a socket': "const server = await listen('unix:path=' + process.cwd() + '/socket');",
    'has stopped listening': "const server = await listen('unix:dir=' + process.cwd()); await server.close();",
  })) {
    it(`that pnpm installed gets no second copy of the library once it ${action}`, async () => {
      if (code.includes('dbus-daemon')) need('dbus-daemon');
      const folder = tempFolder();
      const store = (name) => join(folder, 'store/node_modules', name);
      for (const name of install(store)) {
        const link = join(folder, 'app/node_modules', name);
        mkdirSync(dirname(link), { recursive: true });
        symlinkSync(store(name), link);
      }
      const program = `import { listen } from 'dbus-rx';
        import { startBus } from 'dbus-rx/testing';
        ${code}
        console.log(import.meta.resolve('dbus-rx/login').includes('/store/'));
        await server.close();`;
      expect(await runIn(join(folder, 'app'), program)).to.equal('true');
    });
  }
});
