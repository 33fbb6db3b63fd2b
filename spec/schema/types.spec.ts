import { expect } from 'chai';
import { defineInterface, MarshalError, types, Variant } from '../../lib/index.js';
import { ArgumentList } from '../../lib/schema/argument-list.js';
import { decodeBody, encodeBody } from '../../lib/wire/index.js';

const listOf = (type) => ArgumentList.of(defineInterface('a.b', { signals: { S: [type] } }).signals.S.args);
const toWire = (type, value) => decodeBody(type.signature, encodeBody(type.signature, listOf(type).encode([value])))[0];

const Point = types.struct({ x: 'i', y: 'i' });
const Time = types.custom('x', { decode: (ms) => new Date(Number(ms)), encode: (date) => date.getTime() });
const Setting = types.union({ text: 's', place: Point });
const Options = types.vardict({
  token: 's',
  timeout: 'u',
  at: Time,
  setting: Setting,
  track: types.custom('o', { decode: (p) => p.split('/'), encode: (p) => p.join('/') }),
});

describe('type mappings', () => {
  for (const [name, type, signature, value, wire] of [
    ['a struct', Point, '(ii)', { x: 1, y: 2 }, [1, 2]],
    ['a custom type', Time, 'x', new Date(5), 5n],
    ['an array', types.array(Point), 'a(ii)', [{ x: 1, y: 2 }], [[1, 2]]],
    [
      'an array of bytes',
      types.array(types.custom('y', { decode: String, encode: Number })),
      'ay',
      ['7'],
      Buffer.of(7),
    ],
    ['a dict by string', types.dict('s', Time), 'a{sx}', { a: new Date(1) }, { a: 1n }],
    ['a dict by number', types.dict('q', Point), 'a{q(ii)}', new Map([[3, { x: 1, y: 2 }]]), new Map([[3, [1, 2]]])],
    ['a case of a union', Setting, 'v', { tag: 'place', value: { x: 1, y: 2 } }, new Variant('(ii)', [1, 2])],
    ["a union's catch-all", Setting, 'v', { tag: 'unknown', value: new Variant('b', true) }, new Variant('b', true)],
    [
      'a vardict, with a key that it does not know',
      Options,
      'a{sv}',
      { timeout: 3, at: new Date(1), setting: { tag: 'text', value: 'a' }, other: new Variant('y', 1) },
      {
        timeout: new Variant('u', 3),
        at: new Variant('x', 1n),
        setting: new Variant('s', 'a'),
        other: new Variant('y', 1),
      },
    ],
    [
      'types inside types',
      types.struct({ all: types.array(Options) }),
      '(aa{sv})',
      { all: [{ setting: { tag: 'place', value: { x: 1, y: 2 } } }] },
      [[{ setting: new Variant('(ii)', [1, 2]) }]],
    ],
  ]) {
    it(`map ${name} both ways`, () => {
      expect([type.signature, toWire(type, value), type.decode(wire)]).to.eql([signature, wire, value]);
    });
  }

  it('leave out a vardict key that is undefined, and accept a Variant for any key', () => {
    expect(toWire(Options, { token: undefined, timeout: new Variant('t', 1n) })).to.eql({
      timeout: new Variant('t', 1n),
    });
  });

  it('read a vardict whose variants have other types than declared, and skip a key that cannot be decoded', () => {
    const wire = {
      track: new Variant('s', 'a/b'),
      timeout: new Variant('ai', []),
      at: new Variant('s', 'soon'),
      token: new Variant('u', 1),
    };
    const Art = types.vardict({
      title: 's',
      url: types.custom('s', { decode: (text) => new URL(text), encode: String }),
    });
    expect(Art.decode({ title: new Variant('s', 'a'), url: new Variant('s', '') })).to.eql({ title: 'a' });
    expect(Options.decode(wire)).to.eql({ track: ['a', 'b'], at: 'soon', token: 1 });
  });

  for (const [type, value, message] of [
    [types.array(Point), [{ x: 1 }], 'argument 0 [0]["y"]: expected an integer'],
    [Point, [1, 2], 'argument 0: expected an object with x, y'],
    [Options, { timeout: -1 }, 'argument 0 ["timeout"]: expected an integer'],
    [Options, { at: 5 }, 'argument 0 ["at"]: cannot encode 5: date.getTime is not a function'],
    [Options, { timeuot: 5 }, 'argument 0 ["timeuot"]: expected a variant'],
    [Setting, { tag: 'other' }, 'with a tag of text, place'],
    [Setting, null, 'with a tag of text, place'],
    [types.dict('s', Point), [], 'a plain object or a Map'],
  ]) {
    it(`name the place of a bad value: ${message}`, () =>
      expect(() => toWire(type, value)).to.throw(MarshalError, message));
  }

  for (const [make, message] of [
    [() => types.struct({}), 'at least one field'],
    [() => types.struct({ a: 'ii' }), 'struct "a": invalid signature "ii"'],
    [() => types.struct({ b: 'i', 1: 's' }), 'named by a number'],
    [() => types.dict('v', 's'), 'must be a basic type'],
    [() => types.union({ a: 's', b: 's' }), 'the same signature'],
    [() => types.union({ unknown: 's' }), 'the tag "unknown"'],
    [() => types.custom('s', {}), 'decode and encode'],
  ]) {
    it(`refuse a bad declaration: ${message}`, () => expect(make).to.throw(MarshalError, message));
  }
});

describe('types.pairs', () => {
  it('names the key of a bad value', () => {
    const Limits = types.pairs({ TasksMax: 't', MemoryMax: 't' });
    expect(() => toWire(Limits, { TasksMax: 1, MemoryMax: '64M' })).to.throw(
      MarshalError,
      '[1]["MemoryMax"]: expected',
    );
  });
});
