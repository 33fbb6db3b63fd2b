import { expect } from 'chai';
import fc from 'fast-check';
import { valuesFromWords } from '../../lib/cli/input/word-values.js';
import { decodeBody, encodeBody } from '../../lib/wire/index.js';
import { commandOn } from '../rigs/command.js';
import { record, rejection } from '../rigs/outcomes.js';
import { NAME } from '../rigs/serving.js';
import { inProcess } from './in-process.js';
import { serveSpeaker, SPEAKER } from './services.js';

describe("the command's arguments", () => {
  let rig, command;
  beforeEach(async () => {
    rig = await serveSpeaker();
    command = inProcess(rig.daemon.address);
  });

  it("may have busctl's spellings", async () => {
    await commandOn(rig.daemon.address).text(
      '--user',
      '--no-pager',
      'set-property',
      ...SPEAKER,
      'Mode',
      'u',
      '0755',
      '--timeout',
      '5s',
    );
    const json = '{"name":"Mode","type":"u","data":493}';
    const get = (flag) => command.text(flag, 'get-property', ...SPEAKER, 'Mode');
    expect(await Promise.all(['-j', '--json=short', '--json=pretty', '--json=off'].map(get))).to.eql([
      json,
      json,
      JSON.stringify(JSON.parse(json), null, 2),
      '493',
    ]);
    expect(await command.text('tree', '--list', NAME)).to.equal('/\n/room\n/room/speaker');
    expect(await command.text('introspect', '--xml-interface', ...SPEAKER)).to.include('</node>');
    expect(await command.text('help', 'get-property')).to.include('dbus-rx get DEST');
    expect(await command.text('call', ...SPEAKER, 'Say', 's', '--', '--user')).to.equal('"--user"');
  });

  it('may be plain words of the introspected types, but not a signature without its value', async () => {
    await Promise.all([command.text('set', ...SPEAKER, 'Name', '12'), command.text('set', ...SPEAKER, 'Mode', '010')]);
    expect([rig.Name.value, rig.Mode.value, await command.text('call', ...SPEAKER, 'Echo', 'a b', '3')]).to.eql([
      '12',
      8,
      '"a b"\n3',
    ]);
    await rejection(command.text('call', ...SPEAKER, 'Say', 's'), Error, 'too few arguments');
    await rejection(command.text('call', ...SPEAKER, 'Echo', 'Kitchen', 'x'), Error, 'Echo takes "su"');
    await rejection(command.text('call', ...SPEAKER, 'Echo', 'ss', '3'), Error, 'so put that first');
    await rejection(command.text('call', ...SPEAKER, 'Ecco', 'x'), Error, 'has no method Ecco');
    await rejection(command.text('set', ...SPEAKER, 'Name', 's'), Error, 'too few arguments');
    expect(await command.text('call', ...SPEAKER, 'Say', '{abc}')).to.equal('"{abc}"');
    await rejection(command.text('emit', '/', 'a.b', 'C', 'Kitchen'), Error, 'give a signature');
  });

  it('may be what --json printed', async () => {
    const saved = await command.text('--json', 'get', ...SPEAKER, 'Name');
    rig.Name.next('new');
    await command.text('set', ...SPEAKER, 'Name', saved);
    const reply = await command.text('--json', 'call', ...SPEAKER, 'Echo', 'su', 'hi', '3');
    expect([rig.Name.value, await command.text('--json', 'call', ...SPEAKER, 'Echo', reply)]).to.eql(['old', reply]);
    await command.text('set', ...SPEAKER, 'Name', await command.text('--json', 'call', ...SPEAKER, 'Say', 'said'));
    expect(rig.Name.value).to.equal('said');
  });

  it('make the same containers and variants as in busctl', async () => {
    const received = record(rig.client.signals({ member: 'C' }), ({ body }) => body);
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
    const [theirs, ours] = await received.count(2);
    expect(ours).to.eql(theirs);
  });

  it('make the same number or boolean as in busctl, or are refused', async () => {
    const oneOf = (...choices) => fc.constantFrom(...choices);
    const number = fc
      .tuple(
        oneOf('', '', '-', '+'),
        oneOf('', '', '0', '00', '0x', '0X', '0b', '0o'),
        oneOf('0', '1', '10', '19', '755', 'ff', '65536', '1e3', '.5', '2.50'),
      )
      .map((parts) => parts.join(''));
    const word = fc.oneof(
      { weight: 4, arbitrary: number },
      oneOf('y', 'N', 't', 'off', 'TRUE', 'inf', '-Infinity', 'nan', '', ' 1', '1e999'),
    );

    const accepted = fc.sample(fc.tuple(oneOf(...'ybnqiuxtdd'), word), 400).flatMap(([code, text]) => {
      try {
        return { code, text, value: decodeBody(code, encodeBody(code, valuesFromWords(code, [text])))[0] };
      } catch {
        return [];
      }
    });
    const received = record(rig.client.signals({ member: 'C' }), ({ body }) => body);
    await rig.settle();

    let compared = 0;
    for (const { code, text, value } of accepted) {
      const isSent = await rig.daemon.busctl('emit', '--', '/', 'a.b', 'C', code, text).then(
        () => true,
        () => false,
      );
      if (!isSent) continue;
      compared++;
      expect([value], `${code} "${text}"`).to.eql((await received.count(compared)).at(-1));
    }
    expect(compared).to.be.above(100);
  });
});
