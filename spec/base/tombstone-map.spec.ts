import { expect } from 'chai';
import fc from 'fast-check';
import { TombstoneMap } from '../../lib/base/tombstone-map.js';

describe('TombstoneMap', () => {
  it('has the entries that a Map would, after any sets and deletes', () => {
    fc.assert(
      fc.property(
        fc.array(fc.tuple(fc.constantFrom(...'abcdefgh'), fc.boolean()), { maxLength: 60, size: 'max' }),
        (steps) => {
          const [tombstones, plain] = [new TombstoneMap(), new Map()];
          for (const [index, [key, isSet]] of steps.entries()) {
            for (const map of [tombstones, plain]) {
              if (isSet) map.set(key, { index });
              else map.delete(key);
            }
            expect([tombstones.size, tombstones.get(key), new Map(tombstones)]).to.eql([
              plain.size,
              plain.get(key),
              plain,
            ]);
          }
        },
      ),
    );
  });
});
