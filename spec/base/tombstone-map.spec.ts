import { expect } from 'chai';
import fc from 'fast-check';
import { TombstoneMap } from '../../lib/base/tombstone-map.js';

describe('TombstoneMap', () => {
  it('holds what a Map would', () => {
    fc.assert(
      fc.property(
        fc.array(fc.tuple(fc.constantFrom(...'abcdefgh'), fc.boolean()), { maxLength: 60, size: 'max' }),
        (steps) => {
          const [steady, plain] = [new TombstoneMap(), new Map()];
          for (const [index, [key, isSet]] of steps.entries()) {
            for (const map of [steady, plain]) void (isSet ? map.set(key, { index }) : map.delete(key));
            expect([steady.size, steady.get(key), new Map(steady)]).to.eql([plain.size, plain.get(key), plain]);
          }
        },
      ),
    );
  });
});
