import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect } from 'chai';
import fc from 'fast-check';
import { DBusError, MatchRule } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { connectTo, roundTrip, rulesOnBus, startDaemon, SYSTEM_LIMITS } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';
import { suiteNeeds } from '../rigs/programs.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const SIGNAL = { path: '/a', interface: 'a.b', member: 'C' };

/** Counts the messages that a connection sends from now on. */
function countSent(bus) {
  const counter = { sent: 0 };
  const count = ({ connection, message }) => {
    if (connection === bus.uniqueName && message.member !== 'GetId') counter.sent++;
  };
  subscribe('dbus-rx:message:sent', count);
  afterTest(() => unsubscribe('dbus-rx:message:sent', count));
  return counter;
}

async function settledRules(bus) {
  await roundTrip(bus);
  await roundTrip(bus);
  return rulesOnBus(bus);
}

describe("a system bus's 512 rules", () => {
  suiteNeeds('dbus-daemon');
  let daemon, bus, other;
  beforeEach(async () => {
    daemon = await startDaemon({ limits: SYSTEM_LIMITS });
    [bus, other] = await Promise.all([daemon.connect(), daemon.connect()]);
  });
  const subscribeAll = (rules) => rules.map((rule) => bus.signals(rule).subscribe());

  const scattered = fc.sample(fc.tuple(fc.nat(60), fc.nat(60), fc.nat(60), fc.nat(60)), {
    seed: 1,
    numRuns: 10_000,
    unbiased: true,
  });
  for (const [what, fieldsOf] of Object.entries({
    member: (i) => ({ member: `M${i}` }),
    interface: (i) => ({ interface: `a.I${i}` }),
    'second argument': (i) => ({ args: { 0: '', 1: `${i}` } }),
    'path and member, in a grid': (i) => ({ path: `/p${Math.floor(i / 20)}`, member: `M${i % 20}` }),
    'namespace and member, in a grid': (i) => ({ pathNamespace: `/p${i % 30}`, member: `M${Math.floor(i / 30)}` }),
    'two fields, in pairs': (i) => ({ member: `M${i >> 1}`, path: `/p${i}` }),
    'every field': (i) => ({ interface: `a.I${i}`, member: `M${i}`, path: `/p${i}`, args: { 0: `${i}`, 1: `${i}` } }),
    'four fields, at random': (i) => {
      const [a, b, c, d] = scattered[i];
      return { interface: `a.I${a}`, member: `M${b}`, path: `/p${c}`, args: { 0: `${d}` } };
    },
  })) {
    it(`serve 10,000 subscriptions that differ by ${what}, at a cost of a few messages each`, async () => {
      const rules = range(10_000).map(fieldsOf);
      const counter = countSent(bus);
      const received = rules.map(() => []);
      let ready = 0;
      const subscriptions = rules.map((rule, i) =>
        bus.signals(rule, { onReady: () => ready++ }).subscribe(({ body }) => received[i].push(body[2])),
      );
      await roundTrip(bus);
      expect(ready).to.equal(10_000);
      for (const [i, { pathNamespace, args = {}, ...fields }] of rules.entries()) {
        const body = [args[0] ?? '', args[1] ?? '', i];
        void other.emit({ ...SIGNAL, path: pathNamespace ?? '/a', ...fields, signature: 'ssu', body });
      }
      await roundTrip(other);
      await roundTrip(bus);
      const texts = rules.map((rule) => JSON.stringify(rule));
      const isRight = (own, i) => own.filter((n) => n === i).length === 1 && own.every((n) => texts[n] === texts[i]);
      expect(received.findIndex((own, i) => !isRight(own, i))).to.equal(-1);
      for (const [i, subscription] of subscriptions.entries()) {
        subscription.unsubscribe();
        if (i % 50 === 0) await roundTrip(bus);
      }
      expect(await settledRules(bus)).to.eql([]);
      expect(counter.sent / 10_000).to.be.below(what.startsWith('namespace') ? 10 : 4);
    });
  }

  it('serve 600 senders, whose signals each reach only their own subscriber, also after a restart', async () => {
    const client = await daemon.connect({ reconnect: { initialDelay: 1, maxDelay: 5 } });
    const logs = range(600).map((i) => record(client.signals({ sender: `org.example.S${i}` }), ({ body }) => body[0]));
    const emitFromThreeServices = async () => {
      for (const i of [0, 300, 599]) {
        const service = await connectTo(`unix:path=${daemon.socket}`);
        await service.requestName(`org.example.S${i}`);
        await service.emit({ ...SIGNAL, signature: 'u', body: [i] });
        await service.close();
      }
      await roundTrip(client);
    };
    await roundTrip(client);
    await emitFromThreeServices();
    const states = record(client.state);
    await daemon.kill();
    await Promise.all([daemon.restart(), states.count(3)]);
    await emitFromThreeServices();
    expect(logs.flatMap(({ values, error }) => error ?? values)).to.eql([0, 0, 300, 300, 599, 599]);
  });

  it('are not widened while they fit', async () => {
    const rules = range(500).map((i) => ({ member: `M${i}` }));
    subscribeAll(rules);
    expect(await settledRules(bus)).to.have.members(rules.map((rule) => String(new MatchRule(rule))));
  });

  it('are widened where that loses the fewest conditions, and no further', async () => {
    subscribeAll(range(450).map((i) => ({ member: `M${i}` })));
    subscribeAll(range(100).map((i) => ({ interface: 'a.b', member: `N${i}` })));
    const rules = await settledRules(bus);
    expect([rules.length, rules.filter((rule) => !rule.includes('member'))]).to.eql([
      451,
      ["type='signal',interface='a.b'"],
    ]);
  });

  it('are narrowed again when there is room, and no signal is lost meanwhile', async () => {
    const kept = record(bus.signals({ member: 'C' }));
    const others = subscribeAll(range(600).map((i) => ({ member: `M${i}` })));
    expect(await settledRules(bus)).to.eql(["type='signal'"]);
    for (const subscription of others) {
      subscription.unsubscribe();
      await Promise.all([other.emit(SIGNAL), roundTrip(other)]);
    }
    expect([await settledRules(bus), kept.values.length]).to.eql([["type='signal',member='C'"], 600]);
  });

  it('leave room for ten rules that the user adds with AddMatch', async () => {
    for (const i of range(10)) await bus.daemon.AddMatch(`member='Own${i}'`);
    const logs = [];
    for (const i of range(2000)) logs.push(record(bus.signals({ member: `M${i >> 1}`, interface: `a.I${i}` })));
    await roundTrip(bus);
    expect(logs.filter(({ error }) => error)).to.be.empty;
  });

  it('are not used up by namespaces that were dropped, even without widening', async () => {
    bus = await daemon.connect({ widenAfter: Infinity });
    const live = subscribeAll(range(480).map((i) => ({ pathNamespace: `/n${i}` })));
    for (const i of range(600)) {
      live.shift().unsubscribe();
      live.push(...subscribeAll([{ pathNamespace: `/m${i}` }]));
    }
    await roundTrip(bus);
    expect(live.filter(({ closed }) => closed)).to.be.empty;
  });
});

describe('a bus that allows fewer rules than a system bus', () => {
  it('refuses the excess with an error, while the other subscribers still get their signals', async () => {
    const bus = await (await startDaemon({ limits: { max_match_rules_per_connection: 100 } })).connect();
    const logs = range(600).map((i) => record(bus.signals({ member: `M${i}` })));
    for (const i of range(600)) void bus.emit({ ...SIGNAL, member: `M${i}` });
    await roundTrip(bus);
    expect(logs.map(({ values, error }) => (error instanceof DBusError ? 'refused' : values.length))).to.eql(
      range(600).map((i) => (i < 100 ? 1 : 'refused')),
    );
  });
});

describe('rules that differ only by namespace', () => {
  for (const [order, pick] of Object.entries({
    'oldest first': (live) => live.shift(),
    'newest first': (live) => live.pop(),
    'from the middle': (live) => live.splice(live.length >> 1, 1)[0],
  })) {
    it(`cost a few messages each when they are removed one per tick, ${order}`, async () => {
      const bus = await (await startDaemon()).connect({ widenAfter: Infinity });
      const live = range(1000).map((i) => bus.signals({ pathNamespace: `/n${i}` }).subscribe());
      await roundTrip(bus);
      const counter = countSent(bus);
      while (live.length > 0) {
        pick(live).unsubscribe();
        await roundTrip(bus);
      }
      expect(counter.sent).to.be.below(5000);
      expect(await rulesOnBus(bus)).to.eql([]);
    });
  }

  it('are removed by the end of the tick, if there are too few of them to widen', async () => {
    const bus = await (await startDaemon()).connect();
    const [first] = range(32).map((i) => bus.signals({ pathNamespace: `/n${i}` }).subscribe());
    await roundTrip(bus);
    first.unsubscribe();
    expect(await settledRules(bus))
      .to.have.length(31)
      .and.not.include("type='signal',path_namespace='/n0'");
  });
});
