import fc from 'fast-check';
import { Variant } from '../../lib/index.js';

const text = fc.string({ unit: 'binary', maxLength: 12 }).map((value) => value.replaceAll('\0', ''));

/** For each basic type but `h`, an arbitrary of its values. */
const BASIC = {
  y: fc.nat(0xff),
  b: fc.boolean(),
  n: fc.integer({ min: -0x8000, max: 0x7fff }),
  q: fc.nat(0xffff),
  i: fc.integer(),
  u: fc.nat(0xffffffff),
  x: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  t: fc.bigInt(0n, 2n ** 64n - 1n),
  d: fc.double(),
  s: fc.oneof(text, fc.string({ maxLength: 130, size: 'max' }), fc.constant('__proto__')),
  o: fc.array(fc.constantFrom('a', 'org', 'B_2', '0'), { maxLength: 4 }).map((parts) => `/${parts.join('/')}`),
  g: fc.constantFrom('', 'i', 'a{sv}', '(ii)ay'),
};

const SHORT_ARRAY = { maxLength: 3 };
const basicType = fc.constantFrom(...Object.keys(BASIC)).map((signature) => ({ signature, value: BASIC[signature] }));

function arrayOf({ signature, value }) {
  const array = fc.array(value, SHORT_ARRAY);
  return { signature: `a${signature}`, value: signature === 'y' ? array.map((bytes) => Buffer.from(bytes)) : array };
}

function dictOf([key, entry]) {
  const keys = key.signature === 'd' ? fc.integer().map((n) => n / 4) : key.value;
  const entries = fc.array(fc.tuple(keys, entry.value), SHORT_ARRAY);
  return {
    signature: `a{${key.signature}${entry.signature}}`,
    value: entries.map((pairs) => ('sog'.includes(key.signature) ? Object.fromEntries(pairs) : new Map(pairs))),
  };
}

function sequenceOf(types) {
  return {
    signature: types.map((type) => type.signature).join(''),
    value: fc.tuple(...types.map((type) => type.value)),
  };
}

/** A random complete type, as its signature and an arbitrary of its values in the form that the decoder returns. */
function anyType(depth) {
  if (depth === 0) return basicType;
  const inner = anyType(depth - 1);
  const variant = inner.chain(({ signature, value }) => value.map((content) => new Variant(signature, content)));
  return fc.oneof(
    basicType,
    fc.constant({ signature: 'v', value: variant }),
    inner.map(arrayOf),
    fc.tuple(basicType, inner).map(dictOf),
    fc.array(inner, { minLength: 1, ...SHORT_ARRAY }).map((fields) => {
      const { signature, value } = sequenceOf(fields);
      return { signature: `(${signature})`, value };
    }),
  );
}

/** A random signature, and a message body that fits it. */
export const anyPayload = fc
  .array(anyType(3), { maxLength: 4 })
  .map(sequenceOf)
  .chain(({ signature, value }) => value.map((body) => ({ signature, body })));

export const anyByteOrder = fc.constantFrom('little', 'big');

// Rules and signals draw on the same few, similar values, so that both matches and near misses are common.
const paths = fc.constantFrom('/', '/a', '/ab', '/a/b', '/a/b/c', '/c');
const interfaces = fc.constantFrom('org.a', 'org.b');
const members = fc.constantFrom('One', 'Two');
const strings = fc.constantFrom(
  '',
  '/',
  '/a',
  '/a/',
  '/a/b',
  '/a/b/',
  '/ab',
  'org',
  'org.a',
  'org.a.b',
  'org.ab',
  "it's",
  ',',
  '\\',
  "\\'",
);
/** `undefined` is `odds` times as likely as a value of `arbitrary`. */
const maybe = (arbitrary, odds = 3) =>
  fc.oneof({ weight: odds, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });

const argumentCondition = (index) =>
  fc.oneof(
    fc.constant({}),
    fc.constant({}),
    strings.map((value) => ({ args: { [index]: value } })),
    strings.map((value) => ({ argPaths: { [index]: value } })),
    index === 0 ? fc.constantFrom('org', 'org.a').map((arg0Namespace) => ({ arg0Namespace })) : fc.constant({}),
  );

/** The fields of a random, valid match rule. Its sender and destination are among `names`. */
export function anyRuleFields(names = [':1.1', ':1.2']) {
  const header = fc.record({
    type: maybe(fc.constantFrom('any', 'any', 'method_call')),
    sender: maybe(fc.constantFrom(...names)),
    interface: maybe(interfaces),
    member: maybe(members),
    destination: maybe(fc.constantFrom(...names.slice(0, 2)), 9),
  });
  const pathCondition = fc.oneof(fc.constant({}), fc.record({ path: paths }), fc.record({ pathNamespace: paths }));
  return fc
    .tuple(header, pathCondition, argumentCondition(0), maybe(argumentCondition(1), 1))
    .map(([fields, path, first, second]) => ({
      ...fields,
      ...path,
      ...first,
      args: { ...first.args, ...second?.args },
      argPaths: { ...first.argPaths, ...second?.argPaths },
    }));
}

const argument = fc.oneof(
  { weight: 6, arbitrary: fc.tuple(fc.constant('s'), strings) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('o'), paths) },
  {
    weight: 1,
    arbitrary: fc.constantFrom(['u', 1], ['g', ''], ['as', ['/a']], ['v', new Variant('s', '/a')], ['(s)', ['org']]),
  },
);

/** A random signal, to match against the rules of `anyRuleFields`. */
export const anySignal = fc
  .record({ path: paths, interface: interfaces, member: members, args: fc.array(argument, SHORT_ARRAY) })
  .map(({ args, ...header }) => ({
    type: 'signal',
    ...header,
    signature: args.map(([type]) => type).join(''),
    body: args.map(([, value]) => value),
  }));
