import { expect } from 'chai';
import fc from 'fast-check';
import { escapeText, reduceMarkup } from '../../lib/clients/shared/markup.js';
import { need, PYTHON, run } from '../rigs/programs.js';

const BASIC = ['b', 'i', 'u'];
const ALL = [...BASIC, 'a', 'img'];

describe('the markup of notifications and tooltips', () => {
  for (const [markup, tags, expected] of [
    ['<b>a</b> <a href="x">b</a>', BASIC, '<b>a</b> b'],
    [`<A class=1 HREF='x?a=1&amp;b="2">'>b</A>`, ALL, '<a href="x?a=1&amp;b=&quot;2&quot;&gt;">b</a>'],
    ['<img src="p" alt="1 &lt; 2">', BASIC, '1 &lt; 2'],
    ['<img src="p" alt="a">', ALL, '<img src="p" alt="a"/>'],
    ['<span foreground="red">a</span><br/>b', ALL, 'a\nb'],
    ['R&D, 1 < 2 > 0 &#233; &copy;', BASIC, 'R&amp;D, 1 &lt; 2 &gt; 0 é &amp;copy;'],
    ['<b>a<i>b</b>c</i></u><u>d', BASIC, '<b>a<i>b</i></b>c<u>d</u>'],
    ['\x1b[31mred\x1b[0m\x07&#27;', BASIC, 'red'],
    ['<b>1 &lt; 2</b>, 3 < 4 > 0', undefined, '1 < 2, 3 < 4 > 0'],
  ]) {
    it(`reduces ${JSON.stringify(markup)} to ${tags ?? 'text'}`, () =>
      expect(reduceMarkup(markup, tags)).to.equal(expected));
  }

  it('is always XML that Python reads, and plain text comes back as it was', async () => {
    need('python');
    const pieces = [
      '<b>',
      '</b>',
      '<i>',
      '</i>',
      '<a href="',
      '">',
      '</a>',
      '<img alt="',
      '&',
      '&#1;',
      '&amp;',
      '<',
      '>',
      '"',
      'a',
      '\x01',
      '\uffff',
    ];
    const samples = fc
      .sample(fc.array(fc.constantFrom(...pieces), { maxLength: 12 }), 300)
      .map((each) => each.join(''));
    const documents = [...samples.map(escapeText), ...samples.map((each) => reduceMarkup(each, ALL))];
    const script = `import sys, json, xml.etree.ElementTree as E
print(json.dumps([''.join(E.fromstring(f'<r>{each}</r>').itertext()) for each in json.loads(sys.argv[1])]))`;
    const texts = JSON.parse(await run(PYTHON, ['-c', script, JSON.stringify(documents)]));
    expect(texts.slice(0, 300)).to.eql(samples.map((each) => each.replaceAll('\x01', '').replaceAll('\uffff', '')));
  });
});
