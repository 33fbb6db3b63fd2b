import { expect } from 'chai';
import { finalize, map, NEVER, Observable, throwError } from 'rxjs';
import { createStream, MarshalError } from '../../lib/index.js';
import { startDaemon } from '../rigs/daemon.js';
import { drain, rejection } from '../rigs/outcomes.js';

describe('createStream', () => {
  it('gives a cold stream that opens at its first value, and ends as its source does', async () => {
    const bus = await (await startDaemon()).connect();
    const isOwned = createStream(() => bus.watchName('a.b').pipe(map(Boolean)));
    const queue = await isOwned.open();
    expect([
      isOwned instanceof Observable,
      await isOwned.after(() => bus.requestName('a.b'), { until: Boolean }),
    ]).to.eql([true, true]);
    await bus.close();
    expect(await drain(queue)).to.eql({ values: [false, true] });
  });

  it('opens without a value when it is told to, and lets go of its source', async () => {
    let isHeld = true;
    const queue = await createStream((ready) => (ready(), NEVER.pipe(finalize(() => (isHeld = false))))).open();
    expect(isHeld).to.be.true;
    await queue.return();
    expect(isHeld).to.be.false;
  });

  it('passes on what its source or its start throws, and refuses anything but a function', async () => {
    await rejection(createStream(() => throwError(() => new RangeError('a'))).open(), RangeError);
    await rejection(createStream(() => JSON.parse('{')).open(), SyntaxError);
    expect(() => createStream(NEVER)).to.throw(MarshalError, 'expected a function');
  });
});
