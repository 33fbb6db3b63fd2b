import { PassThrough } from 'node:stream';
import { expect } from 'chai';
import { ReadValve } from '../../lib/link/pause-counter.js';

describe('ReadValve', () => {
  it('reads again only when all who paused have resumed', () => {
    const socket = new PassThrough().resume();
    const valve = new ReadValve(socket);
    const [inbox, pacer] = [valve.newSwitch(), valve.newSwitch()];
    const steps = [inbox.pause, pacer.pause, pacer.resume, pacer.resume, inbox.resume];
    expect(steps.map((step) => (step(), socket.isPaused()))).to.eql([true, true, true, true, false]);
  });
});
