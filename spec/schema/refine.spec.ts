import { expect } from 'chai';
import { defineInterface, MarshalError, refine, types } from '../../lib/index.js';
import { NAME, startServing } from '../rigs/serving.js';

const at = { destination: NAME, path: '/a' };
const State = types.enum('u', { on: 1 });
const Base = defineInterface('a.Base', {
  methods: { Set: { in: [{ name: 'state', type: 'u' }], out: 'us', overloads: [{ in: 's', out: 's' }] } },
  properties: { State: { type: 'u', emits: 'const' }, Level: 'n' },
});
const Better = refine(Base, {
  at,
  methods: { Set: { in: [State], out: types.named({ state: State, path: 's' }) } },
  properties: { State, Level: { optional: true } },
});

describe('a definition', () => {
  let client;
  beforeEach(async () => {
    const rig = await startServing();
    const Set = (state, { path }) => (typeof state === 'string' ? state : [state, path]);
    rig.server.export('/:name', Base, { methods: { Set }, properties: { State: 1, Level: 2 } });
    client = rig.client;
  });

  it('keeps whatever a refinement does not mention', async () => {
    const better = client.proxy(Better);
    expect([await better.Set('on'), await better.Set('text'), await better.$getAll()]).to.eql([
      { state: 'on', path: '/a' },
      'text',
      { State: 'on', Level: 2 },
    ]);
    const { methods, properties } = Better;
    expect([
      methods.Set.in[0].name,
      properties.State.emits,
      properties.Level.optional,
      Base.properties.Level.optional,
    ]).to.eql(['state', 'const', true, false]);
  });

  it("has a default destination and path, and a proxy's target can override either", async () => {
    expect((await client.proxy(Better, { path: '/b', destination: undefined }).Set(1)).path).to.equal('/b');
    expect(client.proxy(Better, { destination: 'a.Other' })).to.include({ $destination: 'a.Other', $path: '/a' });
    expect(refine(Better, { at: { path: '/c' } }).at).to.eql({ ...at, path: '/c' });
    expect(() => client.proxy(Base)).to.throw(MarshalError, 'destination');
    expect(() => defineInterface('a.b', { at: { path: 'a' } })).to.throw(MarshalError, 'a.b at path');
  });

  it('still works after it is spread into another definition, copied, or refined again', async () => {
    const More = defineInterface('a.Base', { ...Better, methods: { ...Better.methods, Stop: {} } });
    for (const each of [More, { ...Better }, refine(Better, { methods: { Set: { in: 'u' } } })]) {
      expect(await client.proxy(each).Set(1)).to.eql({ state: 'on', path: '/a' });
    }
    expect(defineInterface('a.More', { ...More })).to.eql({ ...More, name: 'a.More' });
  });

  it('cannot be refined to another signature, or in a member that it lacks', () => {
    for (const [refinement, message] of [
      [{ properties: { State: 's' } }, 'State: the signature must stay "u", got "s"'],
      [{ methods: { Set: { out: 'u' } } }, 'Set out: the signature must stay "us"'],
      [{ properties: { Levl: {} } }, 'unknown key "Levl"'],
      [{ methods: { Set: { ot: 'u' } } }, 'unknown key "ot"'],
    ]) {
      expect(() => refine(Base, refinement)).to.throw(MarshalError, message);
    }
  });
});
