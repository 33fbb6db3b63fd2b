import { expect } from 'chai';
import { Device } from '../../lib/clients/upower/index.js';
import { DBusError, defineInterface, MarshalError, refine } from '../../lib/index.js';
import { startDaemon } from '../rigs/daemon.js';
import { rejection } from '../rigs/outcomes.js';

const Lamp = defineInterface('a.Lamp', { methods: { On: {}, Dim: { in: 'd', out: 'd', optional: true } } });

describe('an optional method', () => {
  let bus, client;
  beforeEach(async () => {
    const daemon = await startDaemon();
    [bus, client] = [await daemon.connect(), await daemon.connect()];
  });
  const at = (path) => ({ destination: bus.uniqueName, path });
  const methodsAt = async (path, { name }) =>
    Object.keys((await client.introspect(at(path))).interfaces.find((each) => each.name === name).methods);

  it('is served and introspected only if the export has a handler for it', async () => {
    bus.export('/old', Lamp, { methods: { On() {} } });
    bus.export('/new', Lamp, { methods: { On() {}, Dim: (level) => level } });
    expect([await methodsAt('/old', Lamp), await methodsAt('/new', Lamp)]).to.eql([['On'], ['On', 'Dim']]);
    expect(await client.proxy(Lamp, at('/new')).Dim(0.5)).to.equal(0.5);
    expect((await rejection(client.proxy(Lamp, at('/old')).Dim(0.5), DBusError)).errorName).to.match(/UnknownMethod$/);
  });

  it('stays optional through refine and a spread, and still needs a handler to be a function', () => {
    const refined = refine(Lamp, { methods: { Dim: { in: [{ name: 'level', type: 'd' }] } } });
    for (const { methods } of [refined, defineInterface('a.Copy', { methods: { ...Lamp.methods } })])
      expect([methods.Dim.optional, 'optional' in methods.On]).to.eql([true, false]);
    expect(() => bus.export('/', Lamp, { methods: { On() {}, Dim: 1 } })).to.throw(MarshalError, 'Dim');
    expect(() => bus.export('/', Lamp, { methods: {} })).to.throw(MarshalError, 'On');
    expect(() => defineInterface('a.Bad', { methods: { A: { optional: 1 } } })).to.throw(MarshalError, 'optional');
  });

  it("lets a mock that was written for an earlier release export a client's definition", async () => {
    const properties = Object.fromEntries(Object.keys(Device.properties).map((name) => [name, { get() {} }]));
    bus.export('/', Device, { methods: { Refresh() {}, GetHistory: () => [], GetStatistics: () => [] }, properties });
    expect(await methodsAt('/', Device)).to.eql(['Refresh', 'GetHistory', 'GetStatistics']);
  });
});
