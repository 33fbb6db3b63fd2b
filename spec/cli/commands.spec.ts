import { openSync, readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { defineInterface, UnixFd, Variant } from '../../lib/index.js';
import { commandOn, MAIN } from '../rigs/command.js';
import { rejection } from '../rigs/outcomes.js';
import { need, PYTHON, run } from '../rigs/programs.js';
import { NAME } from '../rigs/serving.js';
import { APP, CONTROLS, ESCAPED, serveApp, serveSpeaker, SPEAKER } from './services.js';

/**
 * Runs the command with a short `--timeout`, and resolves with that many milliseconds and the output or the error. The
 * timeout also covers connecting, so on a machine that is too busy for that, it tries again with a longer one.
 */
async function withShortTimeout(command, ...args) {
  for (let ms = 200; ; ms *= 2) {
    const outcome = await command.text(...args, '--timeout', String(ms / 1000)).catch((error) => error);
    if (!/cannot connect.*timed out/.test(outcome.stderr)) return { ms, outcome };
  }
}

describe('the built command', () => {
  let rig, command;
  beforeEach(async () => {
    rig = await serveApp();
    command = commandOn(rig.daemon.address);
  });

  it('lists names, objects and members', async () => {
    const [names, tree, members, definitions, xml] = await Promise.all([
      command.json('list'),
      command.text('--address', rig.daemon.address, 'tree', NAME),
      command.text('introspect', ...APP),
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
      `  property Label: s read, emits const = "${ESCAPED}"`,
    ]);
    expect([definitions.at(-1).properties.Level.type, xml.split('\n').at(-1)]).to.eql(['x', '</node>']);
  });

  it('calls with words or with JSON, and keeps 64 bits exact', async () => {
    const max = '18446744073709551615';
    const words = ['ta{sv}', max, '2', 'n', 'i', '-5', 'deep', '(bay)', 'yes', '2', '1', '0xff'];
    const data = { n: { type: 'i', data: -5 }, deep: { type: '(bay)', data: [true, [1, 255]] } };
    const [text, fromWords, fromJson] = await Promise.all([
      command.text('call', ...APP, 'Echo', ...words),
      command.json('call', ...APP, 'Echo', ...words),
      command.json('call', ...APP, 'Echo', `[${max}, ${JSON.stringify(data)}]`),
    ]);
    expect(text).to.equal(`${max}\n{"n": <i> -5, "deep": <(bay)> [true, 0x01ff]}`);
    for (const lines of [fromWords, fromJson]) expect(lines).to.eql([{ type: 'ta{sv}', data: [max, data] }]);
  });

  it("gets and sets properties, and escapes a peer's control characters", async () => {
    await command.text('set', ...APP, 'Level', 'x', '-7');
    expect(await command.text('get', ...APP)).to.equal(`Level: -7\nLabel: "${ESCAPED}"`);
    await command.text('set', ...APP, 'Level', '-9007199254740993');
    expect([rig.level.value, await command.text('get', ...APP, 'Level')]).to.eql([
      -9007199254740993n,
      '-9007199254740993',
    ]);
    expect(await command.text('get', ...APP, 'Label', '--json')).to.equal(
      `{"name":"Label","type":"s","data":"${ESCAPED}"}`,
    );
  });

  it('emits signals', async () => {
    const received = await rig.client.signals({ member: 'C' }).open();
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
    expect((await received.next()).value.body).to.eql(['--text', -0.5]);
    expect((await received.next()).value).to.deep.include({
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

  it('monitors, with each reply beside its call, and ends quietly on Ctrl-C or a closed pipe', async () => {
    const [interrupted, piped] = [command.start('monitor', "member='Echo'"), command.start('monitor')];
    await Promise.all([interrupted.nextLine(), piped.nextLine()]);
    piped.child.stdout.destroy();
    await rig.call('/a/b', 'a.App', 'Echo', 'ta{sv}', 1, { [CONTROLS]: true });
    const lines = [];
    while (lines.length < 4) lines.push(await interrupted.nextLine());
    expect(lines[0].slice(13)).to.equal(`call ${rig.client.uniqueName} -> ${NAME} /a/b a.App.Echo`);
    expect(lines[2]).to.equal(`  {"${ESCAPED}": <b> true}`);
    expect(lines[3]).to.match(/^\d\d:\d\d:\d\d\.\d{3} return .* for a\.App\.Echo at \/a\/b after \d+\.\d\d ms$/);
    interrupted.signal('SIGINT');
    expect([await interrupted.exited, await piped.exited, interrupted.errors() + piped.errors()]).to.eql([
      [null, 'SIGINT'],
      [0, null],
      '',
    ]);
  });

  it('stops monitoring after --timeout', async () => {
    const { outcome } = await withShortTimeout(command, 'monitor', "member='Never'");
    expect(outcome).to.match(/^Monitoring[^\n]*$/);
  });

  it('gives up on a call after --timeout, with status 1', async () => {
    const { ms, outcome } = await withShortTimeout(command, 'call', ...APP, 'Hang');
    expect([outcome.code, outcome.stdout]).to.eql([1, '']);
    expect(outcome.stderr)
      .to.match(/^dbus-rx: [^\n]+\n$/)
      .and.include(`within ${ms} ms`);
  });

  it('gives up waiting after --timeout, with status 1', async () => {
    const { ms, outcome } = await withShortTimeout(command, 'wait', 'a.Absent');
    const stderr = `dbus-rx: a.Absent did not appear within ${ms / 1000} s\n`;
    expect(outcome).to.include({ code: 1, stdout: '', stderr });
  });

  it('exits with status 2 after a mistake in the command line', async () => {
    const failure = await rejection(command.text('tree'));
    expect(failure).to.include({ code: 2, stdout: '', stderr: 'dbus-rx: usage: dbus-rx tree DEST [PATH]\n' });
  });

  it('prints its version, and its help if it has no arguments', async () => {
    expect(await command.text('--version')).to.match(/^\d+\.\d+\.\d+$/);
    expect(await command.text()).to.match(/^Usage: dbus-rx /);
  });

  it('writes a capture that tshark reads', async () => {
    need('tshark');
    const file = join(rig.daemon.folder, 'capture.pcap');
    const monitor = command.start('monitor', "member='Echo'", '--pcap', file);
    await monitor.nextLine();
    await rig.call('/a/b', 'a.App', 'Echo', 'ta{sv}', 7, {});
    let line = '';
    while (!line.includes(' return ')) line = await monitor.nextLine();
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

  it('uses colour on a terminal, unless told not to', async () => {
    need('python');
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
          ...APP,
          'Level',
        ],
        {
          env: { TERM: 'xterm-256color', CI: undefined, FORCE_COLOR: undefined, NO_COLOR: undefined, ...env },
        },
      );
    expect([await onTerminal({}), await onTerminal({ NO_COLOR: '1' })]).to.eql(['\x1b[33m1\x1b[39m', '1']);
  });
});

describe('the built command, with everyday types,', () => {
  let rig, command;
  beforeEach(async () => {
    rig = await serveSpeaker();
    command = commandOn(rig.daemon.address);
  });

  it('monitors what one name sends and receives', async () => {
    const monitor = command.start('monitor', NAME);
    await monitor.nextLine();
    await rig.client.emit({ path: '/', interface: 'a.b', member: 'Other' });
    await rig.call(...SPEAKER.slice(1), 'Say', 's', 'hi');
    const lines = [];
    while (!lines.at(-1)?.includes(' return ')) lines.push(await monitor.nextLine());
    expect(lines.join()).to.include(`-> ${NAME} /room/speaker a.Speaker.Say`).and.not.include('Other');
  });

  it('watches properties as they change and disappear', async () => {
    const watch = command.start('watch', ...SPEAKER);
    const lines = async (count) => (count === 0 ? [] : [await watch.nextLine(), ...(await lines(count - 1))]);
    expect(await lines(3)).to.eql(['Name: "old"', 'Mode: 0', 'Label: b"Café\\0"']);
    rig.Mode.next(1);
    rig.Label.next(undefined);
    expect(await lines(2)).to.eql(['Mode: 1', 'Label: (absent)']);
    const whole = command.start('--json', 'watch', NAME, SPEAKER[1]);
    expect(JSON.parse(await whole.nextLine())).to.eql({
      interface: SPEAKER[2],
      name: 'Name',
      type: 's',
      data: 'old',
    });
  });

  it('shows text in bytes, the names of processes and users, and descriptors', async () => {
    expect(await command.text('get', ...SPEAKER, 'Label')).to.equal('b"Café\\0"');
    expect(await command.text('list'))
      .to.include(`pid ${process.pid} (`)
      .and.include(`uid ${process.getuid()} (${userInfo().username})`);
    const able = await rig.daemon.connect({ unixFds: true });
    able.export('/', defineInterface('a.b', { methods: { Open: { out: 'h' } } }), {
      methods: { Open: () => new UnixFd(openSync('/dev/null')) },
    });
    expect(await command.text('call', able.uniqueName, '/', 'a.b', 'Open')).to.equal('(a descriptor of /dev/null)');
  });

  it('prints a reply that is larger than its heap', async () => {
    const small = commandOn(rig.daemon.address, { NODE_OPTIONS: '--max-old-space-size=24' });
    const call = ['call', ...SPEAKER, 'Bytes', 'u', '15000000'];
    expect([(await small.text(...call)).length, (await small.text('--json', ...call)).length]).to.eql([
      30_000_002, 60_000_024,
    ]);
  });

  it('indents a reply that is larger than its heap', async () => {
    const small = commandOn(rig.daemon.address, { NODE_OPTIONS: '--max-old-space-size=24' });
    const printed = await small.text('--json=pretty', 'call', ...SPEAKER, 'Bytes', 'u', '3000000');
    expect(JSON.parse(printed).data[0]).to.have.length(3_000_000);
  });
});
