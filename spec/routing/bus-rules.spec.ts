import { expect } from 'chai';
import fc from 'fast-check';
import { retry, tap } from 'rxjs';
import { Bus } from '../../lib/bus.js';
import { openHandle } from '../../lib/connection/open.js';
import { DBusError, MarshalError, MatchRule } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { ownName, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';

const NAME = 'org.example.Service';

describe('rules on the bus', () => {
  it('are all removed after 10,000 subscriptions have ended, and no entry is left in our tables', async () => {
    const handle = await openHandle((await startDaemon()).address, {});
    const bus = new Bus(handle);
    afterTest(() => bus.close());
    await ownName(bus, 'org.example.N0');
    const listenersBefore = handle.lifetime.size;
    for (let round = 0; round < 10_000; round++) {
      const stream = bus.signals({
        sender: `org.example.N${round % 7}`,
        path: `/p${round}`,
        args: { 0: `${round % 3}` },
      });
      if (round % 10 === 0) await (await stream.open()).return();
      else stream.subscribe().unsubscribe();
    }
    expect(await rulesOnBus(bus)).to.eql([]);
    const { currentSocket, calls, subscriptions } = handle.connection;
    const { rules, owners } = currentSocket.value;
    expect([rules.size, owners.size, calls.size, subscriptions.isEmpty]).to.eql([0, 0, 0, true]);
    expect(handle.lifetime.size).to.equal(listenersBefore);
  });

  it('are shared by equal rules until the last subscriber leaves', async () => {
    const bus = await (await startDaemon()).connect();
    const ready = [];
    const subscribe = (rule, id) => record(bus.signals(rule, { onReady: () => ready.push(id) }));
    const subscribers = [subscribe({ member: 'M' }, 1), subscribe("member='M',type='signal'", 2)];
    expect(ready).to.eql([]);
    await roundTrip(bus);
    subscribers.push(subscribe(new MatchRule({ member: 'M' }), 3));
    for (const subscriber of subscribers) {
      expect(await rulesOnBus(bus)).to.eql(["type='signal',member='M'"]);
      subscriber.stop();
    }
    expect([ready, await rulesOnBus(bus)]).to.eql([[1, 2, 3], []]);
  });

  it('that differ only by namespace are removed one by one, although dbus-daemon cannot tell them apart', async () => {
    const bus = await (await startDaemon()).connect();
    const steps = fc.array(fc.tuple(fc.constantFrom('/a', '/b', '/c', '/d', undefined), fc.boolean()), {
      maxLength: 20,
    });
    await fc.assert(
      fc.asyncProperty(steps, async (toggles) => {
        const live = new Map();
        for (const [pathNamespace, waits] of toggles) {
          const rule = String(new MatchRule({ pathNamespace }));
          live.get(rule)?.stop();
          if (!live.delete(rule)) live.set(rule, record(bus.signals(rule)));
          if (waits) expect(await rulesOnBus(bus)).to.have.members([...live.keys()]);
        }
        expect(await rulesOnBus(bus)).to.have.members([...live.keys()]);
        for (const log of live.values()) log.stop();
      }),
    );
  });

  it('lose no signal while a rule with another namespace is removed', async () => {
    const daemon = await startDaemon();
    const [bus, emitter] = await Promise.all([daemon.connect(), daemon.connect()]);
    let other = record(bus.signals({ pathNamespace: '/other0' }));
    const kept = await bus.signals({ pathNamespace: '/kept' }).open();
    for (let round = 1; round <= 100; round++) {
      for (let i = 0; i < 20; i++) void emitter.emit({ path: '/kept', interface: 'a.b', member: 'C' });
      other.stop();
      other = record(bus.signals({ pathNamespace: `/other${round}` }));
      for (let i = 0; i < 20; i++) await kept.next();
    }
  });

  it('error only the stream that the bus refuses, and can be tried again', async () => {
    const bus = await (await startDaemon({ limits: { max_match_rules_per_connection: 2 } })).connect();
    const accepted = record(bus.signals({ member: 'A' }));
    const refused = await rejection(bus.signals({ sender: NAME }).open(), DBusError);
    expect(refused.errorName).to.equal('org.freedesktop.DBus.Error.LimitsExceeded');
    expect(await rulesOnBus(bus)).to.have.length(1);
    await bus.emit({ path: '/', interface: 'a.b', member: 'A' });
    await accepted.count(1);
    accepted.stop();
    await bus.signals({ sender: NAME }).open();
  });

  it('error every subscriber of a refused rule, and one that retries at once asks the bus again', async () => {
    const bus = await (await startDaemon({ limits: { max_match_rules_per_connection: 1 } })).connect();
    const blocker = record(bus.signals({ member: 'A' }));
    const stream = bus.signals({ member: 'B' });
    const retrying = record(stream.pipe(tap({ error: blocker.stop }), retry(1)));
    const other = record(stream);
    expect((await other.ended()).errorName).to.equal('org.freedesktop.DBus.Error.LimitsExceeded');
    await bus.emit({ path: '/', interface: 'a.b', member: 'B' });
    await retrying.count(1);
    expect(await rulesOnBus(bus)).to.eql(["type='signal',member='B'"]);
  });

  it('call onReady after subscribe has returned, and not for a subscriber that has left by then', async () => {
    const bus = await (await startDaemon()).connect();
    await bus.signals({ member: 'M' }).open();
    const ready = [];
    const subscribe = (id) => record(bus.signals({ member: 'M' }, { onReady: () => ready.push(id) }));
    subscribe('stays');
    subscribe('leaves').stop();
    expect(ready).to.eql([]);
    await roundTrip(bus);
    expect(ready).to.eql(['stays']);
  });

  it('throw at once if a field or an option is invalid', async () => {
    const bus = await (await startDaemon()).connect();
    expect(() => bus.signals({ path: 'a' })).to.throw(MarshalError);
    expect(() => bus.signals({}, { claim: 1 })).to.throw(MarshalError, 'claim');
    expect(() => bus.signals({}, { queue: 1 })).to.throw(MarshalError, 'unknown key "queue"');
  });
});
