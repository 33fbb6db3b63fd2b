import { expect } from 'chai';
import fc from 'fast-check';
import { SmallSet } from '../../lib/base/small-set.js';

const ITEMS = [...'abcd'].map((name) => ({ name }));

describe('SmallSet', () => {
  it('has the items that a Set would, in the same order', () => {
    fc.assert(
      fc.property(fc.array(fc.tuple(fc.constantFrom(...ITEMS), fc.constantFrom('add', 'delete'))), (steps) => {
        const small = new SmallSet();
        const plain = new Set();
        for (const [item, method] of steps) {
          const results = [small[method](item), plain[method](item)];
          if (method === 'delete') expect(results[0]).to.equal(results[1]);
          expect(small.toArray()).to.eql([...plain]);
          expect(ITEMS.filter((each) => small.has(each))).to.have.members([...plain]);
          expect(small.isEmpty).to.equal(plain.size === 0);
        }
      }),
    );
  });

  it('skips an item that is deleted during forEach', () => {
    const set = new SmallSet();
    for (const item of ITEMS) set.add(item);
    const visited = [];
    set.forEach(({ name }) => {
      visited.push(name);
      set.delete(ITEMS[2]);
    });
    expect(visited).to.eql(['a', 'b', 'd']);
  });
});
