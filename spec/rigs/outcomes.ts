import { expect } from 'chai';
import { fromEvent } from 'rxjs';
import { afterTest } from './cleanup.js';

/** The error that a promise rejects with, checked against a class and a message if they are given. */
export async function rejection(promise, type?, message?) {
  const error = await promise.then(
    (value) => expect.fail(`expected a rejection, got ${String(value)}`),
    (thrown) => thrown,
  );
  if (type !== undefined) expect(error, error?.stack).to.be.instanceOf(type);
  if (message instanceof RegExp) expect(error.message).to.match(message);
  else if (message !== undefined) expect(error.message).to.include(message);
  return error;
}

/** Subscribes for the current test, and keeps all that happens. */
export function record(observable, pick = (value) => value) {
  let wake = () => {};
  const log = {
    values: [],
    error: undefined,
    completed: false,
    /** Resolves with the values when `test` passes. It rejects if the stream ends first. */
    async until(test) {
      while (!test(log.values)) {
        if (log.error || log.completed) throw log.error ?? new Error('the stream completed');
        await new Promise((resolve) => (wake = resolve));
      }
      return log.values;
    },
    count: (count) => log.until((values) => values.length >= count),
    async ended() {
      await log.until(() => log.error || log.completed);
      return log.error;
    },
    stop: () => subscription.unsubscribe(),
  };
  const note = (change) => (value) => {
    change(value);
    wake();
  };
  const subscription = observable.subscribe({
    next: note((value) => log.values.push(pick(value))),
    error: note((error) => (log.error = error)),
    complete: note(() => (log.completed = true)),
  });
  afterTest(log.stop);
  return log;
}

export const firstArgument = (message) => message.body[0];

/** Reads an iterator to its end. */
export async function drain(iterable) {
  const values = [];
  try {
    for await (const value of iterable) values.push(value);
    return { values };
  } catch (error) {
    return { values, error };
  }
}

/** Records process warnings for the current test, and keeps them out of its output. */
export function recordWarnings() {
  const listeners = process.listeners('warning');
  process.removeAllListeners('warning');
  afterTest(() => listeners.forEach((listener) => process.on('warning', listener)));
  return record(fromEvent(process, 'warning'));
}
