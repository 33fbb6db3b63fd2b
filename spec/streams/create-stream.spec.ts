import { expect } from 'chai';
import { finalize, map, NEVER, Observable, throwError } from 'rxjs';
import { createStream, MarshalError } from '../../lib/index.js';
import { startDaemon } from '../rigs/daemon.js';
import { drain, rejection } from '../rigs/outcomes.js';

describe('createStream', () => {
  it('returns a cold stream that opens at its first value, and ends as its source does', async () => {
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

  it('opens without a value when start calls ready, and unsubscribes from its source on return', async () => {
    let isSubscribed = true;
    const queue = await createStream((ready) => {
      ready();
      return NEVER.pipe(finalize(() => (isSubscribed = false)));
    }).open();
    expect(isSubscribed).to.be.true;
    await queue.return();
    expect(isSubscribed).to.be.false;
  });

  it('rejects with an error of its source or of start, and refuses anything but a function', async () => {
    await rejection(createStream(() => throwError(() => new RangeError('a'))).open(), RangeError);
    await rejection(createStream(() => JSON.parse('{')).open(), SyntaxError);
    expect(() => createStream(NEVER)).to.throw(MarshalError, 'expected a function');
  });
});
