import { expect } from 'chai';
import { BoundedCache } from '../../lib/base/bounded-cache.js';
import { encodeBody, isValidSignature, MarshalError } from '../../lib/wire/index.js';

const structs = (depth, inner = 'i') => '('.repeat(depth) + inner + ')'.repeat(depth);

describe('the signature parser', () => {
  it('accepts every kind of type, up to each limit', () => {
    const valid = ['', 'ybnqiuxtdsogvh', 'a{sv}', 'aa{o(iay)}', 'i'.repeat(255), `${'a'.repeat(32)}i`, structs(32)];
    for (const signature of [...valid, 'a'.repeat(32) + structs(32)])
      expect(isValidSignature(signature), signature).to.be.true;
  });

  for (const [signature, reason] of [
    ['a', 'ends inside a container'],
    ['(i', 'ends inside a container'],
    ['i)', 'expected a type at 1, got ")"'],
    ['()', 'at least one field'],
    ['{sv}', 'must be the element of an array'],
    ['a{vs}', 'key of a dict must be a basic type'],
    ['a{(i)s}', 'key of a dict must be a basic type'],
    ['a{s}', 'expected a type at 3'],
    ['a{sii}', 'one key and one value'],
    ['r', 'expected a type at 0'],
    ['i\0', 'expected a type at 1'],
    ['i'.repeat(256), 'longer than 255'],
    [`${'a'.repeat(33)}i`, 'arrays nest more than 32'],
    [`${'a'.repeat(20)}(${'a'.repeat(13)}i)`, 'arrays nest more than 32'],
    [structs(33), 'structs and dict entries nest more than 32'],
    [structs(32, 'a{ii}'), 'structs and dict entries nest more than 32'],
    [7, 'expected a string'],
  ]) {
    it(`refuses ${JSON.stringify(signature).slice(0, 40)}: ${reason}`, () => {
      expect(isValidSignature(signature)).to.be.false;
      expect(() => encodeBody(signature, [])).to.throw(MarshalError, reason);
    });
  }
});

describe('BoundedCache', () => {
  it('computes each value once, and never grows past its capacity', () => {
    let made = 0;
    const cache = new BoundedCache(10, (key) => `${key}:${++made}`);
    expect([cache.get('a'), cache.get('a')]).to.eql(['a:1', 'a:1']);
    for (let i = 0; i < 100; i++) {
      cache.get(`key${i}`);
      expect(cache.size).to.be.at.most(10);
    }
  });
});
