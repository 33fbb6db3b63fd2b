import { expect } from 'chai';
import { parseCommandLine, parseTimeout } from '../../lib/cli/command-line.js';
import { inProcess } from './in-process.js';

describe('the command line', () => {
  for (const [words, expected] of [
    ['get a --system b', { name: 'get', args: ['a', 'b'], flags: { system: true }, json: 'off' }],
    ['emit -5 -.5 -inf --destination -1', { args: ['-5', '-.5', '-inf'], flags: { destination: '-1' } }],
    ['call -- --user --json=off', { args: ['--user', '--json=off'], flags: {} }],
    ['--user --no-pager set-property get-property', { name: 'set', args: ['get-property'], flags: { session: true } }],
    ['help get-property', { name: 'get', flags: { help: true } }],
    ['list -j', { json: 'short' }],
    ['list --json=short --json=pretty --json', { json: 'pretty' }],
  ]) {
    it(`is parsed from "${words}"`, () => {
      expect(parseCommandLine(words.split(' '))).to.deep.include(expected);
    });
  }

  it('has a timeout in seconds, or with a unit', () => {
    const texts = ['0.2', '5s', '5 sec', '50ms', '2000us', '2m', '2min', '1h', 'infinity'];
    expect(texts.map(parseTimeout)).to.eql([200, 5000, 5000, 50, 2, 120_000, 120_000, 3_600_000, Infinity]);
    for (const text of ['0', '-1', '', 'soon', '5d'])
      expect(() => parseTimeout(text), text).to.throw('--timeout takes');
  });

  it('has help with an example for each subcommand', async () => {
    const names = (await inProcess().text('--help')).match(/(?<=^ {2})[a-z][a-z-]*/gm);
    expect(names).to.eql([
      'list',
      'tree',
      'introspect',
      'call',
      'get',
      'set',
      'emit',
      'wait',
      'monitor',
      'generate',
      'watch',
      'service-files',
      'completion',
    ]);
    for (const name of names)
      expect(await inProcess().text(name, '--help')).to.match(new RegExp(`Examples:\n  dbus-rx .*${name}`));
  });
});
