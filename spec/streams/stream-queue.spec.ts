import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import { range, Subject } from 'rxjs';
import { iterate, MarshalError, OverflowError } from '../../lib/index.js';
import { connectToFake, signalFrom } from '../rigs/fake-bus.js';
import { drain, rejection } from '../rigs/outcomes.js';

describe('iterate', () => {
  it('yields the queued values, then throws OverflowError once, and stops even an endless source', async () => {
    const queue = iterate(range(0, Infinity));
    const { values, error } = await drain(queue);
    expect([values.length, values.at(-1)]).to.eql([65_536, 65_535]);
    expect(error).to.be.instanceOf(OverflowError);
    expect(await queue.next()).to.eql({ done: true, value: undefined });
  });

  for (const [overflow, values] of [
    ['drop-oldest', [3, 4]],
    ['drop-newest', [0, 1]],
  ]) {
    it(`counts what ${overflow} drops`, async () => {
      const queue = iterate(range(5), { queue: 2, overflow });
      expect([await drain(queue), queue.dropped]).to.eql([{ values }, 3]);
    });
  }

  it("throws the source's error after the values before it", async () => {
    const source = new Subject();
    const queue = iterate(source);
    source.next(undefined);
    source.error('broken');
    expect(await drain(queue)).to.eql({ values: [undefined], error: 'broken' });
  });

  it('answers several waiting reads in order', async () => {
    const source = new Subject();
    const queue = iterate(source);
    const reads = Promise.allSettled([queue.next(), queue.next(), queue.next()]);
    source.next(1);
    source.error('broken');
    expect((await reads).map(({ value, reason }) => reason ?? value)).to.eql([
      { done: false, value: 1 },
      'broken',
      { done: true, value: undefined },
    ]);
  });

  for (const method of ['return', Symbol.dispose, Symbol.asyncDispose]) {
    it(`unsubscribes and ends a waiting read on ${String(method)}`, async () => {
      const source = new Subject();
      const { signal } = new AbortController();
      const queue = iterate(source, { signal });
      const read = queue.next();
      await queue[method]();
      expect([(await read).done, source.observed, getEventListeners(signal, 'abort')]).to.eql([true, false, []]);
    });
  }

  it("throws the signal's reason at once, and unsubscribes", async () => {
    const source = new Subject();
    const controller = new AbortController();
    const queue = iterate(source, { signal: controller.signal });
    source.next(1);
    controller.abort('enough');
    expect([await drain(queue), source.observed]).to.eql([{ values: [], error: 'enough' }, false]);
  });

  it('refuses bad options', () => {
    for (const options of [{ queue: 0 }, { queue: 1.5 }, { overflow: 'block' }, { size: 1 }]) {
      expect(() => iterate(range(1), options)).to.throw(MarshalError, Object.keys(options)[0]);
    }
  });
});

describe('open, while the bus has not confirmed', () => {
  it('rejects when its signal aborts, and removes the rule', async () => {
    const { bus, next } = await connectToFake();
    const controller = new AbortController();
    const opening = bus.signals({}).open({ signal: controller.signal });
    expect((await next()).member).to.equal('AddMatch');
    controller.abort(new Error('enough'));
    await rejection(opening, Error, 'enough');
    expect((await next()).member).to.equal('RemoveMatch');
  });

  it('resolves at an overflow, and yields the earlier values before the error', async () => {
    const { bus, write } = await connectToFake();
    const opening = bus.signals({}).open({ queue: 1 });
    write(signalFrom(':1.5', 'A'), signalFrom(':1.5', 'B'));
    const { values, error } = await drain(await opening);
    expect([values.map(({ member }) => member), error.code]).to.eql([['A'], 'ERR_DBUS_OVERFLOW']);
  });
});
