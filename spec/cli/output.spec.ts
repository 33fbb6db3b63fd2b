import { expect } from 'chai';
import fc from 'fast-check';
import { valuesFromJson } from '../../lib/cli/input/json-values.js';
import { escapeControls } from '../../lib/cli/output/escape.js';
import { jsonText } from '../../lib/cli/output/json.js';
import { plain, valueText } from '../../lib/cli/output/text.js';
import { Variant } from '../../lib/index.js';
import { decodeBody, encodeBody } from '../../lib/wire/index.js';
import { anyPayload } from '../rigs/arbitraries.js';
import { CONTROLS, ESCAPED } from './services.js';

const json = (value, newline?) => [...jsonText(value, newline)].join('');

describe("the command's JSON", () => {
  for (const [what, value, expected] of [
    ['64-bit integers as strings', [2n ** 63n, 1], '["9223372036854775808",1]'],
    ['the doubles that JSON lacks as strings', [NaN, -Infinity, -0, 1e21], '["NaN","-Infinity","-0",1e+21]'],
    ['a variant with its type', new Variant('ay', Buffer.from([1, 255])), '{"type":"ay","data":[1,255]}'],
    [
      'a Map as an object, in its order',
      new Map([
        [2, true],
        [1, false],
      ]),
      '{"2":true,"1":false}',
    ],
    ['empty containers', [[], {}, new Map(), Buffer.alloc(0)], '[[],{},{},[]]'],
    ['nothing for an absent field', { a: undefined, b: { c: undefined } }, '{"b":{}}'],
    ['control characters as escapes', { [CONTROLS]: CONTROLS }, `{"${ESCAPED}":"${ESCAPED}"}`],
  ]) {
    it(`has ${what}`, () => {
      expect(json(value)).to.equal(expected);
    });
  }

  it('splits no character of a long string', () => {
    const text = `"${'😀'.repeat(40_000)}`;
    expect(json(text)).to.equal(JSON.stringify(text));
  });

  it('is indented as by JSON.stringify', () => {
    const indented = (text) => JSON.stringify(JSON.parse(text), null, 2).replace(/[^\n]+/g, escapeControls);
    fc.assert(
      fc.property(anyPayload, ({ body }) => {
        expect(json(body, '\n')).to.equal(indented(json(body)));
      }),
    );
    const long = Buffer.alloc(40_000, 7);
    expect(json([long], '\n')).to.equal(JSON.stringify([[...long]], null, 2));
  });

  it('is read back as the same values', () => {
    fc.assert(
      fc.property(anyPayload, ({ signature, body }) => {
        expect(decodeBody(signature, encodeBody(signature, valuesFromJson(signature, json(body))))).to.eql(body);
      }),
    );
  });
});

describe("the command's text", () => {
  it('has a line for each item of a wide container', () => {
    const long = 'x'.repeat(60);
    const text = [...valueText({ k: [long, long] }, plain, '')].join('');
    expect(text).to.equal(`{\n  "k": [\n    "${long}",\n    "${long}"\n  ]\n}`);
  });
});
