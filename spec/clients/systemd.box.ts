// box: systemd
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import * as client from '../../lib/clients/systemd/index.js';
import { CallTimeoutError, ConnectionClosedError, DBusError, MarshalError, Variant } from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectDebian12Members, expectSameEmits } from '../rigs/definitions.js';
import { ownerOf, session, system } from '../rigs/in-box.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, run } from '../rigs/programs.js';
import { startRelay } from '../rigs/relay.js';

const { JobError, Manager, reloadUnit, restartUnit, runTransient, Service, startUnit, stopUnit } = client;
const { subscription, unit, unitState } = client;
const NAME = Manager.at.destination;
const UNITS = '/etc/systemd/user';
const NEWER_METHODS = [
  'GetUnitByPIDFD',
  'QueueSignalUnit',
  'SoftReboot',
  'DisableUnitFilesWithFlagsAndInstallInfo',
  'DumpUnitFileDescriptorStore',
  'StartAuxiliaryScope',
  'DumpFileDescriptorStore',
  'QueueSignal',
];
const AWKWARD_WORDS = ['%h', '%%', '100%', 'a b', '', '*', '\\n', '"\'', 'é\n'];

let count = 0;
const newName = () => `test-${++count}.service`;

function install(lines, name = newName()) {
  mkdirSync(UNITS, { recursive: true });
  writeFileSync(join(UNITS, name), ['[Service]', ...lines, ''].join('\n'));
  return name;
}

const watch = (bus, name) => record(unitState(bus, name), ({ load, active, sub }) => `${load} ${active} ${sub}`);
const reaches = (states, state) => states.until((values) => values.at(-1) === state);

for (const [kind, open, flags, socket] of [
  ['system', system, [], '/run/dbus/system_bus_socket'],
  ['user', session, ['--user'], '/run/user/0/bus'],
]) {
  describe(`the ${kind} manager of systemd`, () => {
    let bus, manager;
    beforeEach(async () => {
      bus = await open();
      manager = bus.proxy(Manager);
    });

    const systemctl = (...args) => run('systemctl', [...flags, ...args]);
    const pidOf = (name) => bus.proxy(Service, { path: unit(bus, name).$path }).$properties.MainPID.get();
    const argumentsOf = async (name) =>
      readFileSync(`/proc/${await pidOf(name)}/cmdline`, 'utf8')
        .split('\0')
        .slice(0, -1);

    async function reexecute() {
      const before = await ownerOf(bus, NAME);
      await systemctl('daemon-reexec');
      await ownerOf(bus, NAME, (owner) => owner !== undefined && owner !== before);
    }

    /** By systemd's own account, after all that we had to send. */
    async function isSubscribed() {
      await manager.GetDefaultTarget().catch(() => {});
      const refusal = await manager.Subscribe().then(
        () => manager.Unsubscribe(),
        (error) => error.errorName,
      );
      return refusal === `${NAME}.AlreadySubscribed`;
    }

    /** Starts a job that lasts until `finish` gives it an exit status. */
    async function slowJob(start = (name) => startUnit(bus, name)) {
      const pipe = join(tempFolder(), 'pipe');
      await run('mkfifo', [pipe]);
      const name = install(['Type=oneshot', `ExecStart=sh -c 'exit $$(cat ${pipe})'`]);
      await manager.Reload();
      const states = watch(bus, name);
      const job = start(name);
      job.catch(() => {});
      await reaches(states, 'loaded activating start');
      states.stop();
      return { name, job, finish: (status) => run('sh', ['-c', `echo ${status} >${pipe}`]) };
    }

    it('has the members that are defined, and announces changes as they say', async () => {
      const { job, finish } = await slowJob();
      const types = 'service socket timer path mount slice scope target swap automount device'.split(' ');
      const [{ path: jobPath }] = await manager.ListJobs();
      const paths = [Manager.at.path, jobPath, ...types.map((type) => unit(bus, `a.${type}`).$path)];
      const nodes = await Promise.all(paths.map((path) => bus.introspect({ destination: NAME, path })));
      const real = nodes.flatMap(({ interfaces }) => interfaces);
      expect(definitionsIn(client)).to.have.length(14);
      for (const definition of definitionsIn(client)) {
        expectDebian12Members(definition, real, NEWER_METHODS);
        // NotifyAccess is constant in systemd 252, and can change in 257.
        expectSameEmits(definition, real, { NotifyAccess: true });
      }
      await finish(0);
      await job;
    });

    it('takes a preset mode or a status mode where those are defined, and refuses a job mode there', async () => {
      const name = install(['ExecStart=true']);
      for (const mode of ['full', 'enable-only', 'disable-only'])
        await manager.PresetUnitFilesWithMode([name], mode, true, false);
      for (const mode of ['yes', 'no', 'auto', 'error', '']) await manager.SetShowStatus(mode);
      const refusals = await Promise.all([
        rejection(manager.PresetUnitFilesWithMode([name], 'replace', true, false)),
        rejection(manager.PresetAllUnitFiles('replace', true, false)),
        rejection(manager.SetShowStatus('replace')),
      ]);
      for (const { errorName } of refusals) expect(errorName).to.equal('org.freedesktop.DBus.Error.InvalidArgs');
    });

    it('starts, reloads, restarts and stops a unit, and is left with no subscription or rule', async () => {
      const mark = join(tempFolder(), 'reloaded');
      const name = install(['ExecStart=sleep 60', `ExecReload=touch ${mark}`]);
      await manager.Reload();
      await startUnit(bus, name);
      const first = await pidOf(name);
      await reloadUnit(bus, name);
      expect([readFileSync(mark, 'utf8'), await pidOf(name)]).to.eql(['', first]);
      await restartUnit(bus, name);
      expect(await pidOf(name)).to.not.be.oneOf([0, first]);
      await Promise.all([stopUnit(bus, name), stopUnit(bus, name)]);
      expect(await unit(bus, name).$properties.ActiveState.get()).to.equal('inactive');
      expect([await isSubscribed(), await rulesOnBus(bus)]).to.eql([false, []]);
    });

    it('rejects a job that fails or is cancelled with its result and unit, and one that is refused with the reason', async () => {
      const failing = await slowJob();
      await failing.finish(1);
      expect(await rejection(failing.job, JobError, failing.name)).to.include({ result: 'failed', unit: failing.name });
      const { name, job } = await slowJob();
      await rejection(stopUnit(bus, name, { mode: 'fail' }), DBusError, 'destructive');
      await stopUnit(bus, name);
      expect(await rejection(job, JobError)).to.include({ result: 'canceled', unit: name });
      await rejection(startUnit(bus, 'absent.service'), DBusError, 'absent.service not found');
    });

    it('keeps jobs, watches and subscribers over a re-execution, and the last to leave unsubscribes', async () => {
      const { name, job, finish } = await slowJob();
      const states = watch(bus, name);
      const held = record(subscription(bus));
      await Promise.all([states.count(1), held.count(1)]);
      await reexecute();
      await held.count(2);
      await finish(0);
      await job;
      await reaches(states, 'loaded inactive dead');
      states.stop();
      expect(await isSubscribed()).to.equal(true);
      held.stop();
      expect([await isSubscribed(), await rulesOnBus(bus)]).to.eql([false, []]);
    });

    it('gives a transient unit its arguments as they are, and its properties', async () => {
      const command = ['sh', '-c', 'sleep 60; :', '$HOME', '${HOME}', '$$', ...AWKWARD_WORDS];
      const name = await runTransient(bus, {
        command,
        properties: { Description: 'Mine', UMask: new Variant('u', 7) },
      });
      expect(await argumentsOf(name)).to.eql(command);
      expect((await systemctl('show', '-p', 'Description,UMask', name)).split('\n')).to.have.members([
        'UMask=0007',
        'Description=Mine',
      ]);
      await manager.Reload();
      expect(await argumentsOf(name)).to.eql(command);
      await rejection(restartUnit(bus, name), DBusError, 'bad unit file setting');
      await stopUnit(bus, name);
    });

    it('restarts a transient unit with the same arguments after a reload, if they have no $ or ;', async () => {
      const command = ['sh', '-c', 'sleep 60 && :', ...AWKWARD_WORDS];
      const name = await runTransient(bus, { command });
      expect(await argumentsOf(name)).to.eql(command);
      await manager.Reload();
      await restartUnit(bus, name);
      expect(await argumentsOf(name)).to.eql(command);
      await stopUnit(bus, name);
    });

    it('follows a unit that is loaded and unloaded, twice', async () => {
      const name = newName();
      const states = watch(bus, name);
      expect(await states.count(1)).to.eql(['not-found inactive dead']);
      for (let round = 0; round < 2; round++) {
        await runTransient(bus, { name, command: ['sleep', '60'] });
        await reaches(states, 'loaded active running');
        await stopUnit(bus, name);
        await reaches(states, 'not-found inactive dead');
      }
      expect(states.values.filter((state) => /^not-found (?!inactive)/.test(state))).to.eql([]);
    });

    if (kind === 'user') {
      it('loses a job when it is killed, and is subscribed to again by a watch when it is back', async () => {
        const { job } = await slowJob();
        const name = newName();
        const states = watch(bus, name);
        await states.count(1);
        // `stopService` would start it again with the arguments of its re-execution, in the other manager's cgroup.
        process.kill(await bus.daemon.GetConnectionUnixProcessID(NAME), 'SIGKILL');
        await ownerOf(bus, NAME, (owner) => owner === undefined);
        await rejection(startUnit(bus, name), DBusError, NAME);
        expect(await rejection(job, JobError)).to.include({ result: 'lost' });
        mkdirSync('/sys/fs/cgroup/again');
        const script =
          'echo 0 >/sys/fs/cgroup/again/cgroup.procs && exec /lib/systemd/systemd --user --unit=empty.target';
        launch('sh', ['-c', script]);
        await ownerOf(bus, NAME);
        await run('systemd-run', ['--user', `--unit=${name}`, 'sleep', '60']);
        await reaches(states, 'loaded active running');
      });
      return;
    }

    it('follows a unit whose file comes and goes, and one that is named by an alias', async () => {
      const [name, alias] = [newName(), newName()];
      const [states, aliased] = [watch(bus, name), watch(bus, alias)];
      await Promise.all([states.count(1), aliased.count(1)]);
      symlinkSync(install(['ExecStart=sleep 60'], name), join(UNITS, alias));
      await manager.Reload();
      await reaches(states, 'loaded inactive dead');
      await reaches(aliased, 'loaded inactive dead');
      await startUnit(bus, alias);
      await reaches(aliased, 'loaded active running');
      await stopUnit(bus, alias);
      for (const file of [name, alias]) rmSync(join(UNITS, file));
      await manager.Reload();
      await reaches(states, 'not-found inactive dead');
    });

    it('is not kept loading a unit by two watches of it', async () => {
      const name = install(['Type=oneshot', 'ExecStart=true']);
      await manager.Reload();
      const watches = [watch(bus, name), watch(await open(), name)];
      await Promise.all(watches.map((states) => states.count(1)));
      await startUnit(bus, name);
      const loads = record(manager.$signals.UnitNew);
      for (let turn = 0; turn < 100; turn++) await manager.ListJobs();
      expect(loads.values.length).to.be.below(10);
      expect(watches[0].values).to.eql(['loaded inactive dead', 'loaded activating start', 'loaded inactive dead']);
    });

    it('is unsubscribed from when the last shared handle that wants its signals is closed', async () => {
      const [first, second] = [await open({ shared: true }), await open({ shared: true })];
      manager = (await open({ shared: true })).proxy(Manager);
      const held = [first, second].map((handle) => record(subscription(handle)));
      await Promise.all(held.map((each) => each.count(1)));
      await first.close();
      expect(await isSubscribed()).to.equal(true);
      await second.close();
      expect([await isSubscribed(), held.map(({ completed }) => completed)]).to.eql([false, [true, true]]);
    });

    it('keeps a subscription that the program made itself', async () => {
      await manager.Subscribe();
      await runTransient(bus, { command: ['true'] });
      expect(await isSubscribed()).to.equal(true);
    });

    it('rejects a transient unit whose program is missing or, as a oneshot, fails', async () => {
      for (const options of [{ command: ['/no/such'] }, { command: ['false'], properties: { Type: 'oneshot' } }])
        expect(await rejection(runTransient(bus, options), JobError)).to.include({ result: 'failed' });
    });

    it('goes on with a job whose wait is aborted or times out', async () => {
      const controller = new AbortController();
      const { name, job, finish } = await slowJob((name) => startUnit(bus, name, { signal: controller.signal }));
      controller.abort(new Error('enough'));
      await rejection(job, Error, 'enough');
      await rejection(startUnit(bus, name, { timeout: 50 }), CallTimeoutError, name);
      expect((await manager.ListJobs()).map((each) => each.unit)).to.eql([name]);
      expect([await isSubscribed(), await rulesOnBus(bus)]).to.eql([false, []]);
      await finish(0);
    });

    it('keeps a job and a watch over a reconnection, and ends both when the bus is closed', async () => {
      const relay = await startRelay(socket);
      const mine = await connectTo(relay.address, { reconnect: true });
      const { name, job, finish } = await slowJob((name) => startUnit(mine, name));
      const [states, held] = [watch(mine, name), record(subscription(mine))];
      await Promise.all([states.count(1), held.count(1)]);
      relay.cut();
      await held.count(2);
      await finish(0);
      await job;
      await reaches(states, 'loaded inactive dead');
      const again = rejection(startUnit(mine, name), ConnectionClosedError);
      await reaches(states, 'loaded activating start');
      await mine.close();
      await again;
      await finish(0);
      expect([await states.ended(), await held.ended()]).to.eql([undefined, undefined]);
    });

    it('is not troubled with input that is wrong', async () => {
      await rejection(startUnit(bus, 'cron'), MarshalError, 'like "cron.service"');
      await rejection(stopUnit(bus, 'a.service', { timout: 1 }), MarshalError, 'timout');
      await rejection(stopUnit(bus, 'a.service', { timeout: -1 }), MarshalError, 'timeout');
      for (const command of [[], 'ls -l', ['ls', 1], undefined])
        await rejection(runTransient(bus, { command }), MarshalError, 'command');
      await rejection(runTransient(bus, { name: 'a.timer', command: ['true'] }), MarshalError, '.service');
      await rejection(runTransient(bus, { command: ['true'], properties: { ExecStart: [] } }), MarshalError, 'command');
      await rejection(runTransient(bus, { command: ['true'], properties: { Odd: 1 } }), MarshalError, 'Odd');
      expect(() => unitState(bus, 'a b.service')).to.throw(MarshalError);
      await roundTrip(bus);
      expect(await rulesOnBus(bus)).to.eql([]);
    });
  });
}
