import { expect } from 'chai';
import { BehaviorSubject } from 'rxjs';
import { DBusError, defineInterface, MarshalError, parseIntrospection, unwrap, Variant } from '../../lib/index.js';
import { rejection } from '../rigs/outcomes.js';
import { deferred, NAME, PROPERTIES, startServing } from '../rigs/serving.js';

const LAMP = 'a.Lamp';
const Lamp = defineInterface(LAMP, {
  methods: { Work: {} },
  properties: {
    Level: { type: 'u', access: 'readwrite' },
    Label: { type: 's', access: 'readwrite' },
    Image: { type: 's', emits: 'invalidates' },
    Model: { type: 's', emits: 'const' },
    Hours: { type: 'u', emits: false },
    Secret: { type: 's', access: 'write' },
    Signal: { type: 'n', optional: true },
  },
});

describe('exported properties', () => {
  let rig, exported, subjects, logic, heard;
  const properties = (member, signature, ...body) => ['/a', PROPERTIES, member, signature, ...body];
  const changed = (values, invalidated = []) => ['PropertiesChanged', LAMP, values, invalidated];

  beforeEach(async () => {
    rig = await startServing();
    subjects = {
      Level: new BehaviorSubject(1),
      Image: new BehaviorSubject('i'),
      Hours: new BehaviorSubject(0),
      Signal: new BehaviorSubject(undefined),
    };
    logic = { label: 'a', get: () => logic.label, set: (label) => (logic.label = label), work() {} };
    const Label = { get: (context) => logic.get(context), set: (value, call) => logic.set(value, call) };
    const Secret = { set: (secret) => (logic.secret = secret) };
    const implementation = {
      methods: { Work: () => logic.work() },
      properties: { ...subjects, Label, Secret, Model: 'm' },
    };
    exported = rig.server.export('/a', Lamp, implementation, rig.reporting);
    heard = await rig.recordSignals();
  });

  it('are read and written by busctl and gdbus', async () => {
    const { busctl, gdbus } = rig.daemon;
    await busctl('set-property', NAME, '/a', LAMP, 'Level', 'u', '7');
    await busctl('set-property', NAME, '/a', LAMP, 'Secret', 's', 'hush');
    await gdbus('call', '-d', NAME, '-o', '/a', '-m', `${PROPERTIES}.Set`, LAMP, 'Label', '<"b">');
    expect(await busctl('get-property', NAME, '/a', LAMP, 'Level', 'Label')).to.equal('u 7\ns "b"');
    expect(await gdbus('call', '-d', NAME, '-o', '/a', '-m', `${PROPERTIES}.GetAll`, LAMP)).to.equal(
      "({'Level': <uint32 7>, 'Label': <'b'>, 'Image': <'i'>, 'Model': <'m'>, 'Hours': <uint32 0>},)",
    );
    expect([logic.secret, await heard.count(2)]).to.eql(['hush', [changed({ Level: 7 }), changed({ Label: 'b' })]]);
  });

  it('are found under an empty interface name', async () => {
    rig.server.export('/a', defineInterface('a.Other', { properties: { Extra: 'b' } }), {
      properties: { Extra: true },
    });
    await rig.call(...properties('Set', 'ssv', '', 'Label', 'b'));
    expect(unwrap((await rig.call(...properties('Get', 'ss', '', 'Extra'))).body)).to.eql([true]);
    expect(unwrap((await rig.call(...properties('GetAll', 's', ''))).body[0])).to.include({ Label: 'b', Extra: true });
    expect((await rig.call(...properties('GetAll', 's', PROPERTIES))).body).to.eql([{}]);
  });

  it('get the standard errors', async () => {
    for (const [expected, ...call] of [
      ['UnknownInterface', 'GetAll', 's', 'a.Other'],
      ['UnknownInterface', 'Get', 'ss', '__proto__', 'Level'],
      ['UnknownProperty', 'Get', 'ss', LAMP, 'constructor'],
      ['UnknownProperty', 'Get', 'ss', LAMP, 'Signal'],
      ['UnknownProperty', 'Set', 'ssv', LAMP, '__proto__', ''],
      ['AccessDenied', 'Get', 'ss', LAMP, 'Secret'],
      ['PropertyReadOnly', 'Set', 'ssv', LAMP, 'Image', ''],
      ['InvalidArgs', 'Set', 'ssv', LAMP, 'Level', new Variant('i', 1)],
      ['InvalidArgs', 'Get', 's', LAMP],
    ]) {
      expect(await rig.errorNameOf(...properties(...call)), call.join(' ')).to.equal(expected);
    }
    expect([heard.values, rig.errors]).to.eql([[], []]);
  });

  it('give an error when a getter fails, and announce nothing when a setter does', async () => {
    logic.get = () => JSON.parse('{');
    logic.set = async (value, { sender }) => Promise.reject(new DBusError('a.Error.Refused', sender));
    expect([
      await rig.errorNameOf(...properties('Get', 'ss', LAMP, 'Label')),
      await rig.errorNameOf(...properties('GetAll', 's', LAMP)),
    ]).to.eql(['Failed', 'Failed']);
    await rejection(rig.call(...properties('Set', 'ssv', LAMP, 'Label', 'b')), DBusError, rig.client.uniqueName);
    await rig.settle();
    expect([heard.values, rig.errors.map(({ member }) => member)]).to.eql([[], ['Label', 'Label']]);
  });

  it('are left out of GetAll if their getter denies access, at once or later', async () => {
    const denial = new DBusError('org.freedesktop.DBus.Error.AccessDenied');
    for (const get of [
      () => Promise.reject(denial),
      () => {
        throw denial;
      },
    ]) {
      logic.get = get;
      expect(await rig.errorNameOf(...properties('Get', 'ss', LAMP, 'Label'))).to.equal('AccessDenied');
      expect((await rig.call(...properties('GetAll', 's', LAMP))).body[0]).to.have.keys(
        'Level',
        'Image',
        'Model',
        'Hours',
      );
    }
  });

  it('announce the changes of one tick in one signal, each by its mode, before the reply', async () => {
    logic.work = async () => {
      subjects.Level.next(2);
      await null;
      subjects.Level.next(3);
      subjects.Image.next('j');
      subjects.Hours.next(1);
      exported.changed('Label', 'Model', 'Secret');
    };
    await rig.call('/a', LAMP, 'Work');
    expect(heard.values).to.eql([changed({ Level: 3, Label: 'a' }, ['Image'])]);
    subjects.Level.next(3);
    subjects.Hours.next(2);
    await rig.settle();
    expect(heard.values).to.have.length(1);
    expect(() => exported.changed('Lable')).to.throw(MarshalError, 'has no property');
  });

  it('invalidate one that has vanished or cannot be sent, and still announce the others', async () => {
    subjects.Signal.next(-1);
    await heard.count(1);
    subjects.Signal.next(undefined);
    subjects.Level.next('bad');
    exported.changed('Label');
    expect(await heard.count(2)).to.eql([changed({ Signal: -1 }), changed({ Label: 'a' }, ['Signal', 'Level'])]);
    expect(rig.errors.map(({ error }) => error.message.split(':')[0])).to.eql(['property Level']);
  });

  it('keep their order behind an async getter, which holds back only the calls that changed something', async () => {
    const [asked, slow] = [deferred(), deferred()];
    logic.get = () => (asked.resolve(), slow.promise);
    const first = rig.call(...properties('Set', 'ssv', LAMP, 'Label', 'b')).then(() => heard.values.length);
    await asked.promise;
    logic.get = async () => 'newer';
    exported.changed('Label');
    await rig.call('/a', LAMP, 'Work');
    slow.resolve('older');
    expect(await first).to.be.at.least(1);
    expect(await heard.count(2)).to.eql([changed({ Label: 'older' }), changed({ Label: 'newer' })]);
  });

  it('are not stale in a GetAll that waited for a getter', async () => {
    const [asked, slow] = [deferred(), deferred()];
    logic.get = () => (asked.resolve(), slow.promise);
    const all = rig.call(...properties('GetAll', 's', LAMP));
    await asked.promise;
    subjects.Level.next(2);
    slow.resolve('a');
    expect((await all).body[0].Level.value).to.equal(2);
  });

  it('are announced when the connection is closed in the same tick', async () => {
    subjects.Level.next(2);
    await rig.server.close();
    expect([await heard.count(1), subjects.Level.observed]).to.eql([[changed({ Level: 2 })], false]);
  });

  it('are announced when the export is closed in the same tick', async () => {
    subjects.Level.next(2);
    exported.close();
    expect(await heard.count(1)).to.eql([changed({ Level: 2 })]);
  });

  it('do not hang a reply behind a getter that never answers', async () => {
    logic.get = () => new Promise(() => {});
    logic.work = () => exported.changed('Label');
    await rig.call('/a', LAMP, 'Work');
  });

  it('show their modes and access to busctl', async () => {
    const table = await rig.daemon.busctl('introspect', NAME, '/a', LAMP, '--no-legend');
    const rows = table.split('\n').map((row) => row.split(/\s+/).join(' '));
    expect(rows).to.include.members([
      '.Level property u 1 emits-change writable',
      '.Image property s "i" emits-invalidation',
      '.Model property s "m" const',
      '.Hours property u 0 -',
    ]);
  });

  it('are described exactly by introspection, with names, annotations, defaults and escaped text', async () => {
    const annotations = { 'a.Note': '<a href="x">&amp;\n\'é\'</a>' };
    const Rich = defineInterface('a.Rich', {
      emits: 'invalidates',
      annotations,
      methods: { M: { in: [{ name: 'in<put', type: 'a{sv}', annotations }], out: 'us', annotations } },
      signals: { S: { args: [{ name: 'what', type: 's' }], annotations } },
      properties: { Inherits: 's', 'own-mode': { type: 's', emits: true, annotations } },
    });
    const image = new BehaviorSubject('');
    rig.server.export('/rich', Rich, { methods: { M() {} }, properties: { Inherits: image, 'own-mode': '' } });
    const xml = await rig.daemon.gdbus('introspect', '-d', NAME, '-o', '/rich', '--xml');
    expect((await parseIntrospection(xml)).interfaces.at(-1)).to.eql(Rich);
    expect(await rig.daemon.gdbus('introspect', '-d', NAME, '-o', '/rich'))
      .to.include('a{sv} in<put')
      .and.include('S(s what)');
    image.next('changed');
    expect(await heard.count(1)).to.eql([['PropertiesChanged', 'a.Rich', {}, ['Inherits']]]);
  });

  it('are refused at export when their source does not fit', () => {
    const exporting = (spec, P) => () =>
      rig.server.export('/b', defineInterface('a.b', { properties: { P: spec } }), { properties: { P } });
    expect(exporting('u', 'text')).to.throw(MarshalError, 'property P: expected an integer');
    expect(exporting('u', undefined)).to.throw(MarshalError, 'got undefined');
    expect(exporting('u', { set() {} })).to.throw(MarshalError, 'has no get');
    expect(exporting({ type: 'u', access: 'readwrite' }, 1)).to.throw(MarshalError, 'it is writable');
    exporting('a{us}', new Map([[1, 'a Map has get and set, and is a constant']]))();
  });
});
