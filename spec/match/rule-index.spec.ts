import { expect } from 'chai';
import fc from 'fast-check';
import { MatchRule } from '../../lib/index.js';
import { RuleIndex } from '../../lib/match/rule-index.js';
import { anyRuleFields, anySignal } from '../rigs/arbitraries.js';

const distinctRules = fc.uniqueArray(
  anyRuleFields([':1.1', ':1.2', 'org.owned', 'org.other']).map((fields) => new MatchRule(fields)),
  { selector: String, maxLength: 120, size: 'max' },
);

describe('RuleIndex', () => {
  it('finds the same rules as a linear scan, most specific first, after additions and deletions', () => {
    let matches = 0;
    fc.assert(
      fc.property(
        distinctRules,
        fc.array(anySignal),
        fc.option(fc.constant(':1.2'), { nil: undefined }),
        (rules, signals, destination) => {
          const index = new RuleIndex();
          for (const rule of rules) index.add({ rule });
          for (const rule of rules.splice(0, rules.length >> 2)) index.delete(rule);
          expect(index.entries().map(({ rule }) => rule)).to.have.members(rules);
          for (const signal of signals) {
            const message = { ...signal, sender: ':1.1', destination };
            const expected = rules
              .filter((rule) => rule.sender !== 'org.other' && rule.matches(message))
              .sort(MatchRule.compare);
            const found = index.find({ header: message, message }, new Set(['org.owned', 'org.x', 'org.y']));
            expect(found.map(({ rule }) => String(rule))).to.eql(expected.map(String));
            matches += found.length;
          }
          for (const rule of rules) index.delete(rule);
          expect(index.isEmpty).to.be.true;
        },
      ),
    );
    expect(matches).to.be.above(500);
  });

  for (const [key, fields] of Object.entries({
    path: (i) => ({ path: `/p${i}/x` }),
    namespace: (i) => ({ pathNamespace: `/p${i}` }),
    sender: (i) => ({ sender: `:1.${i}` }),
    member: (i) => ({ member: `M${i}` }),
    argument: (i) => ({ args: { 0: `a${i}` } }),
  })) {
    it(`reads a message no more often among 2,000 rules that differ by ${key} than among 10`, () => {
      const readCounts = [10, 2000].map((count) => {
        const index = new RuleIndex();
        for (let i = 0; i < count; i++) index.add({ rule: new MatchRule(fields(i)) });
        let reads = 0;
        const signal = { type: 'signal', sender: ':1.7', path: '/p7/x', member: 'M7', signature: 's', body: ['a7'] };
        const get = (target, name) => {
          reads++;
          return target[name];
        };
        const message = new Proxy(signal, { get });
        expect(index.find({ header: message, message })).to.have.length(1);
        return reads;
      });
      expect(readCounts[1]).to.equal(readCounts[0]);
    });
  }
});
