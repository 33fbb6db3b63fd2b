import { expect } from 'chai';
import { defineInterface, types } from '../../lib/index.js';
import { needs } from '../rigs/programs.js';
import { NAME, startServing } from '../rigs/serving.js';

const target = { destination: NAME, path: '/a' };

describe('a value of ours, as busctl reads and writes it,', () => {
  needs('busctl');
  let rig;
  beforeEach(async () => (rig = await startServing()));

  /** Serves `value` as `type`. Gives what busctl prints, and what a proxy reads. */
  async function served(type, value) {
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

  it('has no undefined entries, and an empty array in a variant is one of strings', async () => {
    expect((await served('a{sv}', { a: undefined, b: { c: undefined }, d: [] }))[0]).to.equal(
      'a{sv} 2 "b" a{sv} 0 "d" as 0',
    );
    const map = new Map([
      [1, undefined],
      [2, { x: 3 }],
    ]);
    expect((await served(types.dict('u', types.struct({ x: 'i' })), map))[0]).to.equal('a{u(i)} 1 2 3');
  });
});
