import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { BehaviorSubject } from 'rxjs';
import { formatValue, toJson } from '../../lib/cli/output/text.js';
import { valuesFromJson } from '../../lib/cli/input/json-values.js';
import { DBusError, defineInterface, Variant } from '../../lib/index.js';
import { decodeBody, encodeBody } from '../../lib/wire/index.js';
import { anyPayload } from '../rigs/arbitraries.js';
import { commandOn, MAIN } from '../rigs/command.js';
import { record, rejection } from '../rigs/outcomes.js';
import { needs, PYTHON, run } from '../rigs/programs.js';
import { NAME, startServing } from '../rigs/serving.js';

const NASTY = 'a\x1b[2J\x9b\nb\u202e';
const TAMED = String.raw`a\u001b[2J\u009b\nb\u202e`;

const App = defineInterface('a.App', {
  methods: { Echo: { in: [{ name: 'big', type: 't' }, 'a{sv}'], out: 'ta{sv}' }, Fail: {}, Hang: {} },
  signals: { Ticked: 'i' },
  properties: { Level: { type: 'x', access: 'readwrite' }, Label: { type: 's', emits: 'const' } },
});

describe('the command', () => {
  let rig, command, level;
  beforeEach(async () => {
    rig = await startServing();
    command = commandOn(rig.daemon.address);
    const methods = {
      Echo: (big, dict) => [big, dict],
      Fail: () => Promise.reject(new DBusError('a.Bad', NASTY)),
      Hang: () => new Promise(() => {}),
    };
    rig.server.export('/a/b', App, { methods, properties: { Level: (level = new BehaviorSubject(1n)), Label: NASTY } });
  });
  const app = [NAME, '/a/b', 'a.App'];

  it('lists names, objects and members', async () => {
    const [names, tree, members, definitions, xml] = await Promise.all([
      command.json('list'),
      command.text('--address', rig.daemon.address, 'tree', NAME),
      command.text('introspect', ...app),
      command.json('introspect', NAME, '/a/b'),
      command.text('introspect', NAME, '/a/b', '--xml'),
    ]);
    expect(names[0]).to.eql({ name: NAME, owner: rig.server.uniqueName, pid: process.pid, uid: process.getuid() });
    expect(tree).to.equal('/\n  /a\n    /a/b  a.App');
    expect(members.split('\n')).to.eql([
      'a.App',
      '  method   Echo(big: t, a{sv}) -> (t, a{sv})',
      '  method   Fail()',
      '  method   Hang()',
      '  signal   Ticked(i)',
      '  property Level: x readwrite = 1',
      `  property Label: s read, emits const = "${TAMED}"`,
    ]);
    expect([definitions.at(-1).properties.Level.type, xml.split('\n').at(-1)]).to.eql(['x', '</node>']);
  });

  it('calls with words or with JSON, and keeps 64 bits exact', async () => {
    const max = '18446744073709551615';
    const words = ['ta{sv}', max, '2', 'n', 'i', '-5', 'deep', '(bay)', 'yes', '2', '1', '0xff'];
    const data = { n: { type: 'i', data: -5 }, deep: { type: '(bay)', data: [true, [1, 255]] } };
    const [text, fromWords, fromJson] = await Promise.all([
      command.text('call', ...app, 'Echo', ...words),
      command.json('call', ...app, 'Echo', ...words),
      command.json('call', ...app, 'Echo', `[${max}, ${JSON.stringify(data)}]`),
    ]);
    expect(text).to.equal(`${max}\n{"n": <i> -5, "deep": <(bay)> [true, 0x01ff]}`);
    for (const lines of [fromWords, fromJson]) expect(lines).to.eql([{ type: 'ta{sv}', data: [max, data] }]);
  });

  it("gets and sets properties, and escapes a peer's control characters", async () => {
    await command.text('set', ...app, 'Level', 'x', '-7');
    expect(await command.text('get', ...app)).to.equal(`Level: -7\nLabel: "${TAMED}"`);
    await command.text('set', ...app, 'Level', '-9007199254740993');
    expect([level.value, await command.text('get', ...app, 'Level')]).to.eql([-9007199254740993n, '-9007199254740993']);
    expect(await command.text('get', ...app, 'Label', '--json')).to.equal(
      `{"name":"Label","type":"s","data":"${TAMED}"}`,
    );
  });

  it('emits signals', async () => {
    const heard = await rig.client.signals({ member: 'C' }).open();
    await command.text('emit', '/a', 'a.b', 'C', 'sd', '--', '--text', '-.5');
    await command.text(
      'emit',
      '/a',
      'a.b',
      'C',
      '--signature',
      'v',
      '[{"k":"text"}]',
      '--destination',
      rig.client.uniqueName,
    );
    expect((await heard.next()).value.body).to.eql(['--text', -0.5]);
    expect((await heard.next()).value).to.deep.include({
      destination: rig.client.uniqueName,
      body: [new Variant('a{sv}', { k: new Variant('s', 'text') })],
    });
  });

  it('waits for a name or a signal', async () => {
    const late = command.text('wait', 'a.Late', '--timeout', '3000000');
    const signals = [command.json('wait', NAME, '/a', 'a.b', 'C'), command.json('wait', "type='signal',arg0='hi'")];
    expect(await command.text('wait', NAME)).to.equal(rig.server.uniqueName);
    await rig.client.requestName('a.Late');
    const emitting = setInterval(
      () => rig.server.emit({ path: '/a', interface: 'a.b', member: 'C', signature: 's', body: ['hi'] }),
      20,
    );
    for (const [line] of await Promise.all(signals).finally(() => clearInterval(emitting)))
      expect(line).to.deep.include({ member: 'C', body: ['hi'] });
    expect(await late).to.equal(rig.client.uniqueName);
  });

  for (const [code, message, ...args] of [
    [1, `a.Bad: ${TAMED.replace('\\n', ' ')}`, 'call', ...app, 'Fail'],
    [1, 'within 200 ms', 'call', ...app, 'Hang', '--timeout=0.2'],
    [1, 'a.Absent did not appear within 0.2 s', 'wait', 'a.Absent', '--timeout', '0.2'],
    [2, 'argument 0: expected a bigint', 'call', ...app, 'Echo', '[-1, {}]'],
    [1, 'a.App has no method Ecco', 'call', ...app, 'Ecco', '[]'],
    [1, 'cannot connect to any of these addresses: a:', '--address', 'a:;b:', 'list'],
    [1, 'no socket at that path', '--system', 'list'],
    [2, 'too few arguments', 'call', ...app, 'Echo', 'ta{sv}', '1'],
    [2, 'too many arguments', 'emit', '/', 'a.b', 'C', 's', 'a', 'b'],
    [2, 'expected an integer for type "u", got "1.5"', 'emit', '/', 'a.b', 'C', 'u', '1.5'],
    [2, 'needs its type', 'call', ...app, 'Echo', '[1, {"k": 1}]'],
    [2, 'not valid JSON', 'set', ...app, 'Level', 'high'],
    [2, 'usage: dbus-rx tree DEST [PATH]', 'tree'],
    [2, 'list has no option --xml', 'list', '--xml'],
    [2, "Unknown option '--colour'", 'list', '--colour'],
    [2, 'only one of', 'list', '--system', '--session'],
    [2, 'expected one of list', 'lsit'],
  ]) {
    it(`fails with one line: ${message}`, async () => {
      const failure = await rejection(command.text(...args));
      expect([failure.code, failure.stdout]).to.eql([code, '']);
      expect(failure.stderr)
        .to.match(/^dbus-rx: [^\n]+\n$/)
        .and.include(message);
    });
  }

  it('has help with an example for each subcommand', async () => {
    const names = (await command.text('--help')).match(/(?<=^ {2})[a-z]+/gm);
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
      'completion',
    ]);
    for (const name of names)
      expect(await command.text(name, '--help')).to.match(new RegExp(`Examples:\n  dbus-rx .*${name}`));
    expect(await command.text('--version')).to.match(/^\d+\.\d+\.\d+$/);
  });

  it('monitors, with each reply beside its call, and ends quietly on Ctrl-C or a closed pipe', async () => {
    const [interrupted, piped] = [command.start('monitor', "member='Echo'"), command.start('monitor')];
    await Promise.all([interrupted.nextLine(), piped.nextLine()]);
    expect(await command.text('monitor', "member='Never'", '--timeout', '0.5')).to.match(/^Monitoring[^\n]*$/);
    piped.child.stdout.destroy();
    await rig.call('/a/b', 'a.App', 'Echo', 'ta{sv}', 1, { [NASTY]: true });
    const lines = [];
    while (lines.length < 4) lines.push(await interrupted.nextLine());
    expect(lines[0].slice(13)).to.equal(`call ${rig.client.uniqueName} -> ${NAME} /a/b a.App.Echo`);
    expect(lines[2]).to.equal(`  {"${TAMED}": <b> true}`);
    expect(lines[3]).to.match(/^\d\d:\d\d:\d\d\.\d{3} return .* for a\.App\.Echo at \/a\/b after \d+\.\d\d ms$/);
    interrupted.signal('SIGINT');
    expect([await interrupted.exited, await piped.exited, interrupted.errors() + piped.errors()]).to.eql([
      [null, 'SIGINT'],
      [0, null],
      '',
    ]);
  });

  describe('with other programs', () => {
    needs('tshark', 'busctl', 'python');

    it('writes a capture that tshark reads', async () => {
      const file = join(rig.daemon.folder, 'capture.pcap');
      const monitor = command.start('monitor', "member='Echo'", '--pcap', file);
      await monitor.nextLine();
      await rig.call('/a/b', 'a.App', 'Echo', 'ta{sv}', 7, {});
      while (!(await monitor.nextLine()).includes(' return '));
      await monitor.kill();
      const fields = ['message_type', 'member', 'type.uint64'].flatMap((field) => ['-e', `dbus.${field}`]);
      const rows = (
        await run('tshark', ['-n', '-r', file, '-T', 'fields', '-e', 'frame.time_epoch', ...fields], {
          env: { HOME: rig.daemon.folder },
        })
      )
        .split('\n')
        .map((row) => row.split('\t'));
      expect(rows.map(([, type, , value]) => [type, value])).to.eql([
        ['1', '7'],
        ['2', '7'],
      ]);
      expect([rows[0][2], Math.abs(rows[0][0] - Date.now() / 1000) < 600, readFileSync(file).readUInt32LE(20)]).to.eql([
        'Echo',
        true,
        231,
      ]);
    });

    it('reads words as busctl does', async () => {
      const heard = record(rig.client.signals({ member: 'C' }), ({ body }) => body);
      await rig.settle();
      const words = [
        '/a',
        'a.b',
        'C',
        'a(so)a{qv}bdx',
        '1',
        '',
        '/x',
        '2',
        '1',
        'v',
        'as',
        '0',
        '2',
        'g',
        'ii',
        'off',
        '1e3',
        '-0x10',
      ];
      await rig.daemon.busctl('emit', '--', ...words);
      await command.text('emit', '--', ...words);
      const [theirs, ours] = await heard.count(2);
      expect(ours).to.eql(theirs);
    });

    it('uses colour on a terminal, unless told not to', async () => {
      const onTerminal = (env) =>
        run(
          PYTHON,
          [
            '-c',
            'import pty, sys; pty.spawn(sys.argv[1:])',
            process.execPath,
            MAIN,
            '--address',
            rig.daemon.address,
            'get',
            ...app,
            'Level',
          ],
          {
            env: { TERM: 'xterm-256color', CI: undefined, FORCE_COLOR: undefined, NO_COLOR: undefined, ...env },
          },
        );
      expect([await onTerminal({}), await onTerminal({ NO_COLOR: '1' })]).to.eql(['\x1b[33m1\x1b[39m', '1']);
    });
  });
});

describe("the command's values", () => {
  it('can be given back as JSON exactly as they were printed', () => {
    fc.assert(
      fc.property(anyPayload, ({ signature, body }) => {
        const values = valuesFromJson(signature, JSON.stringify(toJson(body)));
        expect(decodeBody(signature, encodeBody(signature, values))).to.eql(body);
      }),
    );
  });

  it('are broken over lines when they are wide', () => {
    const long = 'x'.repeat(60);
    expect(formatValue({ k: [long, long] }, (_, text) => text)).to.equal(
      `{\n  "k": [\n    "${long}",\n    "${long}"\n  ]\n}`,
    );
  });
});
