import { expect } from 'chai';
import { connectivity, Device, devices, NetworkManager } from '../../lib/clients/networkmanager/index.js';
import { ConnectionClosedError, defineInterface } from '../../lib/index.js';
import { connectTo, startDaemon } from '../rigs/daemon.js';
import { record, recordWarnings } from '../rigs/outcomes.js';

const { destination, path } = NetworkManager.at;
const Manager = defineInterface(NetworkManager.name, { properties: { Connectivity: 'u' } });
const Link = defineInterface(Device.name, { properties: { Interface: 's', Real: 'b' } });

describe('NetworkManager', () => {
  let daemon;
  // Without the address's guid, which a restart changes.
  const connect = (options?) => connectTo(`unix:path=${daemon.socket}`, options);
  beforeEach(async () => {
    daemon = await startDaemon();
    recordWarnings(); // These devices lack most properties.
  });

  async function fake(Connectivity, Interface) {
    const service = await connect();
    service.exportManager('/org/freedesktop');
    service.export(path, Manager, { properties: { Connectivity } });
    service.export(`${path}/Devices/1`, Link, { properties: { Interface, Real: true } });
    await service.requestName(destination);
  }

  it('goes on after a reconnection with no empty list between, and errors without one', async () => {
    await fake(2, 'before');
    const bus = await connect({ reconnect: true });
    const [reach, lists] = [
      record(connectivity(bus)),
      record(devices(bus), (list) => list?.map((each) => each.Interface)),
    ];
    const lost = record(devices(await connect()));
    await Promise.all([reach, lists, lost].map((log) => log.count(1)));
    await daemon.kill();
    expect(await lost.ended()).to.be.instanceOf(ConnectionClosedError);
    await daemon.restart();
    await fake(99, 'after');
    expect(await reach.count(3)).to.eql(['portal', undefined, 99]);
    expect(await lists.count(3)).to.eql([['before'], undefined, ['after']]);
    expect(lost.values).not.to.deep.include([]);
  });
});
