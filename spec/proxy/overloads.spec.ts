import { expect } from 'chai';
import { Subject } from 'rxjs';
import { DBusError, defineInterface, MarshalError, parseIntrospection, ProtocolError, types } from '../../lib/index.js';
import { commandOn } from '../rigs/command.js';
import { roundTrip } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { startScripted } from '../rigs/scripted-service.js';
import { NAME, startServing } from '../rigs/serving.js';

const Point = types.struct({ x: 'i', y: 'i' });
const Editor = defineInterface('a.Editor', {
  methods: {
    open: {
      in: 's',
      out: 's',
      overloads: [
        { in: 'si', out: 'su' },
        { in: 'i', out: 's' },
        { in: 'u', out: 's' },
        { in: [Point], out: 's' },
        { out: 's' },
      ],
    },
  },
  signals: { closed: { args: 'i', overloads: ['s', { args: 'ss' }, ''] } },
});
const target = { destination: NAME, path: '/a' };

describe('an overloaded member', () => {
  let rig, exported, editor, closed;
  beforeEach(async () => {
    rig = await startServing();
    closed = new Subject();
    const open = (...args) => {
      const { signature } = args.at(-1).message;
      return signature === 'si' ? [signature, args[1]] : signature;
    };
    exported = rig.server.export('/a', Editor, { methods: { open }, signals: { closed } }, rig.reporting);
    editor = rig.client.proxy(Editor, target);
  });

  it('is served in every overload to busctl, and described in every overload to gdbus', async () => {
    const call = (...args) => rig.daemon.busctl('call', NAME, '/a', Editor.name, 'open', ...args);
    expect([await call('s', 'a'), await call('si', 'a', '3'), await call('u', '1'), await call()]).to.eql([
      's "s"',
      'su "si" 3',
      's "u"',
      's ""',
    ]);
    await rejection(rig.call('/a', Editor.name, 'open', 'b', true), DBusError, 'open takes "s" or "si" or');
    const text = await rig.daemon.gdbus('introspect', '-d', NAME, '-o', '/a');
    expect([text.match(/ open\(/g).length, text.match(/ closed\(/g).length]).to.eql([6, 4]);
  });

  it('is called by the command in the overload that its JSON fits without conversion, if there is one', async () => {
    const Finder = defineInterface('a.Finder', {
      methods: {
        find: {
          in: 'x',
          out: 's',
          overloads: [
            { in: 's', out: 's' },
            { in: 'xb', out: 's' },
          ],
        },
      },
    });
    rig.server.export('/b', Finder, { methods: { find: (...args) => args.at(-1).message.signature } });
    const call = (json) => commandOn(rig.daemon.address).text('call', NAME, '/b', Finder.name, 'find', json);
    expect(await Promise.all(['[12]', '["12"]', '["a"]', '["12",true]'].map(call))).to.eql([
      '"x"',
      '"s"',
      '"s"',
      '"xb"',
    ]);
    await rejection(call('["a",true]'), Error, 'fit no form');
  });

  it('is called in the first overload that the arguments fit, or in the one that is named', async () => {
    const calls = [['a'], ['a', 3], [1], [2 ** 31], [{ x: 1, y: 2 }], []].map((args) => editor.open(...args));
    expect(await Promise.all(calls)).to.eql(['s', ['si', 3], 'i', 'u', '(ii)', '']);
    expect(await editor.$with({ timeout: 5000 }).open.forms[3](1)).to.equal('u');
    await rejection(
      editor.open(true),
      MarshalError,
      /fit no form of open: as "s", argument 0: expected a string.*as "si"/,
    );
  });

  it('is the same through introspection and an untyped proxy', async () => {
    const object = await rig.client.object(target);
    const untyped = object.interface(Editor.name);
    const { methods } = object.interfaces.at(-1);
    expect([Object.keys(methods), methods.open.in.length, methods.open.overloads.length, object.skipped]).to.eql([
      ['open'],
      1,
      5,
      undefined,
    ]);
    expect([await untyped.open('a', 3), await untyped.open([1, 2])]).to.eql([['si', 3], '(ii)']);
    expect(await untyped.$signals.closed.forms[1].after(() => exported.emit('closed', 'a'))).to.equal('a');
  });

  it('reaches the stream of the overload that fits, when emitted by hand or from an Observable', async () => {
    const logs = [editor.$signals.closed, ...editor.$signals.closed.forms].map((stream) => record(stream));
    await roundTrip(rig.client);
    for (const args of [[1], ['a'], ['a', 'b'], []]) await exported.emit('closed', ...args);
    for (const value of [2, 'c', ['c', 'd'], undefined, true]) closed.next(value);
    await rejection(exported.emit('closed', true), MarshalError, 'fit no form of closed');
    await rig.settle();
    expect(logs.map(({ values }) => values)).to.eql([
      [1, 2],
      [1, 2],
      ['a', 'c'],
      [
        ['a', 'b'],
        ['c', 'd'],
      ],
      [undefined, undefined],
    ]);
    expect(rig.errors).to.have.length(1);
  });

  describe('of which a definition has one overload', () => {
    const streamOf = (signature, bus = rig.client) =>
      record(bus.proxy(defineInterface(Editor.name, { signals: { closed: signature } }), target).$signals.closed);

    it('skips the others, and errors if the service has no such overload', async () => {
      const [right, wrong] = [streamOf('s'), streamOf('b')];
      await roundTrip(rig.client);
      await exported.emit('closed', 1);
      expect(await wrong.ended()).to.be.instanceOf(ProtocolError);
      for (const value of [2, 'a', 3, 'b']) await exported.emit('closed', value);
      expect(await right.count(2)).to.eql(['a', 'b']);
    });

    it('survives a service that leaves before it can say which overloads it has', async () => {
      await rig.server.releaseName(NAME);
      const log = streamOf('s');
      const emit = ({ bus }, signature, value) =>
        bus.emit({ path: '/a', interface: Editor.name, member: 'closed', signature, body: [value] });
      const first = await startScripted(rig.daemon, NAME);
      await roundTrip(rig.client);
      await emit(first, 'i', 1);
      await first.next();
      await first.bus.close();
      await emit(await startScripted(rig.daemon, NAME), 's', 'a');
      expect(await log.count(1)).to.eql(['a']);
    });
  });

  it('is shown and called by the command', async () => {
    const command = commandOn(rig.daemon.address);
    const call = async (json) => (await command.json('call', NAME, '/a', Editor.name, 'open', json))[0].data[0];
    expect([await call('["a"]'), await call('["a", 3]'), await call('[[1, 2]]'), await call('[]')]).to.eql([
      's',
      'si',
      '(ii)',
      '',
    ]);
    await rejection(call('[true]'), Error, 'fit no form of open');
    expect((await command.text('introspect', NAME, '/a', Editor.name)).match(/open\(|closed\(/g)).to.have.length(10);
  });
});

describe('the overloads of a member', () => {
  it('must differ in their arguments, and cannot nest', () => {
    const method = (spec) => () => defineInterface('a.b', { methods: { M: spec } });
    expect(method({ in: 's', overloads: [{ in: 's', out: 's' }] })).to.throw(
      MarshalError,
      'two forms have the same arguments',
    );
    expect(method({ overloads: [{ in: 's', overloads: [] }] })).to.throw(MarshalError, 'M overload 0: unknown key');
    expect(method({ overloads: { in: 's' } })).to.throw(MarshalError, 'expected an array');
    expect(() => defineInterface('a.b', { signals: { S: { args: 's', overloads: ['s'] } } })).to.throw(
      MarshalError,
      'two forms',
    );
  });

  it('are read from XML beside one that is not valid', async () => {
    const method = (type) => `<method name="M"><arg type="${type}"/></method>`;
    const { interfaces, skipped } = await parseIntrospection(
      `<node><interface name="a.b">${['{', 's', 'i', 's'].map(method).join('')}</interface></node>`,
    );
    const expected = defineInterface('a.b', { methods: { M: { in: 's', overloads: [{ in: 'i' }] } } });
    expect([interfaces[0], skipped.length]).to.eql([expected, 2]);
  });
});
