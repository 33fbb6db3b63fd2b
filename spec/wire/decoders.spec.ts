import { deepStrictEqual } from 'node:assert';
import { expect } from 'chai';
import fc from 'fast-check';
import { decodeBody, encodeBody, ProtocolError, unwrap, Variant } from '../../lib/wire/index.js';
import { anyByteOrder, anyPayload } from '../rigs/arbitraries.js';
import { hex } from '../rigs/bytes.js';

describe('decoding values', () => {
  it('decodes what was encoded, to values that encode to the same bytes', () => {
    fc.assert(
      fc.property(anyPayload, anyByteOrder, ({ signature, body }, byteOrder) => {
        const bytes = encodeBody(signature, body, { byteOrder });
        const read = decodeBody(signature, bytes, { byteOrder });
        deepStrictEqual(read, body);
        deepStrictEqual(encodeBody(signature, read, { byteOrder }), bytes);
      }),
    );
  });

  it('refuses every body that is truncated', () => {
    fc.assert(
      fc.property(anyPayload, fc.nat(), ({ signature, body }, cut) => {
        const bytes = encodeBody(signature, body);
        fc.pre(bytes.length > 0);
        expect(() => decodeBody(signature, bytes.subarray(0, cut % bytes.length))).to.throw(ProtocolError);
      }),
    );
  });

  for (const [signature, bytes, message] of [
    ['yu', '01 000100 02000000', 'padding is not zero'],
    ['ax', '00000000 01000000', 'padding is not zero'],
    ['ax', '00000000', 'runs past the end'],
    ['b', '02000000', 'a boolean must be 0 or 1'],
    ['s', '01000000 6161', 'does not end with NUL'],
    ['s', '02000000 610000', 'contains NUL'],
    ['s', '01000000 ff00', 'not valid UTF-8'],
    ['s', '02000000 c08000', 'not valid UTF-8'],
    ['s', '03000000 eda08000', 'not valid UTF-8'],
    ['s', '04000000 f490808000', 'not valid UTF-8'],
    ['s', `c8000000 ${'61'.repeat(199)}c300`, 'not valid UTF-8'],
    ['s', 'ffffffff 00', 'runs past the end'],
    ['so', '01000000 6100 0000 01000000 6100', 'expected an object path'],
    ['g', '016100', 'invalid signature "a"'],
    ['v', '0000', 'one complete type'],
    ['v', '02797900 0101', 'one complete type'],
    ['v', `${'017600'.repeat(64)} 017900 01`, 'nests more than 64 deep'],
    ['au', '06000000 01000000 0200 0000', 'runs past the end'],
    ['ay', '01000004', 'exceeds the limit of 64 MiB'],
    ['ai', '04000004', 'exceeds the limit of 64 MiB'],
    ['y', '0100', 'longer than its signature'],
  ]) {
    it(`refuses a bad "${signature}": ${message}`, () => {
      expect(() => decodeBody(signature, hex(bytes))).to.throw(ProtocolError, message);
    });
  }

  it('refuses nested structs that would turn a small body into a huge heap', () => {
    const bytes = Buffer.alloc(8 + 8 * 50_000 + 1);
    bytes.writeUInt32LE(bytes.length - 8);
    expect(decodeBody('a((y))', bytes)[0]).to.have.length(50_001);
    expect(() => decodeBody(`a${'('.repeat(32)}y${')'.repeat(32)}`, bytes)).to.throw(
      ProtocolError,
      'too many nested structs',
    );
  });

  it('keeps a byte-order mark, U+FFFD and noncharacters', () => {
    const text = '\ufeff\ufffd\uffff\u{10ffff}';
    expect(decodeBody('s', encodeBody('s', [text]))).to.eql([text]);
  });

  it('tells apart many short strings that differ in one byte', () => {
    const strings = Array.from(
      { length: 30_000 },
      (_, i) => `${'x'.repeat(i % 7)}${i.toString(36)}${'y'.repeat(i % 97)}`,
    );
    const twice = [...strings, ...strings];
    deepStrictEqual(decodeBody('as', encodeBody('as', [twice])), [twice]);
  });

  it('reads the key __proto__ as a key', () => {
    const [dict] = decodeBody('a{sa{ss}}', encodeBody('a{sa{ss}}', [new Map([['__proto__', { polluted: 'yes' }]])]));
    for (const object of [dict, unwrap(dict)]) {
      expect(Object.keys(object)).to.eql(['__proto__']);
      expect(Object.getPrototypeOf(object)).to.equal(Object.prototype);
    }
  });

  it('copies each byte array into its own memory', () => {
    for (const length of [3, 1000]) {
      const bytes = encodeBody('ay', [Buffer.alloc(length, 1)]);
      const [read] = decodeBody('ay', bytes);
      bytes.fill(0);
      expect(read).to.eql(Buffer.alloc(length, 1));
      expect(read.buffer.byteLength).to.equal(length);
    }
  });
});

describe('variants', () => {
  it('unwrap() removes variants at every depth, and does not change its argument', () => {
    const inner = new Map([[1, new Variant('v', new Variant('ay', hex('01')))]]);
    const value = [{ a: new Variant('a{qv}', inner) }, 2n];
    expect(unwrap(value)).to.eql([{ a: new Map([[1, hex('01')]]) }, 2n]);
    expect(inner.get(1)).to.be.instanceOf(Variant);
  });

  it('is() tests the signature', () => {
    expect([new Variant('u', 1).is('u'), new Variant('u', 1).is('i')]).to.eql([true, false]);
  });
});
