import { expect } from 'chai';
import { types, Variant } from '../../lib/index.js';

const read = (type, signature, value) =>
  types.vardict({ key: type }).decode({ key: new Variant(signature, value) }).key;
const Time = types.custom('x', { decode: (ms) => new Date(Number(ms + 0n)), encode: (date) => date.getTime() });

describe('a variant whose type differs from the declared type', () => {
  for (const [declared, sent, value, expected] of [
    ['x', 'i', -3, -3n],
    ['t', 'd', 1.5e6, 1_500_000n],
    ['t', 'y', 7, 7n],
    ['u', 't', 5n, 5],
    ['d', 'x', 2n ** 60n, 2 ** 60],
    ['ax', 'ai', [1, 2], [1n, 2n]],
    ['ay', 'ai', [1, 255], Buffer.of(1, 255)],
    ['au', 'ay', Buffer.of(1), [1]],
    ['(so)', '(os)', ['/', 'a'], ['/', 'a']],
    ['a(xu)', 'a(ux)', [[1, 2n]], [[1n, 2]]],
    ['a{sx}', 'a{od}', { '/': 1 }, { '/': 1n }],
    ['a{tu}', 'a{qt}', new Map([[1, 2n]]), new Map([[1n, 2]])],
    [Time, 'u', 5, new Date(5)],
    [types.struct({ at: Time, level: 'u' }), '(ix)', [5, 1n], { at: new Date(5), level: 1 }],
    [types.array(Time), 'ad', [5], [new Date(5)]],
    [types.dict('s', Time), 'a{si}', { a: 5 }, { a: new Date(5) }],
  ]) {
    it(`is converted from ${sent} to ${declared.signature ?? declared}`, () =>
      expect(read(declared, sent, value)).to.eql(expected));
  }

  for (const [declared, sent, value] of [
    ['x', 'd', 1.5],
    ['x', 'd', NaN],
    ['u', 't', 2n ** 60n],
    ['b', 'u', 1],
    ['h', 'u', 1],
    ['x', 'b', true],
    ['ay', 'ai', [256]],
    ['ax', 'ad', [1, 1.5]],
    ['(xx)', '(i)', [1]],
    [Time, 's', 'soon'],
  ]) {
    it(`stays unconverted if it holds ${value} as ${sent} and ${declared.signature ?? declared} is declared`, () =>
      expect(read(declared, sent, value)).to.eql(value));
  }
});
