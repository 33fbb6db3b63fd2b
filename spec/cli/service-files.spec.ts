import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { quoteForShell } from '../../lib/cli/service-files/quote.js';
import { splitCommand } from '../../lib/cli/service-files/split-command.js';
import { AWKWARD_WORDS, commandOf } from '../rigs/activation.js';
import { tempFolder } from '../rigs/cleanup.js';
import { commandOn, MAIN } from '../rigs/command.js';
import { rejection } from '../rigs/outcomes.js';
import { need, PYTHON, run } from '../rigs/programs.js';

const NAME = 'org.example.App';
const UNIT = `usr/lib/systemd/user/${NAME}.service`;
const ACTIVATION = `usr/share/dbus-1/services/${NAME}.service`;

describe('dbus-rx service-files', () => {
  let out;
  beforeEach(() => (out = join(tempFolder(), 'my files')));
  const generate = (...args) => commandOn('unix:path=/nonexistent/bus').text('service-files', '--out', out, ...args);
  const written = () =>
    readdirSync(out, { recursive: true })
      .filter((file) => statSync(join(out, file)).isFile())
      .sort();
  const read = (file) => readFileSync(join(out, file), 'utf8');

  it('writes two files for the session bus, and says how to install them', async () => {
    const printed = await generate(NAME, '--exec', '/usr/bin/node /opt/app.js');
    expect(written()).to.eql([UNIT, ACTIVATION]);
    expect(read(UNIT) + read(ACTIVATION)).not.to.include('User=');
    expect(printed).to.include(`sudo install -D -m 644 '${out}/${UNIT}' /${UNIT}\n`);
    expect(printed).to.include('systemctl --user daemon-reload');
  });

  it('writes a policy for the system bus, and polkit actions if there are any', async () => {
    await generate(NAME, '--system', '--exec', '/bin/app');
    expect(written()).to.have.length(3);
    await generate(NAME, '--system', '--exec', '/bin/app', '--action', 'a.one', '--action=a.two', '--force');
    expect(read(`usr/share/polkit-1/actions/${NAME}.policy`).match(/id="[^"]*"/g)).to.eql(['id="a.one"', 'id="a.two"']);
  });

  it('writes nothing if one file exists, and with --force replaces a link and not its target', async () => {
    const target = join(tempFolder(), 'precious');
    writeFileSync(target, 'mine');
    mkdirSync(dirname(join(out, UNIT)), { recursive: true });
    symlinkSync(target, join(out, UNIT));
    const { code, stderr } = await rejection(generate(NAME, '--exec', '/bin/app'));
    expect([code, written()]).to.eql([1, [UNIT]]);
    expect(stderr).to.include(UNIT).and.include('--force');
    await generate(NAME, '--exec', '/bin/app', '--force');
    expect([readFileSync(target, 'utf8'), read(UNIT).split('\n')[0]]).to.eql(['mine', '[Unit]']);
  });

  it('keeps a message of several lines as text, and warns that polkit shows only the last', async () => {
    need('python');
    const message = 'a & b\r\n]]> <c>';
    const args = [NAME, '--system', '--exec', '/bin/app', '--action', `a.b=${message}`, '--out', out];
    const printed = await run('sh', ['-c', '"$@" 2>&1', '-', process.execPath, MAIN, 'service-files', ...args]);
    expect(printed).to.include('after its last line break');
    const script =
      "import sys, json, xml.etree.ElementTree as E; print(json.dumps(E.parse(sys.argv[1]).findtext('*/message')))";
    const file = join(out, `usr/share/polkit-1/actions/${NAME}.policy`);
    expect(JSON.parse(await run(PYTHON, ['-c', script, file]))).to.equal(message);
  });

  it('runs a program without a plain absolute path through env', async () => {
    for (const program of ['node', "/opt/it's/app"]) {
      await generate(NAME, '--exec', commandOf([program]), '--force');
      expect(read(UNIT)).to.include('ExecStart=/usr/bin/env ');
    }
  });

  for (const [args, message] of [
    [[NAME], '--exec'],
    [['../x', '--exec', '/a'], 'NAME'],
    [[`a.${'b'.repeat(250)}`, '--exec', '/a'], 'at most 247'],
    [[NAME, '--exec', ' '], 'absolute path'],
    [[NAME, '--exec', './app'], 'absolute path'],
    [[NAME, '--exec', "/bin/echo it's"], 'not closed'],
    [[NAME, '--exec', '/a', '--run-as', 'me'], 'needs --system'],
    [[NAME, '--exec', '/a', '--action', 'a.b'], 'needs --system'],
    [[NAME, '--exec', '/a', '--system', '--run-as', '*'], 'name of a user'],
    [[NAME, '--exec', '/a', '--system', '--action', 'a\x01'], 'control characters'],
    [[NAME, '--exec', '/a', '--system', '--action', 'a', '--action', 'a=b'], 'twice'],
    [[NAME, '--exec', '/a', '--address', 'unix:path=/a'], 'session bus'],
  ]) {
    it(`refuses ${JSON.stringify(args).slice(0, 90)}`, async () => {
      const { code, stderr } = await rejection(generate(...args));
      expect([code, existsSync(out)]).to.eql([2, false]);
      expect(stderr).to.include(message);
    });
  }

  it('splits a command as sh does, where sh expands nothing', async () => {
    const command = `a\\ b 'c "d'"e 'f \\" \\\\ \\$ \\x"g '' \\\n h\\\ni "j\\\nk" \t ${commandOf(AWKWARD_WORDS)}`;
    const fromShell = await run('sh', ['-c', `printf '%s\\0' ${command}`]);
    expect(splitCommand(command)).to.eql(fromShell.split('\0').slice(0, -1));
  });

  it('gets any words back from their quoted form', () => {
    const word = fc.string({ unit: fc.constantFrom(...'a \t\n\r\'"\\$%') });
    fc.assert(
      fc.property(
        fc.array(word),
        (words) => void expect(splitCommand(words.map(quoteForShell).join(' '))).to.eql(words),
      ),
    );
  });
});
