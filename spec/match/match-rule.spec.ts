import { inspect } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import { MarshalError, MatchRule } from '../../lib/index.js';
import { anyRuleFields } from '../rigs/arbitraries.js';

const rule = (fields) => new MatchRule(fields);
const signal = { type: 'signal', sender: ':1.1', path: '/a/b', interface: 'org.a', member: 'One' };
const anyRule = anyRuleFields([':1.1', ':1.2', 'org.a']).map(rule);

describe('MatchRule', () => {
  it('writes its keys in a fixed order', () => {
    const fields = {
      arg0Namespace: 'org',
      argPaths: { 1: '/p/' },
      args: { 10: 'b', 2: 'a' },
      pathNamespace: '/n',
      destination: ':1.2',
      member: 'M',
      interface: 'a.i',
      sender: 'a.s',
    };
    expect(String(rule(fields))).to.equal(
      "type='signal',sender='a.s',interface='a.i',member='M',destination=':1.2',path_namespace='/n'," +
        "arg2='a',arg10='b',arg1path='/p/',arg0namespace='org'",
    );
    expect(inspect(rule({ path: '/' }))).to.equal("MatchRule(type='signal',path='/')");
  });

  it('defaults to the type signal when made from fields, and to any type when parsed', () => {
    expect([rule({}).type, MatchRule.parse("member='M'").type]).to.eql(['signal', 'any']);
    expect([rule({}).isEmpty, rule({ type: 'any' }).isEmpty, MatchRule.parse('').isEmpty]).to.eql([false, true, true]);
  });

  it('is immutable, and with() makes a changed copy', () => {
    const args = { 0: 'a' };
    const original = rule({ path: '/a', args });
    args[0] = 'b';
    expect(() => (original.path = '/b')).to.throw(TypeError);
    expect(() => (original.args[0] = 'c')).to.throw(TypeError);
    expect(String(original.with({ path: undefined, pathNamespace: '/n' }))).to.equal(
      "type='signal',path_namespace='/n',arg0='a'",
    );
    expect(original.equals(rule({ args: { 0: 'a' }, path: '/a' }))).to.be.true;
    expect(original.equals(original.with({ member: 'M' }))).to.be.false;
  });

  it('reads both ways of quoting', () => {
    const args = { 0: "'", 1: '\\', 2: ',', 3: '\\\\' };
    expect(MatchRule.parse(String.raw`arg0=''\''',arg1='\',arg2=',',arg3='\\'`).args).to.eql(args);
    expect(MatchRule.parse(String.raw`arg0=\',arg1=\,arg2=',',arg3=\\`).args).to.eql(args);
    expect(String(MatchRule.parse(" member=M, eavesdrop='false', type='error', "))).to.equal("type='error',member='M'");
  });

  it('parses its own text back to the same fields, whatever characters a value has', () => {
    const value = fc.string({ unit: fc.constantFrom("'", ',', '\\', '=', ' ', 'a', 'é', "',member='X") });
    fc.assert(
      fc.property(anyRule, value, (base, text) => {
        const original = base.with({ args: { 63: text } });
        expect({ ...MatchRule.parse(String(original)) }).to.eql({ ...original });
      }),
    );
  });

  for (const [input, message] of [
    [{ path: '/a', pathNamespace: '/a' }, 'either path or pathNamespace'],
    [{ path_namespace: '/a' }, 'unknown key "path_namespace"'],
    [{ type: 'call' }, 'match rule type: expected one of'],
    [{ sender: 'bluez' }, 'match rule sender: expected a bus name'],
    [{ pathNamespace: '/a/' }, 'pathNamespace: expected an object path'],
    [{ interface: '' }, 'interface: expected an interface name'],
    [{ member: "a'" }, 'member: expected a member name'],
    [{ arg0Namespace: 'org.' }, 'arg0Namespace: expected the first elements'],
    [{ args: { 64: 'a' } }, 'an index from 0 to 63'],
    [{ args: { 0: 1 } }, 'args[0]: expected a string'],
    [{ args: new Map() }, 'expected strings by index'],
    [{ argPaths: { 0: '\0' } }, 'without NUL'],
    [null, 'expected an object'],
    ["member='a", 'never closed'],
    ['member', "expected key='value'"],
    ["member='a',member='b'", 'occurs twice'],
    ["colour='red'", 'unknown key "colour"'],
    ["type='any'", 'expected one of'],
    ["arg64='a'", 'an index from 0 to 63'],
    ["arg1namespace='a'", 'unknown key'],
    ["eavesdrop='true'", 'eavesdropping'],
  ]) {
    it(`refuses ${inspect(input)}`, () => {
      expect(() => (typeof input === 'string' ? MatchRule.parse(input) : rule(input))).to.throw(MarshalError, message);
    });
  }

  describe('matches', () => {
    const passing = (fields, key, values) =>
      values.filter((value) => rule(fields).matches({ ...signal, [key]: value }));
    const passingArguments = (fields, signature, values) =>
      values.filter((value) => rule(fields).matches({ ...signal, signature, body: [value] }));

    it('compares a namespace by whole elements', () => {
      expect(passing({ pathNamespace: '/a' }, 'path', ['/', '/a', '/ab', '/a/b', undefined])).to.eql(['/a', '/a/b']);
      expect(passing({ pathNamespace: '/' }, 'path', ['/', '/a'])).to.eql(['/', '/a']);
      expect(passingArguments({ arg0Namespace: 'a.b' }, 's', ['a', 'a.b', 'a.bc', 'a.b.c'])).to.eql(['a.b', 'a.b.c']);
    });

    it('accepts an argument path if either side is a prefix that ends in a slash', () => {
      const inside = ['/', '/x/', '/x/y/', '/x/y/z'];
      expect(passingArguments({ argPaths: { 0: '/x/y/' } }, 's', [...inside, '/x', '/x/y', '/x/z/', ''])).to.eql(
        inside,
      );
    });

    it('accepts an object path for argPaths, and not for args', () => {
      expect(passingArguments({ argPaths: { 0: '/a' } }, 'o', ['/a'])).to.eql(['/a']);
      expect(passingArguments({ args: { 0: '/a' } }, 'o', ['/a'])).to.eql([]);
    });

    it('does not check a well-known sender, but checks a unique name and the name of the bus', () => {
      expect(
        ['org.a', ':1.1', ':1.2', 'org.freedesktop.DBus'].map((sender) => rule({ sender }).matches(signal)),
      ).to.eql([true, true, false, false]);
    });
  });

  describe('compare', () => {
    it('sorts by sender, path, namespace, interface, member, destination, arguments and type', () => {
      const rest = { interface: 'a.a', member: 'A', destination: ':1.1', args: { 0: 'a', 1: 'a' } };
      const sorted = [
        { sender: 'a.a', type: 'any' },
        { path: '/z', type: 'any' },
        { pathNamespace: '/z/z', type: 'any' },
        { pathNamespace: '/a', ...rest },
        { pathNamespace: '/c', ...rest },
        { pathNamespace: '/', type: 'any' },
        rest,
        { interface: 'z.z', type: 'any' },
        { ...rest, interface: undefined },
        { member: 'Z', type: 'any' },
        { member: 'a', type: 'any' },
        { destination: ':1.1', type: 'any' },
        { argPaths: { 1: 'z' }, arg0Namespace: 'z', type: 'any' },
        { args: { 0: 'a' } },
        { args: { 0: 'a!' } },
        { args: { 0: 'a' }, type: 'any' },
        {},
        { type: 'any' },
      ].map(rule);
      expect(sorted.toReversed().sort(MatchRule.compare).map(String)).to.eql(sorted.map(String));
    });

    it('is a total order, in which only equal rules tie', () => {
      fc.assert(
        fc.property(fc.array(anyRule, { minLength: 20, maxLength: 30 }), (rules) => {
          rules.sort(MatchRule.compare);
          for (const [i, a] of rules.entries()) {
            for (const b of rules.slice(i)) {
              const expected = a.equals(b) ? [0, 0] : [-1, 1];
              expect([MatchRule.compare(a, b), MatchRule.compare(b, a)]).to.eql(expected);
            }
          }
        }),
      );
    });
  });
});
