import { expect } from 'chai';
import { defineInterface, MarshalError, types } from '../../lib/index.js';

const Point = types.struct({ x: 'i', y: 'i' });

describe('defineInterface', () => {
  it('fills in defaults, and keeps names and annotations', () => {
    const { methods, signals, properties } = defineInterface('a.b', {
      emits: 'invalidates',
      methods: { M: { in: 'sa{sv}', out: [{ name: 'at', type: Point }], annotations: { k: 'v' } } },
      signals: { S: { args: ['u'] } },
      properties: { P: 's', 'with-hyphen': { type: 'u', access: 'readwrite', emits: 'const', optional: true } },
    });
    expect(methods.M.in.map(({ type }) => type)).to.eql(['s', 'a{sv}']);
    expect([methods.M.out[0].name, methods.M.annotations.k, signals.S.args[0].type]).to.eql(['at', 'v', 'u']);
    expect(properties.P).to.include({ access: 'read', emits: 'invalidates', optional: false });
    expect(properties['with-hyphen']).to.include({ access: 'readwrite', emits: 'const', optional: true });
    expect(methods.constructor).to.be.undefined;
    expect(() => (methods.M.in = [])).to.throw(TypeError);
  });

  for (const [spec, message] of [
    [{ method: {} }, 'a.b: unknown key "method"'],
    [{ methods: { 'a-b': {} } }, 'expected a member name'],
    [{ methods: { M: { args: 's' } } }, 'a.b method M: unknown key "args"'],
    [{ methods: { M: { in: 'a' } } }, 'a.b method M in: invalid signature'],
    [{ methods: { M: { out: ['ss'] } } }, 'a.b method M out argument 0: invalid signature "ss"'],
    [{ signals: { S: new Array(256).fill('y') } }, 'longer than 255'],
    [{ properties: { P: '' } }, 'a.b property P: invalid signature'],
    [{ properties: { 'a b': 's' } }, 'expected a property name'],
    [{ properties: { P: { type: 's', access: 'rw' } } }, 'property P access: expected one of'],
    [{ emits: 'true' }, 'a.b emits: expected one of'],
    [{ methods: { M: { out: Point } } }, 'out: a mapping goes in an array'],
    [{ signals: { S: Point } }, 'signal S: a mapping goes in an array'],
    [{ annotations: { k: true } }, 'annotations k: expected text'],
  ]) {
    it(`refuses: ${message}`, () => expect(() => defineInterface('a.b', spec)).to.throw(MarshalError, message));
  }
});
