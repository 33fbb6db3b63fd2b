import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { complete, placeholderAt } from '../../lib/cli/complete.js';
import { MAIN } from '../rigs/command.js';
import { launch, need, PYTHON } from '../rigs/programs.js';
import { NAME } from '../rigs/serving.js';
import { serveSpeaker, SPEAKER } from './services.js';

describe('Tab completion', () => {
  it('finds what an argument stands for in the usage', () => {
    const get = ['DEST PATH INTERFACE [PROPERTY…]'];
    expect([0, 1, 3, 9].map((index) => placeholderAt(get, index))).to.eql(['DEST', 'PATH', 'PROPERTY', 'PROPERTY']);
    expect([0, 2].map((index) => placeholderAt(['FILE…', 'DEST [PATH]'], index))).to.eql(['DEST', undefined]);
  });

  it('offers subcommands, options, names, paths, interfaces and members', async () => {
    const { daemon } = await serveSpeaker();
    for (const [words, expected] of [
      [['w'], ['wait', 'watch']],
      [['tree', '--l'], ['--list']],
      [
        ['completion', ''],
        ['bash', 'zsh'],
      ],
      [['get', 'org.ex'], [NAME]],
      [['get', NAME, '/r'], ['/room/speaker']],
      [['get', NAME, '/room/speaker', 'a'], ['a.Speaker']],
      [['get', ...SPEAKER, 'Name', 'M'], ['Mode']],
      [
        ['call', ...SPEAKER, ''],
        ['Echo', 'Say', 'Bytes'],
      ],
    ]) {
      expect(await complete(['--address', daemon.address, ...words]), words.join(' ')).to.eql(expected);
    }
  });

  for (const [shell, setUp, ...flags] of [
    ['bash', 'true', '--norc'],
    ['zsh', 'autoload -U compinit; compinit -u -D', '-f'],
  ]) {
    it(`completes names, paths, interfaces and members in ${shell}`, async () => {
      need('python');
      if (shell === 'zsh') need('zsh');
      const rig = await serveSpeaker();
      const { folder, address } = rig.daemon;
      symlinkSync(MAIN, join(folder, 'dbus-rx'));
      writeFileSync(join(folder, 'set-up'), `${setUp}\nsource <(dbus-rx completion ${shell})\necho RE''ADY\n`);
      const env = {
        PATH: `${folder}:${process.env.PATH}`,
        HOME: folder,
        TERM: 'xterm',
        NO_COLOR: '1',
        FORCE_COLOR: undefined,
        DBUS_SESSION_BUS_ADDRESS: address,
      };
      const terminal = launch(PYTHON, ['-c', 'import pty, sys; pty.spawn(sys.argv[1:])', shell, ...flags, '-i'], {
        env,
        cwd: folder,
      });
      const type = async (keys, pattern) => {
        terminal.child.stdin.write(`${keys}\n`);
        let line = '';
        while (!pattern.test(line)) line = await terminal.nextLine();
        return line;
      };
      await type('source ./set-up', /READY/);
      expect(await type('dbus-rx --sess\tget org.ex\t/r\ta.S\tNa\t', /"old"|dbus-rx: /)).to.include('"old"');
      terminal.child.stdin.write('exit\n');
      await terminal.exited;
    });
  }
});
