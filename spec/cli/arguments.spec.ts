import { openSync, symlinkSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { BehaviorSubject } from 'rxjs';
import { jsonText, toJson } from '../../lib/cli/output/text.js';
import { valuesFromWords } from '../../lib/cli/input/word-values.js';
import { DBusError, defineInterface, UnixFd, Variant } from '../../lib/index.js';
import { decodeBody, encodeBody } from '../../lib/wire/index.js';
import { anyPayload } from '../rigs/arbitraries.js';
import { commandOn, MAIN } from '../rigs/command.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, needs, PYTHON } from '../rigs/programs.js';
import { NAME, startServing } from '../rigs/serving.js';

const Speaker = defineInterface('a.Speaker', {
  methods: { Echo: { in: 'su', out: 'su' }, Say: { in: 's', out: 's' }, Bytes: { in: 'u', out: 'ay' } },
  properties: {
    Name: { type: 's', access: 'readwrite' },
    Mode: { type: 'u', access: 'readwrite' },
    Label: { type: 'ay', optional: true },
  },
});
const speaker = [NAME, '/room/speaker', Speaker.name];

describe('the command, for everyday use,', () => {
  let rig, command, Name, Mode, Label;
  beforeEach(async () => {
    rig = await startServing();
    command = commandOn(rig.daemon.address);
    [Name, Mode, Label] = ['old', 0, Buffer.from('Café\0')].map((value) => new BehaviorSubject(value));
    const methods = {
      Echo: (word, count) => [word, count],
      Say: (word) => word,
      Bytes: (size) => Buffer.alloc(size, 200),
    };
    rig.server.export(speaker[1], Speaker, { methods, properties: { Name, Mode, Label } });
  });

  it("takes busctl's spellings", async () => {
    await command.text('--user', '--no-pager', 'set-property', ...speaker, 'Mode', 'u', '0755', '--timeout', '5s');
    const json = '{"name":"Mode","type":"u","data":493}';
    const get = (flag) => command.text(flag, 'get-property', ...speaker, 'Mode');
    expect(await Promise.all(['-j', '--json=short', '--json=pretty', '--json=off'].map(get))).to.eql([
      json,
      json,
      JSON.stringify(JSON.parse(json), null, 2),
      '493',
    ]);
    expect(await command.text('tree', '--list', NAME)).to.equal('/\n/room\n/room/speaker');
    expect(await command.text('introspect', '--xml-interface', ...speaker)).to.include('</node>');
    expect(await command.text('help', 'get-property')).to.include('dbus-rx get DEST');
    expect(await command.text('call', ...speaker, 'Say', 's', '--', '--user')).to.equal('"--user"');
    await rejection(command.text('wait', 'a.Absent', '--timeout=50ms'), Error, 'within 0.05 s');
  });

  it('monitors what one name sends and gets', async () => {
    const monitor = command.start('monitor', NAME);
    await monitor.nextLine();
    await rig.client.emit({ path: '/', interface: 'a.b', member: 'Other' });
    await rig.call(...speaker.slice(1), 'Say', 's', 'hi');
    const lines = [];
    while (!lines.at(-1)?.includes(' return ')) lines.push(await monitor.nextLine());
    expect(lines.join()).to.include(`-> ${NAME} /room/speaker a.Speaker.Say`).and.not.include('Other');
  });

  it('takes plain words by the types that introspection gives, but not a signature without its value', async () => {
    await Promise.all([command.text('set', ...speaker, 'Name', '12'), command.text('set', ...speaker, 'Mode', '010')]);
    expect([Name.value, Mode.value, await command.text('call', ...speaker, 'Echo', 'a b', '3')]).to.eql([
      '12',
      8,
      '"a b"\n3',
    ]);
    await rejection(command.text('call', ...speaker, 'Say', 's'), Error, 'too few arguments');
    await rejection(command.text('call', ...speaker, 'Echo', 'Kitchen', 'x'), Error, 'Echo takes "su"');
    await rejection(command.text('call', ...speaker, 'Echo', 'ss', '3'), Error, 'so put that first');
    await rejection(command.text('call', ...speaker, 'Ecco', 'x'), Error, 'has no method Ecco');
    await rejection(command.text('set', ...speaker, 'Name', 's'), Error, 'too few arguments');
    expect(await command.text('call', ...speaker, 'Say', '{abc}')).to.equal('"{abc}"');
    await rejection(command.text('emit', '/', 'a.b', 'C', 'Kitchen'), Error, 'give a signature');
  });

  it('takes back what --json printed', async () => {
    const saved = await command.text('--json', 'get', ...speaker, 'Name');
    Name.next('new');
    await command.text('set', ...speaker, 'Name', saved);
    const reply = await command.text('--json', 'call', ...speaker, 'Echo', 'su', 'hi', '3');
    expect([Name.value, await command.text('--json', 'call', ...speaker, 'Echo', reply)]).to.eql(['old', reply]);
    await command.text('set', ...speaker, 'Name', await command.text('--json', 'call', ...speaker, 'Say', 'said'));
    expect(Name.value).to.equal('said');
  });

  it('shows text in bytes, the names of processes and users, and descriptors', async () => {
    expect(await command.text('get', ...speaker, 'Label')).to.equal('b"Café\\0"');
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
    const call = ['call', ...speaker, 'Bytes', 'u', '15000000'];
    expect([(await small.text(...call)).length, (await small.text('--json', ...call)).length]).to.eql([
      30_000_002, 60_000_024,
    ]);
  });

  it('names a path that has no object, however the service says so', async () => {
    rig.server.calls('/empty').subscribe((call) => {
      if (call.message.member === 'Introspect') call.reply({ signature: 's', body: ['<node/>'] });
      else call.fail(new DBusError('org.freedesktop.DBus.Error.UnknownMethod', 'no'));
    });
    for (const path of ['/empty', '/none']) {
      const uses = [
        ['introspect'],
        ['generate'],
        ['watch'],
        ['get', 'a.b'],
        ['call', 'a.b', 'C'],
        ['set', 'a.b', 'C', 'u', '1'],
      ];
      await Promise.all(
        uses.map(([name, ...rest]) =>
          rejection(command.text(name, NAME, path, ...rest), Error, `there is no object at ${path};`),
        ),
      );
    }
  });

  it('watches properties as they change and go', async () => {
    const watch = command.start('watch', ...speaker);
    const lines = async (count) => (count === 0 ? [] : [await watch.nextLine(), ...(await lines(count - 1))]);
    expect(await lines(3)).to.eql(['Name: "old"', 'Mode: 0', 'Label: b"Café\\0"']);
    Mode.next(1);
    Label.next(undefined);
    expect(await lines(2)).to.eql(['Mode: 1', 'Label: (absent)']);
    const whole = command.start('--json', 'watch', NAME, speaker[1]);
    expect(JSON.parse(await whole.nextLine())).to.eql({
      interface: Speaker.name,
      name: 'Name',
      type: 's',
      data: 'old',
    });
  });

  it('generates a whole service, with the place of an interface that has one', async () => {
    const Lamp = defineInterface('a.Lamp', { properties: { Kind: 'v' } });
    for (const path of ['/lamps/a', '/lamps/b'])
      rig.server.export(path, Lamp, { properties: { Kind: new Variant('u', 1) } });
    rig.server.export('/lamps/c', defineInterface(Lamp.name, { properties: { Kind: 'v', Hue: 'u' } }), {
      properties: { Kind: 'a', Hue: 1 },
    });
    const module = await command.text('generate', NAME, '--out', '-');
    expect(module).to.include("Kind: 'v',").and.include("Hue: { type: 'u', optional: true },");
    await rejection(command.text('generate', 'missing.txt'), Error, 'is no file, and no name');
    expect(module.match(/const \w+|at: .*/g)).to.have.members([
      'const Speaker',
      `at: { destination: '${NAME}', path: '/room/speaker' },`,
      'const Lamp',
    ]);
    expect(await command.text('generate', ...speaker))
      .to.include('const Speaker')
      .and.not.include('at:');
    await rejection(command.text('generate', 'org.example.Missing.xml'), Error, 'no such file');
  });

  describe('beside busctl', () => {
    needs('busctl');
    const part = (...choices) => fc.constantFrom(...choices);
    const number = fc
      .tuple(
        part('', '', '-', '+'),
        part('', '', '0', '00', '0x', '0X', '0b', '0o'),
        part('0', '1', '10', '19', '755', 'ff', '65536', '1e3', '.5', '2.50'),
      )
      .map((parts) => parts.join(''));
    const word = fc.oneof(
      { weight: 4, arbitrary: number },
      part('y', 'N', 't', 'off', 'TRUE', 'inf', '-Infinity', 'nan', '', ' 1', '1e999'),
    );

    it('reads each word as busctl does, or refuses it', async () => {
      const heard = record(rig.client.signals({ member: 'C' }), ({ body }) => body);
      await rig.settle();
      let compared = 0;
      for (const [code, text] of fc.sample(fc.tuple(part(...'ybnqiuxtdd'), word), 400)) {
        let ours;
        try {
          ours = decodeBody(code, encodeBody(code, valuesFromWords(code, [text])));
        } catch {
          continue;
        }
        const isSent = await rig.daemon.busctl('emit', '--', '/', 'a.b', 'C', code, text).then(
          () => true,
          () => false,
        );
        if (isSent) expect(ours, `${code} "${text}"`).to.eql((await heard.count(++compared)).at(-1));
      }
      expect(compared).to.be.above(100);
    });
  });

  describe('in a terminal', () => {
    needs('python', 'zsh');

    for (const [shell, setUp, ...flags] of [
      ['bash', 'true', '--norc'],
      ['zsh', 'autoload -U compinit; compinit -u -D', '-f'],
    ]) {
      it(`has its names, paths, interfaces and members completed by ${shell}`, async () => {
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
          let line;
          while (!pattern.test((line = await terminal.nextLine())));
          return line;
        };
        await type('source ./set-up', /READY/);
        expect(await type('dbus-rx --sess\tget org.ex\t/r\ta.S\tNa\t', /"old"|dbus-rx: /)).to.include('"old"');
        terminal.child.stdin.write('exit\n');
        await terminal.exited;
      });
    }
  });
});

describe("the command's JSON", () => {
  it('parts no character of a long string', () => {
    const text = `"${'😀'.repeat(40_000)}`;
    expect([...jsonText(text)].join('')).to.equal(JSON.stringify(text));
  });

  it('is the same in pieces as it is whole', () => {
    fc.assert(
      fc.property(
        anyPayload,
        ({ body }) =>
          void expect(JSON.parse([...jsonText(body)].join(''))).to.eql(JSON.parse(JSON.stringify(toJson(body)))),
      ),
    );
  });
});
