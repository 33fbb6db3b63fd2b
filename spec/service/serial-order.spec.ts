import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { DBusError, dbusInterface, defineInterface, MarshalError, method } from '../../lib/index.js';
import { rejection } from '../rigs/outcomes.js';
import { deferred, NAME, startServing } from '../rigs/serving.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const Job = defineInterface('a.Job', {
  methods: { Do: { in: 'u', out: 'u' } },
  properties: { Mode: { type: 'u', access: 'readwrite' } },
});

describe("an export with order: 'serial'", () => {
  let rig, log, gate;
  beforeEach(async () => {
    [rig, log, gate] = [await startServing(), [], deferred()];
  });
  const at = (path, bus = rig.client) => bus.proxy(Job, { destination: NAME, path });
  function serve(path, work) {
    const implementation = { methods: { Do: work }, properties: { Mode: { get: () => log.length, set: work } } };
    return rig.server.export(path, Job, implementation, { ...rig.reporting, order: 'serial' });
  }
  const gated = (n) => (log.push(n), gate.promise.then(() => n));

  it('runs handlers and setters one at a time in order of arrival, over all its paths, whatever they throw', async () => {
    serve('/jobs/:id', async (n) => {
      log.push(`start ${n}`);
      for (let turns = 20 - n; turns > 0; turns--) await turn();
      log.push(`end ${n}`);
      if (n % 5 === 0) throw new Error('failed');
      return n;
    });
    const calls = range(20).map((n) => (n % 3 ? at(`/jobs/j${n}`).Do(n) : at('/jobs/a').$properties.Mode.set(n)));
    const outcomes = await Promise.allSettled(calls);
    expect(log).to.eql(range(20).flatMap((n) => [`start ${n}`, `end ${n}`]));
    expect([outcomes.filter(({ reason }) => reason).length, rig.errors.length]).to.eql([4, 4]);
  });

  it('holds up neither getters, nor calls that it refuses, nor other exports', async () => {
    serve('/a', gated);
    serve('/b', (n) => n);
    const calls = [at('/a').Do(1), at('/a').Do(2)];
    expect([await at('/a').$properties.Mode.get(), await at('/b').Do(3)]).to.eql([1, 3]);
    expect(await rig.errorNameOf('/a', 'a.Job', 'Do', 's', '')).to.equal('InvalidArgs');
    gate.resolve();
    expect(await Promise.all(calls)).to.eql([1, 2]);
  });

  it('gets through thousands of handlers that answer at once, and of calls that want no reply', async () => {
    serve('/a', (n) => (n === 0 ? gated(n) : (log.push(n), n)));
    const calls = range(9000).map((n) =>
      at('/a')
        .$with({ noReply: n % 2 === 0 })
        .Do(n),
    );
    await rig.settle();
    gate.resolve();
    await Promise.all(calls);
    expect(log).to.eql(range(9000));
  });

  it('refuses the calls that still wait when it is closed', async () => {
    const exported = serve('/a', gated);
    const calls = [at('/a').Do(1), rejection(at('/a').Do(2), DBusError, 'no longer an object')];
    await rig.settle();
    exported.close();
    gate.resolve();
    expect([(await Promise.all(calls))[0], log]).to.eql([1, [1]]);
  });

  it('can be an instance of a class, and takes no other order', async () => {
    @dbusInterface('a.Job')
    class Worker {
      @method({ in: 'u', out: 'u' }) do(n) {
        return gated(n);
      }
    }
    expect(() => rig.server.export('/a', new Worker(), { order: 'fifo' })).to.throw(MarshalError, 'order');
    rig.server.export('/a', new Worker(), { order: 'serial' });
    const calls = [at('/a').Do(1), at('/a').Do(2)];
    await rig.settle();
    expect(log).to.eql([1]);
    gate.resolve();
    await Promise.all(calls);
  });
});
