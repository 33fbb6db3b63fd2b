import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { dbusInterface, defineInterface, MarshalError, property, refine } from '../../lib/index.js';
import { record, recordWarnings } from '../rigs/outcomes.js';
import { launch, need } from '../rigs/programs.js';
import { deferred, NAME, PROPERTIES, startServing } from '../rigs/serving.js';

const Job = defineInterface('a.Job', {
  signals: { Done: 'u' },
  properties: { State: 's', Size: 'u' },
});
const never = () => new Promise(() => {});
const changed = (values, invalidated = []) => ['PropertiesChanged', Job.name, values, invalidated];
const SPEEDS = {
  'a plain': (value) => value,
  'an async': async (value) => value,
  'a slow': (value) => sleep(30, value),
};

describe('what a service sends', () => {
  let rig, state;
  beforeEach(async () => {
    rig = await startServing();
    state = 'new';
  });
  const exportJob = (path, get) =>
    rig.server.export(path, Job, { properties: { State: { get }, Size: 1 } }, rig.reporting);

  for (const [speed, returning] of Object.entries(SPEEDS)) {
    it(`keeps the order of changes, signals, additions and removals, with ${speed} getter`, async () => {
      const signals = await rig.recordSignals();
      const get = () => returning(state);
      rig.server.exportManager('/');
      const first = exportJob('/first', get);
      await signals.count(1);

      state = 'done';
      first.changed('State');
      void first.emit('Done', 1);
      state = 'gone';
      first.changed('State');
      first.close();
      const second = exportJob('/second', get);
      void rig.server.emit({ path: '/', interface: 'a.b', member: 'Raw' });
      void second.emit('Done', 2);

      expect((await signals.count(8)).slice(1)).to.eql([
        changed({ State: 'done' }),
        ['Done', 1],
        changed({ State: 'gone' }),
        ['InterfacesRemoved', '/first', [Job.name]],
        ['InterfacesAdded', '/second', { [Job.name]: { State: 'gone', Size: 1 } }],
        ['Raw'],
        ['Done', 2],
      ]);
    });

    for (const [ending, end] of Object.entries({
      'the bus is closed': () => rig.server.close(),
      'the bus is closed with a drain': () => rig.server.close({ drain: 5000 }),
      'the name is released': () => rig.server.releaseName(NAME),
      'the export and then the bus are closed': (job) => Promise.all([job.close(), rig.server.close()]),
    })) {
      it(`includes the last change of ${speed} getter when ${ending}`, async () => {
        const signals = await rig.recordSignals();
        const job = exportJob('/job', () => returning(state));
        state = 'stopped';
        job.changed('State');
        await end(job);
        expect(await signals.count(1)).to.eql([changed({ State: 'stopped' })]);
      });
    }
  }

  it('reaches gdbus in order', async () => {
    need('gdbus');
    const monitor = launch('gdbus', ['monitor', '--address', rig.daemon.address, '--dest', NAME]);
    while (!(await monitor.nextLine()).includes('is owned by'));
    // gdbus adds its rule after it has printed that line, so signals are sent until one arrives.
    const probe = setInterval(() => void rig.server.emit({ path: '/', interface: 'a.b', member: 'Probe' }), 5);
    await monitor.nextLine().finally(() => clearInterval(probe));
    const job = exportJob('/job', () => sleep(30, 'done'));
    job.changed('State');
    await job.emit('Done', 7);
    let line;
    do line = await monitor.nextLine();
    while (line.includes('Probe'));
    expect(line).to.include("{'State': <'done'>}");
    expect(await monitor.nextLine()).to.include('a.Job.Done (uint32 7,)');
  });

  it('goes on behind a getter that never returns, and drops a value that comes too late', async () => {
    const signals = await rig.recordSignals();
    const late = deferred();
    const job = exportJob('/job', () => late.promise);
    rig.server.exportManager('/');
    job.changed('State', 'Size');
    void job.emit('Done', 1);
    job.close();
    await signals.count(3);
    late.resolve('stale');
    await turn();
    await rig.settle();
    expect(signals.values).to.eql([
      changed({ Size: 1 }, ['State']),
      ['Done', 1],
      ['InterfacesRemoved', '/job', [Job.name]],
    ]);
  });

  it('waits for many stuck getters side by side, and still closes', async () => {
    const signals = await rig.recordSignals();
    for (let i = 0; i < 100; i++) {
      const job = exportJob(`/job${i}`, never);
      job.changed('State');
      void job.emit('Done', i);
    }
    await rig.server.close();
    expect((await signals.count(200)).at(-1)).to.eql(['Done', 99]);
  });

  it('lets a client of the ObjectManager fetch a value that was too slow for InterfacesAdded', async () => {
    recordWarnings();
    rig.server.exportManager('/');
    const states = record(
      rig.client.managedObjects({ destination: NAME, path: '/' }, Job),
      (event) => event.properties?.State ?? event.type,
    );
    await states.count(1);
    exportJob('/job', ({ message }) => (message === undefined ? never() : 'slow'));
    await states.until((values) => values.at(-1) === 'slow');
  });

  it('does not follow the reply of Get with an older value', async () => {
    const messages = record(rig.client.messages, ({ member, body }) => (member ? body[1]?.State : body[0])?.value);
    await rig.recordSignals();
    const blocker = deferred();
    exportJob('/blocker', () => blocker.promise).changed('State');
    const job = exportJob('/job', () => state);
    job.changed('State');
    void job.emit('Done', 1);
    state = 'newer';
    const reply = rig.call('/job', PROPERTIES, 'Get', 'ss', Job.name, 'State');
    await rig.settle();
    blocker.resolve('free');
    await reply;
    expect(messages.values.filter(Boolean)).to.eql(['free', 'new', 'newer']);
  });

  it("does not follow the reply of Get with a value of the object's earlier export", async () => {
    const messages = record(rig.client.messages, ({ member, body }) => (member ? body[1]?.State : body[0])?.value);
    await rig.recordSignals();
    const blocker = deferred();
    exportJob('/blocker', () => blocker.promise).changed('State');
    const job = exportJob('/job', () => 'first');
    job.changed('State');
    job.close();
    exportJob('/job', () => 'second');
    const reply = rig.call('/job', PROPERTIES, 'Get', 'ss', Job.name, 'State');
    await rig.settle();
    blocker.resolve('free');
    await reply;
    expect(messages.values.filter(Boolean)).to.eql(['free', 'first', 'second']);
  });

  it('goes on when a getter changes another property', async () => {
    const signals = await rig.recordSignals();
    const Size = new BehaviorSubject(1);
    const State = { get: () => (Size.next(2), 'done') };
    const job = rig.server.export('/job', Job, { properties: { State, Size } });
    job.changed('State');
    await job.emit('Done', 1);
    expect(await signals.count(3)).to.eql([changed({ State: 'done' }), changed({ Size: 2 }), ['Done', 1]]);
  });

  it("includes the removal of a pattern's object that was added again just before", async () => {
    const signals = await rig.recordSignals();
    rig.server.exportManager('/');
    const job = exportJob('/jobs/:id', () => state).at('/jobs/1');
    job.added();
    await signals.count(1);
    job.added();
    job.removed();
    expect((await signals.count(2))[1]).to.eql(['InterfacesRemoved', '/jobs/1', [Job.name]]);
  });

  it('does not delay the reply of a call that changed nothing', async () => {
    const signals = await rig.recordSignals();
    const job = exportJob('/job', never);
    job.changed('State');
    await rig.call('/job', PROPERTIES, 'Get', 'ss', Job.name, 'Size');
    expect(signals.values).to.eql([]);
  });
});

describe('a property with coalesce: false', () => {
  const Sensor = defineInterface('a.Sensor', {
    properties: { Value: { type: 'u', access: 'readwrite', coalesce: false }, Level: 'u' },
  });
  const READINGS = [1, 2, 2, 3];

  /** For each kind of source, a function that exports it and returns the function that changes it. */
  const SOURCES = {
    'a BehaviorSubject'(bus) {
      const Value = new BehaviorSubject(0);
      bus.export('/', Sensor, { properties: { Value, Level: 0 } });
      return (value) => Value.next(value);
    },
    ...Object.fromEntries(
      Object.entries(SPEEDS).map(([speed, returning]) => [
        `${speed} getter with changed()`,
        (bus) => {
          let current = 0;
          const Value = { get: () => returning(current), set: (value) => (current = value) };
          const sensor = bus.export('/', Sensor, { properties: { Value, Level: 0 } });
          return (value) => {
            current = value;
            sensor.changed('Value');
          };
        },
      ]),
    ),
    'a decorated accessor'(bus) {
      @dbusInterface(Sensor.name)
      class Decorated {
        @property('u', { access: 'readwrite', coalesce: false }) accessor value = 0;
      }
      const sensor = new Decorated();
      bus.export('/', sensor);
      return (value) => (sensor.value = value);
    },
    'a decorated field with a BehaviorSubject'(bus) {
      @dbusInterface(Sensor.name)
      class Decorated {
        @property('u', { access: 'readwrite', coalesce: false }) value = new BehaviorSubject(0);
      }
      const sensor = new Decorated();
      bus.export('/', sensor);
      return (value) => sensor.value.next(value);
    },
    'a decorated getter and setter'(bus) {
      @dbusInterface(Sensor.name)
      class Decorated {
        #value = 0;
        @property('u', { coalesce: false }) get value() {
          return this.#value;
        }
        @property('u') set value(value) {
          this.#value = value;
        }
      }
      const sensor = new Decorated();
      bus.export('/', sensor);
      return (value) => (sensor.value = value);
    },
  };

  for (const [source, exportTo] of Object.entries(SOURCES)) {
    it(`sends one signal for each change and each remote Set, from ${source}`, async () => {
      const { server, client, recordSignals, settle } = await startServing();
      const signals = await recordSignals();
      READINGS.forEach(exportTo(server));
      await client.proxy(Sensor, { destination: NAME, path: '/' }).$properties.Value.set(9);
      await settle();
      expect(signals.values.map(([, , { Value }]) => Value)).to.eql([...READINGS, 9]);
    });
  }

  it("keeps its place among other properties' changes, which still become one signal", async () => {
    const { server, recordSignals } = await startServing();
    const signals = await recordSignals();
    const [Value, Level] = [new BehaviorSubject(0), new BehaviorSubject(0)];
    server.export('/', Sensor, { properties: { Value, Level } });
    for (const [subject, value] of [
      [Level, 1],
      [Level, 2],
      [Value, 3],
      [Level, 4],
    ])
      subject.next(value);
    expect((await signals.count(3)).map(([, , values]) => values)).to.eql([{ Level: 2 }, { Value: 3 }, { Level: 4 }]);
  });

  it('is invalidated, and not sent twice, after a slow GetAll that has missed its change', async () => {
    const { server, call, recordSignals } = await startServing();
    const signals = await recordSignals();
    let current = 0;
    const change = () => {
      current = 1;
      sensor.changed('Value');
    };
    const Value = { get: () => current, set() {} };
    const sensor = server.export('/', Sensor, {
      properties: {
        Value,
        Level: {
          get: () =>
            turn()
              .then(change)
              .then(() => 0),
        },
      },
    });
    await call('/', PROPERTIES, 'GetAll', 's', Sensor.name);
    expect((await signals.count(2)).map((signal) => signal.slice(2))).to.eql([
      [{ Value: 1 }, []],
      [{}, ['Value']],
    ]);
  });

  it('can be made by refine, and survives another refinement and a spread', () => {
    const refined = refine(Sensor, { properties: { Level: { coalesce: false }, Value: { access: 'read' } } });
    const { properties } = defineInterface('a.b', { properties: { ...refined.properties } });
    expect([properties.Level.coalesce, properties.Value.coalesce]).to.eql([false, false]);
  });

  it('is refused unless the option is a boolean', () => {
    const define = () => defineInterface('a.b', { properties: { Value: { type: 'u', coalesce: 'no' } } });
    expect(define).to.throw(MarshalError, 'coalesce');
  });
});
