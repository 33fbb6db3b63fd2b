import { expect } from 'chai';
import fc from 'fast-check';
import { decodePathElement, encodePathElement, MarshalError } from '../../lib/index.js';
import { need, PYTHON, run } from '../rigs/programs.js';

const SD_BUS = `
import ctypes, json, sys
encode, path = ctypes.CDLL('libsystemd.so.0').sd_bus_path_encode, ctypes.c_char_p()
for text in json.loads(sys.argv[1]):
    encode(b'/p', text.encode(), ctypes.byref(path))
    print(path.value.decode()[3:])`;

describe('an element of a path', () => {
  it('is encoded as sd-bus does it, and decoded again', async () => {
    // libsystemd comes with busctl.
    need('busctl', 'python');
    const texts = ['', '_', '1a1', 'a_2d', ...fc.sample(fc.oneof(fc.string(), fc.string({ unit: 'grapheme' })), 200)];
    const theirs = (await run(PYTHON, ['-c', SD_BUS, JSON.stringify(texts)])).split('\n');
    expect([texts.map(encodePathElement), theirs.map(decodePathElement)]).to.eql([theirs, texts]);
  });

  it('keeps an underscore that starts no escape, and is refused unless it is text', () => {
    expect(decodePathElement('a_zz_2')).to.equal('a_zz_2');
    expect(() => encodePathElement(1)).to.throw(MarshalError, 'expected text');
  });
});
