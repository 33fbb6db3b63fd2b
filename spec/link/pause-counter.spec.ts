import { PassThrough } from 'node:stream';
import { expect } from 'chai';
import { PauseCounter } from '../../lib/link/pause-counter.js';

describe('PauseCounter', () => {
  it('resumes the socket only when every pause has been followed by a resume', () => {
    const socket = new PassThrough().resume();
    const counter = new PauseCounter(socket);
    const paused = ['pause', 'pause', 'resume', 'resume'].map((method) => {
      counter[method]();
      return socket.isPaused();
    });
    expect(paused).to.eql([true, true, true, false]);
  });
});
