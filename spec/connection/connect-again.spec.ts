import { connect as dial } from 'node:net';
import { expect } from 'chai';
import { ConnectionClosedError, MarshalError } from '../../lib/index.js';
import { afterTest } from '../rigs/cleanup.js';
import { connectTo, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';

describe('connectAgain', () => {
  let daemon;
  beforeEach(async () => (daemon = await startDaemon()));
  async function connectAgain(bus) {
    const second = await bus.connectAgain();
    afterTest(() => second.close());
    return second;
  }

  it('opens an unshared connection to the same bus, which outlives the first', async () => {
    const bus = await daemon.connect({ shared: true });
    const [second, id] = [await connectAgain(bus), await bus.daemon.GetId()];
    expect(second.uniqueName).to.not.equal(bus.uniqueName);
    await bus.close();
    expect(await second.daemon.GetId()).to.equal(id);
  });

  it('reconnects if the first connection does, and works after the bus has restarted', async () => {
    const bus = await daemon.connect({ reconnect: true });
    const second = await connectAgain(bus);
    const states = [bus, second].map(({ state }) => record(state));
    await daemon.kill();
    await daemon.restart();
    await Promise.all(states.map((each) => each.count(3)));
    expect(await (await connectAgain(bus)).daemon.GetId()).to.equal(await second.daemon.GetId());
  });

  it('rejects for a stream, an abort, an unknown option and a closed bus', async () => {
    const [bus, overStream] = await Promise.all([daemon.connect(), connectTo(dial(daemon.socket))]);
    await rejection(overStream.connectAgain(), MarshalError, 'needs an address');
    await rejection(bus.connectAgain({ signal: AbortSignal.abort(new Error('enough')) }), Error, 'enough');
    await rejection(bus.connectAgain({ shared: true }), MarshalError, 'shared');
    await bus.close();
    await rejection(bus.connectAgain(), ConnectionClosedError);
  });
});
