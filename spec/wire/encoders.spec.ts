import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { decodeBody, encodeBody, MarshalError, unwrap, Variant } from '../../lib/wire/index.js';
import { hex } from '../rigs/bytes.js';

const MiB = 1024 * 1024;
const encodeAndDecode = (signature, ...values) => decodeBody(signature, encodeBody(signature, values));
const nested = (depth, value) => (depth === 0 ? value : new Variant('v', nested(depth - 1, value)));

describe('encoding values', () => {
  for (const [signature, values, little, big] of [
    ['yn', [1, -2], '01 00 feff', '01 00 fffe'],
    ['qb', [0x102, true], '0201 0000 01000000', '0102 0000 00000001'],
    ['iu', [-2, 0xfffffffe], 'feffffff feffffff', 'fffffffe fffffffe'],
    ['yx', [1, -2n], '01 00000000000000 feffffffffffffff', '01 00000000000000 fffffffffffffffe'],
    ['td', [2n ** 63n, 1.5], '0000000000000080 000000000000f83f', '8000000000000000 3ff8000000000000'],
    ['sog', ['é', '/', 'i'], '02000000 c3a900 00 01000000 2f00 016900', '00000002 c3a900 00 00000001 2f00 016900'],
    ['axy', [[], 9], '00000000 00000000 09', '00000000 00000000 09'],
    ['a{yy}', [new Map([[1, 2]])], '02000000 00000000 0102', '00000002 00000000 0102'],
    ['y(y)', [1, [2]], '01 00000000000000 02', '01 00000000000000 02'],
    ['v', [new Variant('q', 5)], '017100 00 0500', '017100 00 0005'],
    ['aay', [[hex('07'), hex('')]], '0c000000 01000000 07 000000 00000000', '0000000c 00000001 07 000000 00000000'],
  ]) {
    it(`lays out "${signature}" as the specification does, in both byte orders`, () => {
      expect(encodeBody(signature, values)).to.eql(hex(little));
      expect(encodeBody(signature, values, { byteOrder: 'big' })).to.eql(hex(big));
      expect(decodeBody(signature, hex(little))).to.eql(values);
      expect(decodeBody(signature, hex(big), { byteOrder: 'big' })).to.eql(values);
    });
  }

  it('accepts a number for a bigint, an array for bytes, and a Map or an object for any dict', () => {
    expect(encodeAndDecode('xt', -5, Number.MAX_SAFE_INTEGER)).to.eql([-5n, 2n ** 53n - 1n]);
    expect(encodeAndDecode('ayay', [1, 2], new Uint8Array([0, 3, 4]).subarray(1))).to.eql([hex('0102'), hex('0304')]);
    expect(encodeAndDecode('a{si}', new Map([['a', 1]]))).to.eql([{ a: 1 }]);
    expect(encodeAndDecode('a{si}', Object.assign(Object.create(null), { a: 1 }))).to.eql([{ a: 1 }]);
    expect(
      encodeAndDecode('a{qs}a{xs}a{bs}a{ds}', { 76: 'a' }, { '-9007199254740993': 'b' }, { false: 'c' }, { 0.5: 'd' }),
    ).to.eql([
      new Map([[76, 'a']]),
      new Map([[-9007199254740993n, 'b']]),
      new Map([[false, 'c']]),
      new Map([[0.5, 'd']]),
    ]);
  });

  it('accepts values made in another vm context', () => {
    const values = runInNewContext('[{ a: "b" }, new Map([[1, 2]]), new Uint8Array([3])]');
    expect(encodeAndDecode('a{sv}a{yy}ay', ...values)).to.eql([
      { a: new Variant('s', 'b') },
      new Map([[1, 2]]),
      hex('03'),
    ]);
  });

  it('infers the variant for a value that only one type fits', () => {
    expect(encodeAndDecode('av', ['a', true, hex('01'), ['a'], { k: { n: new Variant('u', 1) } }])[0]).to.eql([
      new Variant('s', 'a'),
      new Variant('b', true),
      new Variant('ay', hex('01')),
      new Variant('as', ['a']),
      new Variant('a{sv}', { k: new Variant('a{sv}', { n: new Variant('u', 1) }) }),
    ]);
  });

  const cyclic = {};
  cyclic.self = cyclic;

  for (const [signature, values, message] of [
    ['y', [256], 'argument 0: expected an integer from 0 to 255 (type "y"), got 256'],
    ['n', [0x8000], 'from -32768 to 32767'],
    ['q', [-1], 'from 0 to 65535'],
    ['i', [1.5], 'got 1.5'],
    ['i', ['1'], 'got "1"'],
    ['u', [NaN], 'got NaN'],
    ['u', [1n], 'got 1n'],
    ['x', [2 ** 53], 'a bigint or safe integer'],
    ['x', [2n ** 63n], 'to 9223372036854775807'],
    ['t', [-1n], 'from 0 to'],
    ['d', [1n], 'expected a number'],
    ['b', [1], 'expected a boolean'],
    ['s', [null], 'expected a string, got null'],
    ['s', ['a\0b'], 'without NUL'],
    ['s', [`${'a'.repeat(100)}\0`], 'without NUL'],
    ['s', ['\ud800'], 'lone surrogates'],
    ['o', ['/a/'], 'expected an object path'],
    ['g', ['a'], 'argument 0: invalid signature "a"'],
    ['ay', ['text'], 'a Uint8Array or an array of bytes'],
    ['ay', [[1, 300]], 'argument 0 [1]: expected an integer'],
    ['ai', [new Set([1])], 'expected an array ("ai")'],
    ['ai', [new Array(1)], 'argument 0 [0]: expected an integer'],
    ['(ii)', [[1]], 'an array of 2 for the struct "(ii)"'],
    ['a{sv}', [[]], 'a plain object or a Map'],
    ['a{sv}', [new Date(0)], 'a plain object or a Map'],
    ['a{us}', [{ '': 'a' }], 'argument 0 [""]: bad key: expected an integer'],
    ['a{os}', [{ a: 'a' }], 'argument 0 ["a"]: bad key: expected an object path'],
    ['sa{sv}', ['', { Volume: 3 }], /^argument 1 \["Volume"\]: expected a variant.*new Variant\('u', 3\)$/],
    ['v', [-0.5], "new Variant('d', -0.5)"],
    ['v', [2 ** 32 - 1], "new Variant('u', 4294967295)"],
    ['v', [2 ** 32], "new Variant('d', 4294967296)"],
    ['v', [-(2 ** 31)], "new Variant('i', -2147483648)"],
    ['v', [-(2 ** 31) - 1], "new Variant('d', -2147483649)"],
    ['v', [1n], "new Variant('x', 1n)"],
    ['a{bs}', [{ yes: 'a' }], 'argument 0 ["yes"]: bad key: expected a boolean'],
    ['v', [[1]], 'cannot be told'],
    ['v', [{ a: null }], 'argument 0 ["a"]: expected a variant, got null'],
    ['v', [new Variant('ii', 1)], 'argument 0: invalid signature "ii": expected one complete type'],
    ['a(sa{sv})', [[['', { k: new Variant('ai', [0, 'x']) }]]], 'argument 0 [0][1]["k"][1]: expected an integer'],
    ['v', [cyclic], 'nests more than 64 deep'],
    ['ii', [1], 'expected 2 arguments for the signature "ii", got 1'],
    ['', [1], 'expected 0 arguments'],
    ['s', 'a', 'expected an array of arguments'],
  ]) {
    it(`refuses a bad "${signature}": ${message}`, () => {
      expect(() => encodeBody(signature, values)).to.throw(MarshalError, message);
    });
  }

  it('allows 64 levels with variants, and not 65', () => {
    expect(unwrap(encodeAndDecode('v', nested(63, new Variant('y', 1))))).to.eql([1]);
    expect(() => encodeBody('v', [nested(64, new Variant('y', 1))])).to.throw(MarshalError, '64 deep');
    expect(() => encodeBody('(v)', [[nested(62, new Variant('(y)', [1]))]])).to.throw(MarshalError, '64 deep');
  });

  it('allows an array of 64 MiB, and not a byte more', () => {
    expect(encodeAndDecode('ay', Buffer.alloc(64 * MiB))[0].length).to.equal(64 * MiB);
    expect(() => encodeBody('ay', [Buffer.alloc(64 * MiB + 1)])).to.throw(MarshalError, 'limit of 64 MiB');
    const half = Buffer.alloc(32 * MiB);
    expect(() => encodeBody('aay', [[half, half]])).to.throw(MarshalError, 'limit of 64 MiB');
  });

  it('refuses an unknown byte order', () => {
    expect(() => encodeBody('', [], { byteOrder: 'LE' })).to.throw(MarshalError, 'byteOrder: expected one of');
    expect(() => encodeBody('', [], { byteorder: 'big' })).to.throw(MarshalError, 'unknown key');
  });
});
