import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { mock } from 'node:test';
import { expect } from 'chai';
import { ReadPacer } from '../../lib/link/read-pacer.js';
import { afterTest } from '../rigs/cleanup.js';

describe('ReadPacer', () => {
  let now, socket, pacer;
  beforeEach(() => {
    now = 0;
    const clock = mock.method(performance, 'now', () => now);
    afterTest(() => clock.mock.restore());
    socket = new PassThrough();
    pacer = new ReadPacer(socket);
  });

  /** Reports reads of `size` bytes, `gap` milliseconds apart. Returns how many it took to pause the socket. */
  function readsUntilPause(size, gap, afterEachRead = () => {}) {
    for (let reads = 1; reads <= 100; reads++) {
      now += gap;
      pacer.onRead(size);
      if (socket.isPaused()) return reads;
      afterEachRead();
    }
    return Infinity;
  }

  it('pauses in a flood of small reads, for as long as each pause collects enough bytes', async () => {
    expect(readsUntilPause(200, 0.01)).to.equal(32);
    await once(socket, 'resume');
    expect(readsUntilPause(10_000, 1)).to.equal(1);
    await once(socket, 'resume');
    expect(readsUntilPause(200, 1)).to.equal(Infinity);
  });

  it('never pauses in slow traffic, between calls and replies, or when it is falling behind', () => {
    expect(readsUntilPause(200, 1)).to.equal(Infinity);
    expect(readsUntilPause(200, 0.01, () => pacer.onWrite())).to.equal(Infinity);
    expect(readsUntilPause(65_536, 0.01)).to.equal(Infinity);
  });

  it('never pauses while it is disabled', () => {
    pacer.isEnabled = false;
    expect(readsUntilPause(200, 0.01)).to.equal(Infinity);
  });

  it('ends a pause as soon as we write', () => {
    expect(readsUntilPause(200, 0.01)).to.equal(32);
    pacer.onWrite();
    expect(socket.isPaused()).to.be.false;
  });
});
