import { expect } from 'chai';
import * as wire from '../../lib/wire/index.js';

const dotted = {
  valid: ['a.b', 'org._7.Z9', `a.${'b'.repeat(253)}`],
  invalid: ['', 'a', '.a.b', 'a.b.', 'a..b', 'a.1b', 'a.b-c', 'a.é', 'a.b\n', `a.${'b'.repeat(254)}`],
};

const CASES = {
  isValidObjectPath: {
    valid: ['/', '/a', '/0/_/Zz', '/a'.repeat(5_000_000)],
    invalid: ['', 'a', '//', '/a/', '/a//b', '/a-b', '/a.b', '/é', '/a\n'],
  },
  isValidInterfaceName: dotted,
  isValidErrorName: dotted,
  isValidMemberName: { valid: ['a', '_9', 'a'.repeat(255)], invalid: ['', '9a', 'a.b', 'a-b', '$a', 'a'.repeat(256)] },
  isValidBusName: {
    valid: [':1.42', ':a-b.0', 'org.ex-ample.App', '-._'],
    invalid: ['', ':', ':1', ':1.', 'org', 'org.1x', '.a.b', 'a.b:', `:1.${'1'.repeat(253)}`],
  },
};

describe('name validators', () => {
  for (const [name, { valid, invalid }] of Object.entries(CASES)) {
    it(`${name} follows the specification`, () => {
      for (const text of valid) expect(wire[name](text), text.slice(0, 20)).to.be.true;
      for (const text of [...invalid, undefined, 1, [valid[0]]]) expect(wire[name](text), String(text)).to.be.false;
    });
  }
});
