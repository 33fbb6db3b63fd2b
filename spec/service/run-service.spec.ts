import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import {
  ConnectError,
  ConnectionClosedError,
  DBusError,
  defineInterface,
  MarshalError,
  NameTakenError,
  runService,
  starterBus,
} from '../../lib/index.js';
import { AWKWARD_WORDS, callAroundIdleExit, callIdle, commandOf, IDLE } from '../rigs/activation.js';
import { afterTest, setEnv, tempFolder } from '../rigs/cleanup.js';
import { commandOn } from '../rigs/command.js';
import { roundTrip, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { launch, QUICK_START, ROOT } from '../rigs/programs.js';
import { deferred, NAME } from '../rigs/serving.js';

const Work = defineInterface('a.Work', { methods: { Do: { out: 's' } }, signals: { Done: '' } });
const IDLE_SERVICE = join(ROOT, 'spec/rigs/idle-service.js');
const countListeners = () => ['SIGTERM', 'SIGINT'].map((name) => process.listenerCount(name));

describe('runService', () => {
  let daemon, client, owners, work, stop, listeners;
  beforeEach(async () => {
    daemon = await startDaemon();
    setEnv({ DBUS_SESSION_BUS_ADDRESS: daemon.address });
    client = await daemon.connect();
    owners = record(client.watchName(NAME));
    work = client.proxy(Work, { destination: NAME, path: '/' });
    stop = new AbortController();
    listeners = countListeners();
    afterTest(() => stop.abort());
  });
  afterEach(() => expect(countListeners()).to.eql(listeners));

  const run = (options, setUp) => runService({ name: NAME, signal: stop.signal, ...options }, setUp);
  const hasOwner = () => owners.until((values) => values.at(-1) !== undefined);
  const hasNoOwner = () => owners.until((values) => values.length > 2 && values.at(-1) === undefined);

  /** Starts a service whose `Do` is `handler(context)`. Resolves once it has its name. */
  async function start(options, handler) {
    const service = { hasEnded: false };
    service.done = run(options, (context) => {
      Object.assign(service, context);
      service.exported = context.bus.export('/', Work, { methods: { Do: () => handler(service) } });
    }).finally(() => (service.hasEnded = true));
    await hasOwner();
    return service;
  }

  it('takes the name only after an async set-up', async () => {
    const done = run({}, async ({ bus }) => {
      await roundTrip(bus);
      expect(await client.daemon.NameHasOwner(NAME)).to.equal(false);
      bus.export('/', Work, { methods: { Do: () => 'done' } });
    });
    await Promise.race([done, hasOwner()]);
    expect(await work.Do()).to.equal('done');
    stop.abort();
    await done;
  });

  it('releases the name first, and then answers the calls that were running or on their way', async () => {
    const result = deferred();
    const { done } = await start({}, () => result.promise);
    const calls = [work.Do(), work.Do()];
    await roundTrip(client);
    stop.abort();
    await hasNoOwner();
    result.resolve('late');
    expect(await Promise.all([...calls, done])).to.eql(['late', 'late', undefined]);
  });

  it('waits for a handler no longer than its drain, and not for a keepAlive', async () => {
    const { done, keepAlive } = await start({ drain: 20 }, () => new Promise(() => {}));
    const warnings = recordWarnings();
    keepAlive();
    const call = rejection(work.Do(), DBusError);
    await roundTrip(client);
    stop.abort();
    await Promise.all([done, call]);
    expect((await warnings.count(1))[0].message).to.include('unanswered calls: 1');
  });

  for (const signal of ['SIGTERM', 'SIGINT']) {
    it(`answers a running call and exits with 0 on ${signal}, however often that comes`, async () => {
      const service = launch(process.execPath, [IDLE_SERVICE, 'session', 'Infinity'], { env: QUICK_START });
      const idleOwners = record(client.watchName(IDLE));
      await idleOwners.until((values) => values.at(-1));
      const call = callIdle(client, 'Pid', 'u', 500);
      await roundTrip(client);
      service.signal(signal);
      await idleOwners.until((values) => values.at(-1) === undefined);
      service.signal(signal);
      expect([await call, await service.exited]).to.eql([service.child.pid, [0, null]]);
    });
  }

  it('is not idle while a keepAlive is held or a handler runs, even one that wants no reply', async () => {
    const result = deferred();
    const done = run({ idleExit: 10 }, ({ bus, keepAlive }) => {
      const [first, second] = [keepAlive(), keepAlive()];
      first.close();
      first.close();
      bus.export('/', Work, { methods: { Do: () => (second[Symbol.dispose](), result.promise) } });
    });
    await hasOwner();
    for (const step of [() => work.$with({ noReply: true }).Do(), () => result.resolve('')]) {
      await sleep(60);
      expect(await client.daemon.NameHasOwner(NAME)).to.equal(true);
      await step();
    }
    await done;
  });

  it('counts its idle time from the last call', async () => {
    const service = await start({ idleExit: 1000 }, () => 'done');
    for (const end = Date.now() + 1300; Date.now() < end; await sleep(20)) await work.Do();
    expect(service.hasEnded).to.equal(false);
    await service.done;
  });

  it('finishes the work that a call starts just as the service becomes idle', async () => {
    const signals = record(client.signals({ member: 'Done' }));
    await roundTrip(client);
    const isFinished = deferred();
    let call;
    const done = run({ idleExit: 0 }, ({ bus, keepAlive }) => {
      const Do = () => {
        const busy = keepAlive();
        void isFinished.promise.then(() => exported.emit('Done')).finally(busy.close);
        return 'started';
      };
      const exported = bus.export('/', Work, { methods: { Do } });
      // The call gets to the bus after the service has decided to stop, but ahead of its `ReleaseName`.
      const releaseName = bus.releaseName.bind(bus);
      bus.releaseName = (name) => (call = work.Do()).then(() => releaseName(name));
    });
    await hasNoOwner();
    expect(await call).to.equal('started');
    await sleep(30);
    isFinished.resolve();
    await Promise.all([done, signals.count(1)]);
  });

  it('resolves when a handler closes the bus, after the reply', async () => {
    const { done } = await start({}, ({ bus }) => bus.close().then(() => 'bye'));
    expect(await Promise.all([work.Do(), done])).to.eql(['bye', undefined]);
  });

  it('does nothing if it is stopped before it starts', async () => {
    let setUps = 0;
    stop.abort();
    await run({}, () => setUps++);
    await roundTrip(client);
    expect([setUps, owners.values]).to.eql([0, [undefined]]);
  });

  it('finishes its set-up after a stop, and takes the name for a call that may be waiting for it', async () => {
    await run({}, () => (stop.abort(), roundTrip(client)));
    await hasNoOwner();
  });

  for (const [what, wait] of Object.entries({
    'outlasts the drain': () => new Promise(() => {}),
    'ends with its signal': (signal) => sleep(60_000, undefined, { signal }),
  })) {
    it(`resolves without the name if it is stopped, and its set-up ${what}`, async () => {
      await run({ drain: 20 }, ({ signal }) => (stop.abort(), wait(signal)));
      await roundTrip(client);
      expect(owners.values).to.eql([undefined]);
    });
  }

  it('runs its cleanups last to first, with the bus closed and SIGTERM still handled, and rejects if one throws', async () => {
    const seen = [];
    const setUp = ({ bus, signal, afterClose }) => {
      const states = record(bus.state);
      afterClose(() => seen.push([states.values.at(-1), signal.aborted, countListeners()[0] - listeners[0]]));
      afterClose(() => roundTrip(client).then(() => (seen.push('last'), Promise.reject(new RangeError('no disk')))));
    };
    await rejection(run({ idleExit: 1 }, setUp), RangeError, 'no disk');
    expect(seen).to.eql(['last', ['closed', true, 1]]);
  });

  it('releases a second name before its drain too', async () => {
    const finish = deferred();
    const { bus, done } = await start({}, () => finish.promise.then(() => 'done'));
    await bus.requestName('a.Second');
    const call = work.Do();
    await roundTrip(client);
    stop.abort();
    await record(client.watchName('a.Second')).until((values) => values.includes(undefined));
    finish.resolve();
    expect(await Promise.all([call, done])).to.eql(['done', undefined]);
  });

  it("rejects with its set-up's error, and closes the bus", async () => {
    let states;
    const setUp = ({ bus }) => {
      states = record(bus.state);
      throw new RangeError('no disk');
    };
    await rejection(run({}, setUp), RangeError, 'no disk');
    expect(states.values.at(-1)).to.equal('closed');
  });

  it('says which process has the name', async () => {
    await client.requestName(NAME);
    await rejection(
      run({}, () => {}),
      NameTakenError,
      /is taken by (process \d+|another connection); stop that instance/,
    );
  });

  it('says that the policy refuses the name, and what to install', async () => {
    const strict = await startDaemon({ config: `<policy context="mandatory"><deny own="${NAME}"/></policy>` });
    const error = await rejection(
      run({ bus: await strict.connect() }, () => {}),
      DBusError,
      /policy .* service-files/,
    );
    expect(error.errorName).to.match(/AccessDenied$/);
  });

  it('rejects when it loses its name', async () => {
    const { done, bus } = await start({}, () => '');
    const failed = rejection(done, NameTakenError, `${client.uniqueName} has replaced us`);
    await bus.requestName(NAME, { allowReplacement: true });
    await client.requestName(NAME, { replaceExisting: true });
    await failed;
  });

  for (const [when, prepare] of Object.entries({
    'while it serves': () => {},
    'during its drain': async () => {
      work.Do().catch(() => {});
      await roundTrip(client);
      stop.abort();
      await hasNoOwner();
    },
  })) {
    for (const reconnect of [false, true]) {
      it(`rejects when it loses the bus ${when} (reconnect: ${reconnect})`, async () => {
        const { done } = await start({ bus: await daemon.connect({ reconnect }) }, () => new Promise(() => {}));
        const failed = rejection(done, ConnectionClosedError, 'lost');
        await prepare();
        await daemon.kill();
        await failed;
      });
    }
  }

  it('refuses bad options', async () => {
    for (const [options, message] of [
      [{ name: ':1.5' }, 'name'],
      [{ bus: 'sytem' }, 'bus: expected one of'],
      [{ idleExit: '30s' }, 'idleExit'],
      [{ idle: 1 }, 'unknown key "idle"'],
      [{ signal: {} }, 'signal'],
    ])
      await rejection(
        run(options, () => {}),
        MarshalError,
        message,
      );
    await rejection(run({}, undefined), MarshalError, 'set-up function');
  });

  it('uses the bus that started the process by default, and gives no warning', async () => {
    const warnings = recordWarnings();
    setEnv({ DBUS_STARTER_ADDRESS: daemon.address, DBUS_SESSION_BUS_ADDRESS: 'unix:path=/nonexistent/session' });
    await run({ idleExit: 0 }, () => {});
    await hasNoOwner();
    expect(warnings.values).to.eql([]);
  });
});

describe('starterBus', () => {
  const big = { path: '/', interface: 'a.b', member: 'Big', signature: 'ay', body: [Buffer.alloc(33 * 2 ** 20)] };

  for (const [variable, type] of [
    ['DBUS_STARTER_ADDRESS', undefined],
    ['DBUS_STARTER_ADDRESS', 'system'],
    ['DBUS_SYSTEM_BUS_ADDRESS', 'system'],
    ['DBUS_SESSION_BUS_ADDRESS', 'session'],
  ]) {
    it(`connects to ${variable} if the type is ${type}`, async () => {
      const daemon = await startDaemon();
      setEnv({ [variable]: daemon.address, ...(type && { DBUS_STARTER_BUS_TYPE: type }) });
      const bus = await starterBus();
      afterTest(() => bus.close());
      expect(await bus.daemon.GetId()).to.equal(await (await daemon.connect()).daemon.GetId());
      if (type === 'system') await rejection(bus.emit(big), MarshalError, '32 MiB');
    });
  }

  it('says what is missing if no bus has started the process', () =>
    rejection(starterBus(), ConnectError, 'DBUS_STARTER_ADDRESS'));
});

describe('a process that the bus started', function () {
  this.timeout(120_000);

  /** Generates the files of idle-service.js, and connects to a bus that has them. */
  async function installIdleService(idleExit, ...words) {
    const out = tempFolder();
    const exec = commandOf([process.execPath, IDLE_SERVICE, 'starter', `${idleExit}`, ...words]);
    await commandOn('').text('service-files', IDLE, '--exec', exec, '--out', out);
    return (await startDaemon({ config: `<servicedir>${out}/usr/share/dbus-1/services</servicedir>` })).connect();
  }

  it('gets exactly the words of its command', async () => {
    const bus = await installIdleService(0, ...AWKWARD_WORDS);
    expect(await callIdle(bus, 'Arguments')).to.eql(AWKWARD_WORDS);
  });

  it('loses none of 700 calls around its idle exit', async () => callAroundIdleExit(await installIdleService(40), 40));

  it('is warned if it takes its name before it has exported anything', async () => {
    const daemon = await startDaemon();
    const [early, sameTick, ordinary] = await Promise.all([daemon.connect(), daemon.connect(), daemon.connect()]);
    const warnings = recordWarnings();
    await ordinary.requestName('a.Ordinary');
    setEnv({ DBUS_STARTER_ADDRESS: daemon.address });
    const requested = sameTick.requestName('a.SameTick');
    sameTick.exportManager('/');
    await Promise.all([requested, early.requestName('a.Early')]);
    await turn();
    expect(warnings.values.map(({ name, message }) => `${name} ${message.split(',')[0]}`)).to.eql([
      'DBusServiceWarning a.Early was requested before anything was exported',
    ]);
  });

  it('is warned without the variables too, as under systemd, because the waiting call arrives', async () => {
    const folder = join(tempFolder(), 'services');
    mkdirSync(folder);
    writeFileSync(join(folder, `${NAME}.service`), `[D-BUS Service]\nName=${NAME}\nExec=/bin/true\n`);
    const daemon = await startDaemon({ config: `<servicedir>${folder}</servicedir>` });
    const [service, client] = [await daemon.connect(), await daemon.connect()];
    const warnings = recordWarnings();
    const failed = rejection(client.proxy(Work, { destination: NAME, path: '/' }).Do(), DBusError, 'no object');
    await roundTrip(client);
    await Promise.all([service.requestName(NAME), failed, warnings.count(1)]);
  });
});
