import { mock } from 'node:test';
import { expect } from 'chai';
import { ReadPacer } from '../../lib/link/read-pacer.js';
import { afterTest } from '../rigs/cleanup.js';

describe('ReadPacer', () => {
  let now, paused, resumed, pacer;
  beforeEach(() => {
    [now, paused] = [0, false];
    const clock = mock.method(performance, 'now', () => now);
    afterTest(() => clock.mock.restore());
    pacer = new ReadPacer({ pause: () => (paused = true), resume: () => ((paused = false), resumed?.()) });
  });
  /** Reads until the pacer rests, and gives how many reads that took. */
  function readsUntilRest(size, gap, between = () => {}) {
    for (let reads = 1; reads <= 100; reads++) {
      now += gap;
      pacer.onRead(size);
      if (paused) return reads;
      between();
    }
    return Infinity;
  }
  const rest = () => new Promise((resolve) => (resumed = resolve));

  it('rests in a fast trickle, for as long as that pays', async () => {
    expect(readsUntilRest(200, 0.01)).to.equal(32);
    await rest();
    expect(readsUntilRest(10_000, 1)).to.equal(1);
    await rest();
    expect(readsUntilRest(200, 1)).to.equal(Infinity);
  });

  it('never rests in slow traffic, behind a full socket, or in an exchange', () => {
    expect([readsUntilRest(200, 1), readsUntilRest(200, 0.01, pacer.onWrite), readsUntilRest(65_536, 0.01)]).to.eql([
      Infinity,
      Infinity,
      Infinity,
    ]);
  });

  it('wakes at once when we write', () => {
    readsUntilRest(200, 0.01);
    pacer.onWrite();
    expect(paused).to.be.false;
  });
});
