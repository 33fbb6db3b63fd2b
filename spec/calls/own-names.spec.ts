import { closeSync, existsSync, openSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { DBusError, defineInterface, UnixFd } from '../../lib/index.js';
import { tempFolder } from '../rigs/cleanup.js';
import { roundTrip, startDaemon, SYSTEM_LIMITS } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { deferred, NAME } from '../rigs/serving.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const Calc = defineInterface('a.Calc', { methods: { Do: { in: 'u', out: 'u' } }, properties: { Last: 'u' } });

describe('calls to our own names', () => {
  let daemon, bus, other;
  beforeEach(async () => {
    daemon = await startDaemon({ limits: SYSTEM_LIMITS });
    [bus, other] = await Promise.all([daemon.connect({ maxPendingCalls: 128 }), daemon.connect()]);
    other.export('/other', Calc, { methods: { Do: (n) => n + 1 }, properties: { Last: 0 } });
  });
  const serve = (path, Do, Last = 0) => bus.export(path, Calc, { methods: { Do }, properties: { Last } });
  const at = (destination, path) => bus.proxy(Calc, { destination, path });

  for (const limit of [1, 128]) {
    it(`all get their answers, when their handlers call us and others, at a limit of ${limit}`, async () => {
      bus = await daemon.connect({ maxPendingCalls: limit });
      await bus.requestName(NAME);
      serve('/outer', (n) => at(bus.uniqueName, '/inner').Do(n));
      serve('/inner', (n) => at(other.uniqueName, '/other').Do(n));
      expect(await Promise.all(range(500).map((n) => at(NAME, '/outer').Do(n)))).to.eql(range(500).map((n) => n + 1));
    });
  }

  it('arrive in order with our identity, and run concurrently, so the last can unblock earlier ones', async () => {
    const [gate, seen] = [deferred(), []];
    serve('/a', async (n, { sender, credentials }) => {
      seen.push(n);
      if (n === 299) gate.resolve();
      await gate.promise;
      return sender === bus.uniqueName ? (await credentials()).uid : 1234;
    });
    const uids = await Promise.all(range(300).map((n) => at(bus.uniqueName, '/a').Do(n)));
    expect([seen, [...new Set(uids)]]).to.eql([range(300), [process.getuid()]]);
  });

  it('are not held behind calls to others, and nor are those to a name that we get meanwhile', async () => {
    const calls = record(other.calls('/stuck'));
    for (const n of range(130))
      at(other.uniqueName, '/stuck')
        .Do(n)
        .catch(() => {});
    serve('/a', (n) => n);
    const early = at(NAME, '/a').Do(1);
    await bus.requestName(NAME);
    expect([await early, await at(NAME, '/a').Do(2), (await calls.count(128)).length]).to.eql([1, 2, 128]);
  });

  it('do not deadlock behind a request for the name that is not yet answered', async () => {
    serve('/a', (n) => at(other.uniqueName, '/other').Do(n));
    const [, ...results] = await Promise.all([bus.requestName(NAME), ...range(300).map((n) => at(NAME, '/a').Do(n))]);
    expect(results).to.eql(range(300).map((n) => n + 1));
  });

  it("go to the name's next owner if we lose it, or fail to get it, in the meantime", async () => {
    bus = await daemon.connect({ maxPendingCalls: 1 });
    await bus.requestName(NAME);
    await other.requestName(NAME, { queue: true });
    expect((await Promise.all([bus.releaseName(NAME), at(NAME, '/other').Do(1)]))[1]).to.equal(2);
    expect((await Promise.all([rejection(bus.requestName(NAME)), at(NAME, '/other').Do(2)]))[1]).to.equal(3);
  });

  it('may exceed the limit on incoming calls, without blocking calls from other programs', async () => {
    const gate = deferred();
    serve('/a', (n) => (n === 0 ? n : gate.promise));
    const calls = range(10_100).map((n) => at(bus.uniqueName, '/a').Do(n + 1));
    await roundTrip(bus);
    expect(await other.proxy(Calc, { destination: bus.uniqueName, path: '/a' }).Do(0)).to.equal(0);
    gate.resolve(1);
    await Promise.all(calls);
  });

  it("resolve after the property changes that their handlers made, and reject with their handlers' errors", async () => {
    bus = await daemon.connect({ maxPendingCalls: 1 });
    const last = new BehaviorSubject(0);
    serve('/a', (n) => (n === 0 ? Promise.reject(new DBusError('a.No')) : (last.next(n), n)), last);
    const calc = at(bus.uniqueName, '/a');
    const watched = record(calc.$properties.Last.watch());
    await watched.count(1);
    await calc.Do(5);
    expect(watched.values).to.eql([0, 5]);
    await rejection(calc.Do(0), DBusError, 'a.No');
  });

  it('pass descriptors both ways, and leak none when the bus closes under them', async () => {
    const file = `${tempFolder()}/file`;
    writeFileSync(file, 'text');

    bus = await daemon.connect({ maxPendingCalls: 1, unixFds: true });
    const Files = defineInterface('a.Files', { methods: { Back: { in: 'h', out: 'h' } } });
    bus.export('/a', Files, { methods: { Back: (fd) => new UnixFd(fd.take()) } });
    const files = bus.proxy(Files, { destination: bus.uniqueName, path: '/a' });
    const isOpen = () =>
      readdirSync('/proc/self/fd').some(
        (each) => existsSync(`/proc/self/fd/${each}`) && readlinkSync(`/proc/self/fd/${each}`) === file,
      );
    const fd = openSync(file);
    const back = await files.Back(fd);
    expect(readFileSync(back.fd, 'utf8')).to.equal('text');
    back.close();
    await roundTrip(bus);
    await Promise.all([rejection(files.Back(fd)), bus.close()]);
    closeSync(fd);
    await turn();
    expect(isOpen()).to.be.false;
  });
});
