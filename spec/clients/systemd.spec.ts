import { expect } from 'chai';
import { JobError, startUnit } from '../../lib/clients/systemd/index.js';
import { DBusError, defineInterface } from '../../lib/index.js';
import { connectTo, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { startRelay } from '../rigs/relay.js';
import { deferred } from '../rigs/serving.js';

const NAME = 'org.freedesktop.systemd1';
const PATH = '/org/freedesktop/systemd1';
const Manager = defineInterface('org.freedesktop.systemd1.Manager', {
  methods: { Subscribe: {}, Unsubscribe: {}, StartUnit: { in: 'ss', out: 'o' }, ListJobs: { out: 'a(usssoo)' } },
  signals: { JobRemoved: 'uoss' },
});

describe('a job, with a manager that systemd cannot play,', () => {
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
  });

  async function serve(methods) {
    const server = await daemon.connect();
    const exported = server.export(PATH, Manager, {
      methods: { Subscribe() {}, Unsubscribe() {}, StartUnit: () => '/job/7', ListJobs: () => [], ...methods },
    });
    await server.requestName(NAME);
    return { server, end: (id, unit, result) => exported.emit('JobRemoved', id, `/job/${id}`, unit, result) };
  }

  it('keeps a result that comes ahead of the reply, and only its own', async () => {
    const { end } = await serve({
      async StartUnit() {
        await end(6, 'a.service', 'canceled');
        await end(7, 'a.service', 'dependency');
        return '/job/7';
      },
    });
    expect(await rejection(startUnit(bus, 'a.service'), JobError)).to.include({ result: 'dependency' });
  });

  it("is lost when a new manager gives its path to another unit's job", async () => {
    const asked = deferred();
    const { server } = await serve({ StartUnit: () => (setImmediate(asked.resolve), '/job/7') });
    const failure = rejection(startUnit(bus, 'a.service'), JobError);
    await asked.promise;
    await server.close();
    const { end } = await serve({
      async ListJobs() {
        await end(7, 'b.service', 'done');
        return [];
      },
    });
    expect(await failure).to.include({ result: 'lost', unit: 'a.service' });
  });

  it("resolves for the result 'skipped', as systemctl does", async () => {
    const { end } = await serve({ StartUnit: () => end(7, 'a.service', 'skipped').then(() => '/job/7') });
    expect(await startUnit(bus, 'a.service')).to.equal(undefined);
  });

  it('is queued after a reconnection, however long that takes', async () => {
    const { end } = await serve({ StartUnit: () => end(7, 'a.service', 'done').then(() => '/job/7') });
    const relay = await startRelay(daemon.socket);
    const away = await connectTo(relay.address, { reconnect: { initialDelay: 8000, maxDelay: 8000 } });
    const states = record(away.state);
    relay.cut();
    await states.count(2);
    expect(await startUnit(away, 'a.service')).to.equal(undefined);
  });

  it('is not queued if Subscribe is refused', async () => {
    const started = [];
    await serve({
      Subscribe: () => Promise.reject(new DBusError('org.freedesktop.DBus.Error.AccessDenied', 'not you')),
      StartUnit(unit) {
        started.push(unit);
        return '/job/7';
      },
    });
    await rejection(startUnit(bus, 'a.service'), DBusError, 'not you');
    // Calls arrive in order, so a StartUnit that was sent has been handled when this call returns.
    await bus.proxy(Manager, { destination: NAME, path: PATH }).ListJobs();
    expect(started).to.eql([]);
  });
});
