import { expect } from 'chai';
import { Subject } from 'rxjs';
import { DBusError, defineInterface, MarshalError, ProtocolError, types, Variant } from '../../lib/index.js';
import { record, rejection } from '../rigs/outcomes.js';
import { NAME, startServing } from '../rigs/serving.js';

const State = types.enum('u', { charging: 1, full: 4, charged: 4 });
const Mode = types.flags('u', { read: 1, write: 2, both: 3 });
const Menu = types.struct({ id: 'i', items: types.array(types.variant(types.lazy('(iav)', () => Menu))) });
const Settings = types.pairs({ Nice: 'i', State });
const target = { destination: NAME, path: '/a' };

describe('a value with a type mapping', () => {
  let rig;
  beforeEach(async () => (rig = await startServing()));

  /** Serves `value` as `type`. Returns what busctl prints for it, and what a proxy reads. */
  async function serveAndRead(type, value) {
    const Thing = defineInterface('a.Thing', { methods: { Give: { out: [type] } }, properties: { Value: type } });
    const exported = rig.server.export('/a', Thing, {
      methods: { Give: () => value },
      properties: { Value: { get: () => value } },
    });
    const thing = rig.client.proxy(Thing, target);
    const read = await thing.Give();
    expect(await thing.$properties.Value.get()).to.eql(read);
    const printed = await rig.daemon.busctl('call', NAME, '/a', Thing.name, 'Give');
    exported.close();
    return [printed, read];
  }

  for (const [type, value, printed, read = value] of [
    [State, 'charged', 'u 4', 'full'],
    [State, 9, 'u 9'],
    [types.enum('t', { none: 0, big: 2n ** 63n }), 'none', 't 0'],
    [types.enum('s', { on: 'Playing' }), 'on', 's "Playing"'],
    [Mode, ['read', 'write'], 'u 3', new Set(['read', 'write', 'both'])],
    [Mode, new Set(['write', 8, 2 ** 31]), 'u 2147483658'],
    [types.flags('i', { a: 1 }), new Set(['a', -(2 ** 31)]), 'i -2147483647'],
    [types.flags('t', { a: 1 }), new Set([2n ** 63n]), 't 9223372036854775808'],
    [types.byteString, 'é', 'ay 3 195 169 0'],
    [types.variant(State), 'full', 'v u 4'],
    [Menu, { id: 1, items: [{ id: 2, items: [] }] }, '(iav) 1 1 (iav) 2 0'],
    [
      Settings,
      { Nice: 1, State: undefined, Other: 'a' },
      'a(sv) 2 "Nice" i 1 "Other" s "a"',
      { Nice: 1, Other: new Variant('s', 'a') },
    ],
  ]) {
    it(`reaches busctl as ${printed}`, async () => expect(await serveAndRead(type, value)).to.eql([printed, read]));
  }

  it('is one object for named arguments, results and signals', async () => {
    const User = types.named({ uid: 'u', state: State });
    const Users = defineInterface('a.Users', { methods: { Next: { in: User, out: User } }, signals: { Came: User } });
    const [Came, users] = [new Subject(), rig.client.proxy(Users, target)];
    const Next = ({ uid, state }) => ({ uid: uid + 1, state });
    const exported = rig.server.export('/a', Users, { methods: { Next }, signals: { Came } });
    const user = { uid: 1, state: 'full' };
    expect(await rig.daemon.busctl('call', NAME, '/a', Users.name, 'Next', 'uu', '1', '4')).to.equal('uu 2 4');
    const received = record(users.$signals.Came);
    expect(await users.Next(user)).to.eql({ uid: 2, state: 'full' });
    Came.next(user);
    await exported.emit('Came', user);
    expect(await received.count(2)).to.eql([user, user]);
    expect((await rig.client.introspect(target)).interfaces.at(-1).signals.Came.args[1].name).to.equal('state');
    await rejection(users.Next(1, 4), MarshalError, 'an object with uid, state');
  });

  it('is refused with a reason if it does not fit the mapping', async () => {
    const loop = { id: 1, items: [] };
    loop.items.push(loop);
    const send = (type, value) =>
      rig.client.proxy(defineInterface('a.b', { methods: { M: { in: [type] } } }), target).M(value);
    for (const [type, value, message] of [
      [State, 'ful', 'one of "charging", "full"'],
      [Mode, ['reed'], 'one of "read"'],
      [Mode, 'read', 'a Set or an array'],
      [Mode, [2 ** 32], 'argument 0'],
      [types.byteString, 'a\0', 'without NUL'],
      [Menu, loop, 'nests more than'],
      [types.lazy('u', () => 's'), 'a', 'expected the signature "u"'],
    ]) {
      await rejection(send(type, value), MarshalError, message);
    }
    rig.server.export('/a', defineInterface('a.b', { methods: { M: { in: [types.variant('u')] } } }), {
      methods: { M() {} },
    });
    await rejection(send('v', 'text'), DBusError, 'has the type "u"');
    expect(() => types.byteString.decode(Buffer.of(255, 0))).to.throw(ProtocolError, 'not UTF-8');
    expect(() => types.enum('y', { a: 256 })).to.throw(MarshalError, '"a"');
    expect(() => types.flags('u', { none: 0 })).to.throw(MarshalError, 'no bit');
  });

  it('is sent without its undefined entries, and with an empty array in a variant as "as"', async () => {
    expect((await serveAndRead('a{sv}', { a: undefined, b: { c: undefined }, d: [] }))[0]).to.equal(
      'a{sv} 2 "b" a{sv} 0 "d" as 0',
    );
    const map = new Map([
      [1, undefined],
      [2, { x: 3 }],
    ]);
    expect((await serveAndRead(types.dict('u', types.struct({ x: 'i' })), map))[0]).to.equal('a{u(i)} 1 2 3');
  });
});
