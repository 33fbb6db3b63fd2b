import { expect } from 'chai';
import { DBusError, unwrap, Variant } from '../../lib/index.js';
import { record, rejection } from '../rigs/outcomes.js';
import { NAME, startServing } from '../rigs/serving.js';
import { inProcess } from './in-process.js';

const TARGET = [NAME, '/store', 'a.Store'];
const PROPERTY_TYPES = { Strings: 'a{ss}', Options: 'a{sv}', Any: 'v', Text: 's', Count: 'u' };
const XML = `<node><interface name="a.Store">
  <method name="Put"><arg type="a{ss}"/><arg type="a{sv}"/></method>
  ${Object.entries(PROPERTY_TYPES)
    .map(([name, type]) => `<property name="${name}" type="${type}" access="readwrite"/>`)
    .join('')}
</interface></node>`;

/** Dicts of strings whose keys are those of a line that `--json` prints. */
const DICTS = [
  ...['file', 'tty', 's', 'u', '', 'a{ss}', 'a{sv}'].map((type) => ({ name: 'main', type, data: '/dev/tty1' })),
  { name: 'Strings', type: 's', data: 'x' },
  { name: 'Options', type: 's', data: 'x' },
  { interface: 'eth0', name: 'main', type: 's', data: 'x' },
  { name: 'main', signature: 's', data: 'x' },
  { name: 'main', type: 's', kind: 'data' },
  { type: 'file', data: 'x' },
  { type: 'tty', data: 'x' },
];

describe("the command's JSON objects", () => {
  let rig, command, lastBody, isIntrospectable;
  beforeEach(async () => {
    rig = await startServing();
    command = inProcess(rig.daemon.address);
    isIntrospectable = true;
    // This service accepts any call, so the tests see exactly what the command sends.
    rig.server.calls('/store').subscribe((call) => {
      if (call.message.member !== 'Introspect') {
        lastBody = call.message.body;
        call.reply();
      } else if (isIntrospectable) call.reply({ signature: 's', body: [XML] });
      else call.fail(new DBusError('org.freedesktop.DBus.Error.AccessDenied', 'no introspection'));
    });
  });

  /** Sets a property to JSON, and resolves with the signature and the plain value that the service received. */
  async function set(property, json) {
    await command.text('set', ...TARGET, property, JSON.stringify(json));
    return [lastBody[2].signature, unwrap(lastBody[2])];
  }

  for (const property of ['Strings', 'Options', 'Any']) {
    const type = PROPERTY_TYPES[property];
    it(`are set as dicts in a property of type ${type}, whatever their keys are`, async () => {
      for (const dict of DICTS) expect(await set(property, dict)).to.eql([type, dict]);
    });
  }

  it('are set as dicts if their values are arrays or objects', async () => {
    for (const dict of [
      { type: 'x', data: ['word'] },
      { signature: 'u', body: ['word'] },
      { signature: 'a{sv}', body: { a: 'b' } },
      { name: 'main', type: 'a{ss}', data: { a: 'b' } },
      { name: 'main', type: 'a{sv}', data: { a: 'b' }, comment: 'kept' },
    ]) {
      expect(await set('Options', dict)).to.eql(['a{sv}', dict]);
    }
  });

  it('are sent as dicts by call and emit, and inside variants', async () => {
    const signals = record(rig.client.signals({ member: 'Stored' }), ({ body }) => unwrap(body));
    await rig.settle();
    for (const [index, dict] of DICTS.entries()) {
      const args = [dict, { inner: dict }];
      await command.text('call', ...TARGET, 'Put', JSON.stringify(args));
      expect(unwrap(lastBody)).to.eql(args);
      await command.text('emit', '/', 'a.Store', 'Stored', '--signature', 'a{ss}a{sv}', JSON.stringify(args));
      expect((await signals.count(index + 1))[index]).to.eql(args);
      expect(await set('Options', args[1])).to.eql(['a{sv}', args[1]]);
    }
  });

  it('are variants inside a variant if they have only a type and data, and the type is a single type', async () => {
    await set('Options', { inner: { type: 'u', data: 5 } });
    expect(lastBody[2].value).to.eql({ inner: new Variant('u', 5) });
    await rejection(set('Options', { inner: { type: 'u', data: 'five' } }), Error, 'expected an integer');
  });

  it('are printed lines if the property could have printed them, or if they are not values of the property', async () => {
    const options = { a: { type: 'u', data: 1 } };
    for (const [property, line, sent] of [
      ['Strings', { name: 'Strings', type: 'a{ss}', data: { a: 'b' } }, ['a{ss}', { a: 'b' }]],
      ['Options', { name: 'Options', type: 'a{sv}', data: options }, ['a{sv}', { a: 1 }]],
      ['Options', { name: 'Other', type: 'a{sv}', data: options }, ['a{sv}', { a: 1 }]],
      ['Options', { interface: 'a.Store', name: 'Options', type: 'a{sv}', data: options }, ['a{sv}', { a: 1 }]],
      ['Options', { type: 'a{sv}', data: [{ a: 'b' }] }, ['a{sv}', { a: 'b' }]],
      ['Options', { type: 'signal', serial: 2, signature: 'a{sv}', body: [options] }, ['a{sv}', { a: 1 }]],
      ['Options', { name: 'Options', type: 'a{ss}', data: { a: 'b' } }, ['a{ss}', { a: 'b' }]],
      ['Any', { name: 'Any', type: 'v', data: { type: 's', data: 'x' } }, ['v', 'x']],
      ['Any', { name: 'Any', type: 's', data: 'x' }, ['s', 'x']],
      ['Count', { name: 'Count', type: 'i', data: 5 }, ['i', 5]],
    ]) {
      expect(await set(property, line), JSON.stringify(line)).to.eql(sent);
    }
    await rejection(set('Count', { name: 'Count', type: 'u', data: -1 }), Error, 'got -1');
  });

  it('are text for a string property, unless they are printed lines', async () => {
    const dict = { name: 'main', type: 'tty', data: 'x' };
    expect(await set('Text', dict)).to.eql(['s', JSON.stringify(dict)]);
    await rejection(set('Text', { name: 'Text', type: 's', data: 5 }), Error, 'expected a string');
  });

  it("need no introspection if they are a property's printed line", async () => {
    isIntrospectable = false;
    expect(await set('Count', { name: 'Count', type: 'u', data: 5 })).to.eql(['u', 5]);
    await rejection(set('Strings', { name: 'main', type: 'tty', data: 'x' }), Error, 'no introspection');
  });
});
