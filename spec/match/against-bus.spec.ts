import { expect } from 'chai';
import fc from 'fast-check';
import { MatchRule } from '../../lib/index.js';
import { anyRuleFields, anySignal } from '../rigs/arbitraries.js';
import { DAEMON, roundTrip, startDaemon } from '../rigs/daemon.js';
import { TEST_BUS } from '../rigs/buses.js';
import { record } from '../rigs/outcomes.js';

describe('MatchRule, compared with the bus', () => {
  it('matches exactly the signals that the bus delivers', async () => {
    // dbus-broker differs on the namespace "/", which a connection therefore never sends.
    const daemon = await startDaemon(TEST_BUS === 'dbus-broker' ? {} : undefined);
    const [listener, emitter, other] = await Promise.all([daemon.connect(), daemon.connect(), daemon.connect()]);
    const arrived = record(listener.messages).values;
    const match = (member, rule) => listener.call({ ...DAEMON, member, signature: 's', body: [String(rule)] });
    const signals = fc.array(anySignal, { minLength: 40, maxLength: 40 });
    let delivered = 0;

    await fc.assert(
      fc.asyncProperty(anyRuleFields([emitter.uniqueName, other.uniqueName]), signals, async (fields, sent) => {
        const rule = new MatchRule(fields);
        await match('AddMatch', rule);
        arrived.length = 0;
        const numbered = sent.map((signal, i) => ({
          ...signal,
          signature: `${signal.signature}u`,
          body: [...signal.body, i],
        }));
        await Promise.all([...numbered.map((signal) => emitter.emit(signal)), roundTrip(emitter)]);
        await match('RemoveMatch', rule);

        const received = arrived.filter(({ sender }) => sender === emitter.uniqueName);
        const expected = numbered.filter((signal) => rule.matches({ ...signal, sender: emitter.uniqueName }));
        expect(
          received.map(({ body }) => body),
          String(rule),
        ).to.eql(expected.map(({ body }) => body));
        delivered += received.length;
      }),
      { numRuns: 400 },
    );
    expect(delivered).to.be.above(1000);
  });
});
