// box: systemd polkit
// Commands, unit files and a busy manager, first on Debian 12's systemd and then, after an upgrade, on Debian 13's.
import { existsSync, mkdirSync, readFileSync, readlinkSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import * as client from '../../lib/clients/systemd/index.js';
import { CallTimeoutError, ConnectionClosedError, DBusError, MarshalError, Variant } from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { ownerOf, session } from '../rigs/in-box.js';
import { AS_NOBODY, NODE, PROJECT, shareProject } from '../rigs/installed-service.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { ROOT, run } from '../rigs/programs.js';
import { startRelay } from '../rigs/relay.js';
import { waitFor } from '../rigs/wait.js';

const { disableUnit, enableUnit, JobError, listUnits, Manager, reloadUnit, restartUnit, runCommand, runTransient } =
  client;
const { startUnit, stopUnit, subscription, unit, unitState } = client;
const NAME = Manager.at.destination;
const UNITS = '/etc/systemd/user';
const SYSTEMD_257 = join(ROOT, 'node_modules/.cache/systemd-257');

/** Every ASCII character but `$` and `;`, alone and inside a word. */
const SAFE_WORDS = Array.from({ length: 127 }, (_, code) => String.fromCharCode(code + 1))
  .filter((character) => !'$;'.includes(character))
  .flatMap((character) => [character, `a${character}b`])
  .concat('', 'é😀', '%h', '\\x41');
const SHELL_WORDS = ['$HOME', '${HOME}', '$$', ';', 'a; b'];

let count = 0;
const newName = () => `units-${++count}.service`;
const systemctl = (...args) => run('systemctl', ['--user', ...args]);
const isActive = async (name) => (await systemctl('show', '--value', '-p', 'ActiveState', name)) === 'active';
const loadedUnits = (pattern) => systemctl('list-units', '--all', '--plain', '--no-legend', pattern);

function install(...lines) {
  const name = newName();
  writeFileSync(join(UNITS, name), ['[Service]', 'ExecStart=sleep 100', ...lines, ''].join('\n'));
  return name;
}

/** A program that appends its arguments to a log, as one line of JSON. */
function recorder() {
  const [program, log] = ['record', 'log'].map((file) => join(tempFolder(), file));
  const script = `#!/usr/bin/python3\nimport json, sys\nprint(json.dumps(sys.argv[1:]), file=open('${log}', 'a'))\n`;
  writeFileSync(program, script, { mode: 0o755 });
  const runs = () =>
    existsSync(log)
      ? readFileSync(log, 'utf8')
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line))
      : [];
  return { program, runs };
}

/** A command that runs until `finish` gives it an exit status. */
async function slowCommand() {
  const pipe = join(tempFolder(), 'pipe');
  await run('mkfifo', [pipe]);
  return {
    command: ['sh', '-c', `read status <${pipe}; exit $status`],
    finish: (status) => run('sh', ['-c', `echo ${status} >${pipe}`]),
  };
}

async function reexecute(bus) {
  const before = await ownerOf(bus, NAME);
  await bus.proxy(Manager).$with({ noReply: true }).Reexecute();
  await ownerOf(bus, NAME, (owner) => owner !== undefined && owner !== before);
}

/** Stops the manager's process, until the returned function is called. */
async function freeze(bus) {
  const pid = await bus.daemon.GetConnectionUnixProcessID(NAME);
  const thaw = () => void process.kill(pid, 'SIGCONT');
  process.kill(pid, 'SIGSTOP');
  afterTest(thaw);
  return thaw;
}

describe('a user who is not root', () => {
  it('is told of interactiveAuth when polkit refuses a job, and can still list units', async () => {
    await shareProject();
    const source = `import { systemBus } from 'dbus-rx';
      import * as systemd from 'dbus-rx/systemd';
      const bus = await systemBus();
      const attempts = [systemd.startUnit(bus, 'dbus.service'), systemd.enableUnit(bus, 'dbus.service'), systemd.runCommand(bus, { command: ['true'] })];
      for (const { reason } of await Promise.allSettled(attempts)) console.log(reason.message.includes('interactiveAuth: true') || reason);
      console.log((await systemd.listUnits(bus, { patterns: ['dbus.service'] })).length);
      await bus.close();`;
    const output = await run('setpriv', [...AS_NOBODY, NODE, '--input-type=module', '--eval', source], {
      cwd: PROJECT,
    });
    expect(output).to.equal('true\ntrue\ntrue\n1');
  });
});

for (const version of [252, 257]) {
  describe(`systemd ${version}`, () => {
    let bus, manager;
    before(async () => {
      // The box's /usr is private, so this upgrades nothing outside it.
      if (version === 257)
        await run('cp', ['-a', '--remove-destination', `${SYSTEMD_257}/usr/lib`, `${SYSTEMD_257}/usr/bin`, '/usr']);
      const admin = await session();
      await reexecute(admin);
      expect(await admin.proxy(Manager).$properties.Version.get()).to.match(new RegExp(`^${version}`));
    });
    beforeEach(async () => {
      bus = await session();
      manager = bus.proxy(Manager);
    });

    describe('with the Exec properties of a transient unit', () => {
      /** Starts, reloads and restarts a unit that has `words` in every kind of command, before and after a reload. */
      async function expectExactRuns(words) {
        const { program, runs } = recorder();
        const argv = [program, ...words];
        const [plain, variant] = [
          [{ path: program, argv, ignoreFailure: false }],
          new Variant('a(sasb)', [[program, argv, true]]),
        ];
        const properties = { Type: 'oneshot', RemainAfterExit: true, ExecReload: plain, ExecStop: plain };
        for (const key of ['ExecCondition', 'ExecStartPre', 'ExecStartPost', 'ExecStopPost']) properties[key] = variant;
        const name = await runTransient(bus, { command: argv, properties });
        await manager.Reload();
        await reloadUnit(bus, name);
        await restartUnit(bus, name);
        await stopUnit(bus, name);
        expect(runs()).to.eql(Array(4 + 1 + 6 + 2).fill(words));
      }

      it('runs each as given, before and after a reload', () => expectExactRuns(SAFE_WORDS));

      it('refuses a path that a unit file cannot hold', async () => {
        for (const [path, first = path] of [["/a'b"], ['/a\\b'], ['/a$b'], ['-a'], ['/a b', 'other']]) {
          const properties = { ExecStop: [{ path, argv: [first], ignoreFailure: false }] };
          await rejection(runTransient(bus, { command: ['true'], properties }), MarshalError, /ExecStop.*its path/);
        }
        await rejection(
          runTransient(bus, { command: ['true'], properties: { ExecStop: 'rm' } }),
          MarshalError,
          'ExecStop',
        );
      });

      it('runs a plain ExecStop after a reload, beside a command that has $ and ;', async () => {
        const { program, runs } = recorder();
        const properties = { ExecStop: [{ path: program, argv: [program, 'a b'], ignoreFailure: false }] };
        const name = await runTransient(bus, { command: ['sh', '-c', 'sleep 100; echo $0'], properties });
        await manager.Reload();
        await stopUnit(bus, name);
        expect(runs()).to.eql([['a b']]);
      });

      if (version === 257) {
        it('runs $ and ; as given too', () => expectExactRuns(SHELL_WORDS));
        return;
      }

      it('refuses $, ; and flags, and creates nothing', async () => {
        const name = newName();
        const refuse = (properties, message, command = ['true']) =>
          rejection(runTransient(bus, { name, command, properties }), MarshalError, message);
        for (const word of SHELL_WORDS) {
          await refuse({ ExecStop: [{ path: 'echo', argv: ['echo', word], ignoreFailure: false }] }, 'ExecStop');
          await refuse({ ExecStopPost: new Variant('a(sasb)', [['echo', ['echo', word], false]]) }, 'ExecStopPost');
          await refuse({ Restart: 'always' }, 'under Restart', ['echo', word]);
          await refuse({ ExecStartPre: new Variant('a(sasb)', [['true', ['true'], false]]) }, 'under ExecStartPre', [
            'echo',
            word,
          ]);
        }
        const ExecStop = [{ path: 'true', argv: ['true'], ignoreFailure: false }];
        await refuse({ Type: 'oneshot', RemainAfterExit: true, ExecStop }, 'RemainAfterExit', ['echo', ';']);
        await refuse({ ExecStopEx: new Variant('a(sasas)', [['true', ['true'], []]]) }, 'ExecStopEx');
        expect(await loadedUnits(name)).to.equal('');
      });
    });

    it('takes Infinity for a limit', async () => {
      const limits = { MemoryMax: Infinity, TasksMax: Infinity, RuntimeMaxUSec: Infinity, TimeoutStopUSec: Infinity };
      const name = await runTransient(bus, {
        command: ['sleep', '100'],
        properties: { ...limits, MemoryHigh: 2 ** 30 },
      });
      const shown = await systemctl('show', '-p', `MemoryHigh,${Object.keys(limits)}`, name);
      expect(shown.split('\n')).to.have.members([
        'MemoryHigh=1073741824',
        ...Object.keys(limits).map((key) => `${key}=infinity`),
      ]);
      await stopUnit(bus, name);
    });

    it('keeps a failed transient unit only if the program has named it', async () => {
      const failing = { command: ['false'], properties: { Type: 'oneshot' } };
      const { unit: madeUp } = await rejection(runTransient(bus, failing), JobError);
      const { unit: named } = await rejection(runTransient(bus, { ...failing, name: newName() }), JobError);
      expect([await loadedUnits(madeUp), await loadedUnits(named)].map((row) => row.includes('failed'))).to.eql([
        false,
        true,
      ]);
      await systemctl('reset-failed');
    });

    describe('with runCommand', () => {
      afterEach(async () => expect(await loadedUnits('run-*.service')).to.equal(''));
      const gone = (name) => waitFor(`${name} to go`, async () => (await loadedUnits(name)) === '');
      const running = (name) => waitFor(`${name} to run`, () => isActive(name));

      for (const [command, result, exitCode, signal] of [
        [['true'], 'success', 0],
        [['sh', '-c', 'exit 7'], 'exit-code', 7],
        [['/no/such'], 'exit-code', 203],
        [['sh', '-c', 'kill -KILL $$'], 'signal', undefined, 'SIGKILL'],
        [['sh', '-c', 'kill -TERM $$'], 'success', undefined, 'SIGTERM'],
        [['sh', '-c', 'kill -40 $$'], 'signal', undefined, 40],
      ]) {
        it(`reports how ${command.join(' ')} ended`, async () => {
          expect(await runCommand(bus, { command })).to.eql({ result, exitCode, signal });
          await roundTrip(bus);
          expect(await rulesOnBus(bus)).to.eql([]);
        });
      }

      it('gives each of 60 commands that end at once its own status, for every type', async () => {
        const statuses = Array.from({ length: 60 }, (_, status) => status);
        const runs = statuses.map((status) =>
          runCommand(bus, {
            command: ['sh', '-c', `exit ${status}`],
            properties: { Type: ['exec', 'simple', 'oneshot'][status % 3] },
          }),
        );
        expect((await Promise.all(runs)).map(({ exitCode }) => exitCode)).to.eql(statuses);
      });

      it("reports systemd's own limit, and waits out a restart", async () => {
        const limited = await runCommand(bus, { command: ['sleep', '100'], properties: { RuntimeMaxUSec: 100_000 } });
        expect(limited).to.eql({ result: 'timeout', exitCode: undefined, signal: 'SIGTERM' });
        const mark = join(tempFolder(), 'mark');
        const command = ['sh', '-c', `test -e ${mark} || ! touch ${mark}`];
        expect(await runCommand(bus, { command, properties: { Restart: 'on-failure' } })).to.include({ exitCode: 0 });
      });

      it('rejects if the command never ran, and refuses RemainAfterExit', async () => {
        const properties = { ExecStartPre: new Variant('a(sasb)', [['false', ['false'], false]]) };
        expect(await rejection(runCommand(bus, { command: ['true'], properties }), JobError)).to.include({
          result: 'failed',
        });
        await rejection(
          runCommand(bus, { command: ['true'], properties: { RemainAfterExit: true } }),
          MarshalError,
          'RemainAfterExit',
        );
      });

      it("rejects with 'skipped' if a condition is not met", async () => {
        const conditions = { Conditions: new Variant('a(sbbs)', [['ConditionPathExists', false, false, '/no/such']]) };
        for (const properties of [conditions, { ExecCondition: new Variant('a(sasb)', [['false', ['false'], false]]) }])
          expect(await rejection(runCommand(bus, { command: ['true'], properties }), JobError)).to.include({
            result: 'skipped',
          });
      });

      it('stops the command at an abort, a timeout or the closing of the bus', async () => {
        const [controller, closing] = [new AbortController(), await session()];
        const names = [newName(), newName(), newName()];
        const start = (handle, name, options) => runCommand(handle, { name, command: ['sleep', '100'], ...options });
        const ends = [
          rejection(start(bus, names[0], { signal: controller.signal }), RangeError),
          rejection(start(closing, names[1]), ConnectionClosedError),
          rejection(
            start(bus, names[2], { timeout: 500, properties: { Type: 'oneshot' } }),
            CallTimeoutError,
            names[2],
          ),
        ];
        await Promise.all(names.slice(0, 2).map(running));
        controller.abort(new RangeError());
        await Promise.all([closing.close(), ...ends]);
        await Promise.all(names.map(gone));
      });

      it('stops a command that systemd creates only after the abort', async () => {
        const [controller, name] = [new AbortController(), newName()];
        const events = record(manager.$signals.JobRemoved);
        await record(subscription(bus)).count(1);
        const monitor = await bus.monitor(["member='StartTransientUnit'"]).open();
        const aborted = rejection(
          runCommand(bus, { name, command: ['sleep', '100'], signal: controller.signal }),
          RangeError,
        );
        await monitor.next();
        controller.abort(new RangeError());
        await Promise.all([aborted, monitor.return(), events.count(1)]);
        await gone(name);
      });

      it("does not stop another program's unit of the same name", async () => {
        const name = await runTransient(bus, { name: newName(), command: ['sleep', '100'] });
        await rejection(runCommand(bus, { name, command: ['true'] }), DBusError, 'already');
        expect(await isActive(name)).to.equal(true);
        await stopUnit(bus, name);
      });

      it('has the status after a reload and a re-execution', async () => {
        const [{ command, finish }, name] = [await slowCommand(), newName()];
        const result = runCommand(bus, { name, command });
        await running(name);
        await manager.Reload();
        await reexecute(bus);
        await finish(3);
        expect([(await result).exitCode, await loadedUnits(name)]).to.eql([3, '']);
      });

      it('has the status after a reconnection', async () => {
        const relay = await startRelay('/run/user/0/bus');
        const mine = await connectTo(relay.address, { reconnect: true });
        const [{ command, finish }, name, before] = [await slowCommand(), newName(), mine.uniqueName];
        const result = runCommand(mine, { name, command });
        await running(name);
        relay.cut();
        await relay.closeBusSide();
        const { Refs } = unit(bus, name).$properties;
        await waitFor(
          'a new reference',
          async () => mine.uniqueName !== before && (await Refs.get()).includes(mine.uniqueName),
        );
        await finish(3);
        expect([(await result).exitCode, await loadedUnits(name)]).to.eql([3, '']);
      });
    });

    describe('with unit files', () => {
      it('enables and disables as systemctl does, now or not', async () => {
        const name = install('[Install]', 'WantedBy=empty.target');
        const link = `${process.env.HOME}/.config/systemd/user/empty.target.wants/${name}`;
        const wanted = async () => (await systemctl('show', '-p', 'Wants', 'empty.target')).includes(name);
        const result = await enableUnit(bus, name);
        const changes = [{ type: 'symlink', path: link, target: readlinkSync(link) }];
        expect(result).to.eql({ hasInstallSection: true, changes });
        expect([await systemctl('is-enabled', name), await wanted(), await isActive(name)]).to.eql([
          'enabled',
          true,
          false,
        ]);
        expect(await enableUnit(bus, name, { now: true })).to.eql({ hasInstallSection: true, changes: [] });
        expect(await isActive(name)).to.equal(true);
        expect((await disableUnit(bus, name, { now: true })).changes).to.eql([
          { type: 'unlink', path: link, target: '' },
        ]);
        expect([existsSync(link), await wanted(), await isActive(name)]).to.eql([false, false, false]);
      });

      it('says that a unit has no [Install] section, and still starts it for now', async () => {
        const [name, warnings] = [install(), recordWarnings()];
        expect(await enableUnit(bus, name, { now: true })).to.eql({ hasInstallSection: false, changes: [] });
        expect(await isActive(name)).to.equal(true);
        expect(await disableUnit(bus, name, { now: true })).to.eql({ hasInstallSection: false, changes: [] });
        for (const { message } of await warnings.count(2)) expect(message).to.include(`${name} has no [Install]`);
        await rejection(enableUnit(bus, 'absent.service'), DBusError, 'absent.service');
      });

      for (const [how, link] of Object.entries({
        'enabling a unit': (name) => manager.EnableUnitFiles([name], false, false),
        hand: (name, alias) => symlinkSync(join(UNITS, name), join(UNITS, alias)),
      })) {
        it(`follows an alias that is made later by ${how}, without a reload`, async () => {
          const alias = newName();
          const name = install('[Install]', `Alias=${alias}`);
          const states = record(unitState(bus, alias), ({ active }) => active);
          await states.count(1);
          await link(name, alias);
          await startUnit(bus, alias);
          await states.until((values) => values.at(-1) === 'active');
          await stopUnit(bus, alias);
        });
      }

      it('errors the state of a name that can be no unit', async () => {
        expect(await record(unitState(bus, 'a.nonsense')).ended()).to.be.instanceOf(DBusError);
      });
    });

    it('lists units as objects, as systemctl does', async () => {
      const { command, finish } = await slowCommand();
      const name = newName();
      const job = runTransient(bus, { name, command, properties: { Type: 'oneshot', Description: 'Slow' } });
      const [listed] = await waitFor('the unit', () =>
        listUnits(bus, { patterns: ['units-*'], states: ['activating'] }).then((all) => all[0] && all),
      );
      const [{ id, path }] = await manager.ListJobs();
      const state = { load: 'loaded', active: 'activating', sub: 'start' };
      expect(listed).to.eql({
        name,
        description: 'Slow',
        ...state,
        path: unit(bus, name).$path,
        job: { id, type: 'start', path },
      });
      const rows = JSON.parse(await systemctl('list-units', '--all', '--output=json', '*.service'));
      const ours = await listUnits(bus, { patterns: ['*.service'] });
      expect(ours.map(({ name, active }) => `${name} ${active}`)).to.have.members(
        rows.map(({ unit, active }) => `${unit} ${active}`),
      );
      await Promise.all([finish(0), job]);
    });

    it('says how far a job had come at its timeout', async () => {
      const [name, slow] = [install(), await slowCommand()];
      const oneshot = { command: slow.command, properties: { Type: 'oneshot' }, timeout: 1000 };
      await rejection(runTransient(bus, oneshot), CallTimeoutError, 'it is queued, and goes on');
      await slow.finish(0);
      const subscribed = await session();
      await record(subscription(subscribed)).count(1);
      const thaw = await freeze(bus);
      await rejection(startUnit(bus, name, { timeout: 50 }), CallTimeoutError, 'it was never queued');
      await rejection(stopUnit(subscribed, name, { timeout: 500 }), CallTimeoutError, 'may still run it');
      thaw();
      await manager.ListJobs();
      expect(await isActive(name)).to.equal(false);
    });

    it('runs a job that is asked for as the manager re-executes, and never creates a unit twice', async () => {
      const [name, { program, runs }] = [install(), recorder()];
      await record(subscription(bus)).count(1);
      const monitor = await bus.monitor(["member='RestartUnit'"]).open();
      const thaw = await freeze(bus);
      await manager.$with({ noReply: true }).Reexecute();
      const jobs = [restartUnit(bus, name), runCommand(bus, { command: [program] }), listUnits(bus)];
      await monitor.next();
      thaw();
      await Promise.all([monitor.return(), ...jobs]);
      expect([await isActive(name), runs()]).to.eql([true, [[]]]);
      await stopUnit(bus, name);
    });

    if (version === 257) return;

    it('waits for a manager whose reload takes longer than the timeout of a call', async function () {
      this.timeout(60_000);
      const [name, mark, generators] = [install(), join(tempFolder(), 'busy'), '/etc/systemd/user-generators'];
      mkdirSync(generators);
      writeFileSync(join(generators, 'slow'), `#!/bin/sh\ntouch ${mark}\nexec sleep 27\n`, { mode: 0o755 });
      afterTest(() => rmSync(generators, { recursive: true }));
      await manager.$with({ noReply: true }).Reload();
      await waitFor('the reload', () => existsSync(mark));
      const states = record(unitState(bus, name), ({ active }) => active);
      await startUnit(bus, name);
      expect(await states.until((values) => values.at(-1) === 'active')).to.not.include('unknown');
      await stopUnit(bus, name);
    });
  });
}
