import { expect } from 'chai';
import { filter, map } from 'rxjs';
import { refCounted } from '../../lib/clients/shared/ref-counted.js';
import { roundTrip, startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';

describe('refCounted', () => {
  let daemon;
  beforeEach(async () => (daemon = await startDaemon()));

  it('counts over shared handles, in order, and asks each owner anew', async () => {
    const handles = [await daemon.connect({ shared: true }), await daemon.connect({ shared: true })];
    const [service, log] = [await daemon.connect(), []];
    const step = (name) => () => roundTrip(service).then(() => log.push(name));
    const startStop = { key: 'k', start: step('start'), stop: step('stop') };
    const hold = (bus) =>
      record(
        bus
          .followService('a.b', (owner) => refCounted(bus, owner, startStop).pipe(map(() => owner)))
          .pipe(filter(Boolean)),
      );
    await service.requestName('a.b');
    const held = handles.map(hold);
    await Promise.all(held.map((each) => each.count(1)));
    held.forEach((each) => each.stop());
    const again = hold(handles[0]);
    await again.count(1);
    expect(log).to.eql(['start', 'stop', 'start']);
    await (await daemon.connect()).requestName('a.b', { queue: true });
    await service.releaseName('a.b');
    await again.count(2);
    expect(log.filter((name) => name === 'start')).to.have.length(3);
    expect(handles[0].identity).to.equal(handles[1].identity).and.not.equal(service.identity);
  });

  it('finishes the start that a closing handle called for another, and the stop of one that has just left', async () => {
    const share = () => daemon.connect({ shared: true });
    const [a, b, log] = [await share(), await share(), []];
    await share();
    const hold = (bus) => {
      const step = (name) => () => roundTrip(bus).then(() => log.push(name));
      return record(refCounted(bus, ':1.1', { key: 'k', start: step('start'), stop: step('stop') }));
    };
    const [ofA, ofB] = [hold(a), hold(b)];
    await Promise.all([a.close(), ofB.count(1)]);
    expect([log, ofA.values]).to.eql([['start'], []]);
    ofB.stop();
    await b.close();
    expect(log).to.eql(['start', 'stop']);
  });

  it('errors each subscriber of a failed start, does not stop it, and starts again for the next', async () => {
    const bus = await daemon.connect();
    const calls = [];
    const startStop = {
      key: 'k',
      async start() {
        calls.push('start');
        if (calls.length === 1) throw new RangeError('refused');
      },
      stop: async () => calls.push('stop'),
    };
    const failed = [0, 1].map(() => record(refCounted(bus, ':1.1', startStop)));
    for (const each of failed) expect(await each.ended()).to.be.instanceOf(RangeError);
    await record(refCounted(bus, ':1.1', startStop)).count(1);
    expect(calls).to.eql(['start', 'start']);
  });
});
