// box: systemd logind
import { readdirSync, readlinkSync, rmSync } from 'node:fs';
import { expect } from 'chai';
import * as client from '../../lib/clients/login/index.js';
import { CallTimeoutError, DBusError, MarshalError } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { roundTrip, rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectDebian12Members, expectSameEmits } from '../rigs/definitions.js';
import { stopService, system } from '../rigs/in-box.js';
import { record, recordWarnings, rejection } from '../rigs/outcomes.js';
import { launch, run } from '../rigs/programs.js';
import { deferred } from '../rigs/serving.js';
import { waitFor } from '../rigs/wait.js';

const { beforeSleep, inhibit, lockRequests, Manager, Session } = client;
const NAME = Manager.at.destination;

/** The descriptors of locks that a process has open. */
function descriptors(pid = 'self') {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`).match(/^\/run\/systemd\/inhibit\/.*/) ?? [];
    } catch {
      return [];
    }
  });
}

describe('logind', () => {
  let bus, manager;
  beforeEach(async () => {
    bus = await system({ unixFds: true });
    manager = (await system({ unixFds: true })).proxy(Manager);
  });

  /** logind has no signal for a new or released lock, so this polls the list until `test` passes. */
  function locksWhen(test) {
    return waitFor(`the locks to satisfy ${test}`, async () => {
      const locks = await manager.ListInhibitors();
      return test(locks) && locks;
    });
  }
  const noLocks = () => locksWhen((locks) => locks.length === 0);
  const lockOtherThan = (old) =>
    locksWhen((locks) => locks.length === 1 && descriptors().length === 1 && descriptors()[0] !== old);
  const suspendAndWake = () =>
    manager.$signals.PrepareForSleep.after(() => manager.Suspend(false), { until: (value) => !value });

  async function logIn(pid = launch('sleep', ['60']).child.pid) {
    const [id, path, , descriptor] = await manager.CreateSession(
      0,
      pid,
      'test',
      'tty',
      'user',
      '',
      '',
      0,
      '',
      '',
      false,
      '',
      '',
      [],
    );
    afterTest(() => descriptor.close());
    return { id, path };
  }

  it('has the members that are defined, and announces changes as they say', async () => {
    const paths = [Manager.at.path, (await logIn()).path, await manager.GetUser(0), await manager.GetSeat('seat0')];
    const nodes = await Promise.all(paths.map((path) => bus.introspect({ destination: NAME, path })));
    const real = nodes.flatMap(({ interfaces }) => interfaces);
    const newer = [
      'ListSessionsEx',
      'CreateSessionWithPIDFD',
      'Sleep',
      'CanSleep',
      'SecureAttentionKey',
      'PrepareForShutdownWithMetadata',
      'SetClass',
      'SetTTY',
    ];
    expect(definitionsIn(client)).to.have.length(4);
    for (const definition of definitionsIn(client)) {
      expectDebian12Members(definition, real, newer);
      // A session's TTY and Class are constant in systemd 252, and can change in 257.
      expectSameEmits(definition, real, { TTY: true, Class: true });
    }
  });

  describe('with inhibit', () => {
    it('has a lock until it is disposed of, which no child inherits and which outlasts a restart and the bus', async () => {
      const lock = await inhibit(bus, { what: ['sleep', 'idle'], who: 'Me', why: 'Busy' });
      const child = launch('sh', ['-c', 'echo; exec sleep 60']);
      await child.nextLine();
      expect([descriptors().length, descriptors(child.child.pid)]).to.eql([1, []]);
      await (
        await stopService(await system(), NAME)
      )();
      await bus.close();
      expect(await manager.ListInhibitors()).to.eql([
        { what: 'sleep:idle', who: 'Me', why: 'Busy', mode: 'block', uid: 0, pid: process.pid },
      ]);
      lock[Symbol.dispose]();
      lock.close();
      expect([await noLocks(), descriptors()]).to.eql([[], []]);
    });

    it('is not asked for a lock without unixFds, and the error says what to turn on', async () => {
      const plain = await system();
      const calls = await bus.monitor(["member='Inhibit'"]).open();
      await rejection(inhibit(plain, { what: 'sleep', why: 'first' }), MarshalError, 'unixFds: true');
      await rejection(
        beforeSleep(plain, () => {}),
        MarshalError,
        'unixFds: true',
      );
      (await inhibit(bus, { what: 'sleep', why: 'second' })).close();
      expect((await calls.next()).value.message.body[2]).to.equal('second');
      await calls.return();
    });

    it('is left with no lock that it grants after an abort or a timeout', async () => {
      const pid = await bus.daemon.GetConnectionUnixProcessID(NAME);
      const controller = new AbortController();
      const { signal } = controller;
      process.kill(pid, 'SIGSTOP');
      try {
        const aborted = [inhibit(bus, { what: 'sleep', why: 'a', signal }), beforeSleep(bus, () => {}, { signal })];
        await rejection(inhibit(bus, { what: 'sleep', why: 'b', timeout: 100 }), CallTimeoutError);
        controller.abort(new Error('enough'));
        await Promise.all(aborted.map((each) => rejection(each, Error, 'enough')));
      } finally {
        process.kill(pid, 'SIGCONT');
      }
      await bus.proxy(Manager).ListSeats();
      expect([await noLocks(), descriptors(), await rulesOnBus(bus)]).to.eql([[], [], []]);
    });

    it('refuses what is wrong, with the cause', async () => {
      await rejection(inhibit(bus, { what: [], why: 'a' }), MarshalError, 'what');
      await rejection(inhibit(bus, { what: 'sleep' }), MarshalError, 'why');
      await rejection(inhibit(bus, { what: 'nap', why: 'a' }), DBusError, 'nap');
      await rejection(beforeSleep(bus, 'save'), MarshalError, 'handler');
      await rejection(
        beforeSleep(bus, () => {}, { whom: 'a' }),
        MarshalError,
        'whom',
      );
    });
  });

  describe('with beforeSleep', () => {
    it('waits for the handler, and has a new lock after each waking', async () => {
      let started, done;
      const hook = await beforeSleep(bus, () => (started.resolve(), done.promise), { who: 'Me', why: 'Saving' });
      for (let round = 0; round < 2; round++) {
        [started, done] = [deferred(), deferred()];
        const [old] = descriptors();
        const woken = suspendAndWake();
        await started.promise;
        expect((await manager.ListInhibitors())[0]).to.include({ what: 'sleep', mode: 'delay', why: 'Saving' });
        expect(await manager.$properties.PreparingForSleep.get()).to.equal(true);
        done.resolve();
        // The lock must be released within one turn. A longer wait would also pass when logind gives up on the lock.
        await new Promise(setImmediate);
        expect(descriptors()).to.not.include(old);
        await woken;
        await lockOtherThan(old);
      }
      hook[Symbol.dispose]();
      expect([await noLocks(), descriptors(), await rulesOnBus(bus)]).to.eql([[], [], []]);
    });

    it('sleeps although a handler throws or rejects, which is reported', async () => {
      const warnings = recordWarnings();
      const reported = deferred();
      await beforeSleep(bus, () => {
        throw new Error('thrown');
      });
      await beforeSleep(bus, () => Promise.reject(new Error('rejected')), { onError: reported.resolve });
      const old = descriptors();
      const woken = suspendAndWake();
      expect((await reported.promise).message).to.equal('rejected');
      expect((await warnings.count(1))[0].message).to.equal('beforeSleep: thrown');
      // Both locks must be released within one turn, as above.
      await new Promise(setImmediate);
      expect(descriptors().filter((each) => old.includes(each))).to.eql([]);
      await woken;
    });

    it('has its lock only after the waking if it began too late', async () => {
      const delay = await inhibit(bus, { what: 'sleep', why: 'a', mode: 'delay' });
      const [old] = descriptors();
      await manager.$signals.PrepareForSleep.after(() => manager.Suspend(false));
      await beforeSleep(bus, () => {});
      expect(descriptors()).to.eql([old]);
      delay.close();
      await lockOtherThan(old);
    });

    it('has no lock once its shared handle is closed', async () => {
      const share = () => system({ shared: true, unixFds: true });
      const [handle] = [await share(), await share()];
      await beforeSleep(handle, () => {});
      await locksWhen((locks) => locks.length === 1);
      await handle.close();
      expect([await noLocks(), descriptors()]).to.eql([[], []]);
    });

    it('has one new lock after a restart, and none once the bus is closed', async () => {
      const ran = deferred();
      await beforeSleep(bus, ran.resolve);
      const [old] = descriptors();
      const start = await stopService(await system(), NAME);
      await rejection(
        beforeSleep(bus, () => {}),
        DBusError,
        NAME,
      );
      await start();
      await lockOtherThan(old);
      await Promise.all([suspendAndWake(), ran.promise]);
      await bus.close();
      expect([await noLocks(), descriptors()]).to.eql([[], []]);
    });
  });

  describe('with lockRequests', () => {
    it("gives one session's requests, also after a restart, until the session ends", async () => {
      const [mine, other] = [await logIn(), await logIn()];
      const requests = await lockRequests(bus, { session: mine.id }).open();
      await manager.UnlockSession(other.id);
      await run('loginctl', ['lock-session', mine.id]);
      await (
        await stopService(bus, NAME)
      )();
      await bus.proxy(Session, { path: mine.path }).Unlock();
      expect([(await requests.next()).value, (await requests.next()).value]).to.eql(['lock', 'unlock']);
      await manager.TerminateSession(mine.id);
      expect((await requests.next()).done).to.equal(true);
      await roundTrip(bus);
      expect(await rulesOnBus(bus)).to.eql([]);
    });

    it('completes for a session that ends while logind is away', async () => {
      const { id } = await logIn();
      const requests = await lockRequests(bus, { session: id }).open();
      const start = await stopService(bus, NAME);
      // logind keeps its sessions in these files.
      for (const file of [id, `${id}.ref`]) rmSync(`/run/systemd/sessions/${file}`);
      await start();
      expect((await requests.next()).done).to.equal(true);
    });

    it('errors for a session that is not there', async () => {
      expect((await record(lockRequests(bus, { session: 'none' })).ended()).errorName).to.equal(
        `${NAME}.NoSuchSession`,
      );
    });

    it('finds the session of this process, and completes when the bus is closed', async () => {
      const { id } = await logIn(process.pid);
      const requests = await lockRequests(bus).open();
      await manager.LockSession(id);
      expect((await requests.next()).value).to.equal('lock');
      await bus.close();
      expect((await requests.next()).done).to.equal(true);
    });
  });
});
