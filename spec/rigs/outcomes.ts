import { inspect } from 'node:util';
import { expect } from 'chai';
import { fromEvent } from 'rxjs';
import { afterTest } from './cleanup.js';
import { withDeadline } from './wait.js';

/** Expects a promise to reject, and resolves with the error. Also checks the error's class and message, if given. */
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

/**
 * Subscribes until the end of the current test, and returns a log of the stream's values, error and completion.
 * The log stores `pick(value)` for each value.
 */
export function record(observable, pick = (value) => value) {
  const waiters = [];
  const wakeWaiters = () => waiters.splice(0).forEach((wake) => wake());
  const describeValues = () => `${log.values.length} values: ${inspect(log.values.slice(-20), { depth: 4 })}`;
  async function waitUntil(test) {
    while (!test(log.values)) {
      if (log.error) throw log.error;
      if (log.completed) throw new Error(`the stream completed after ${describeValues()}`);
      await new Promise((resolve) => waiters.push(resolve));
    }
    return log.values;
  }
  const log = {
    values: [],
    error: undefined,
    completed: false,
    /** Resolves with the values once `test(values)` is true. Rejects if the stream ends or the deadline comes first. */
    until: (test, timeout?, what = test) =>
      withDeadline(waitUntil(test), () => `${what}, and got ${describeValues()}`, timeout),
    /** Resolves with the values once there are at least `count`. */
    count: (count, timeout?) => log.until((values) => values.length >= count, timeout, `${count} values`),
    /** Resolves with the stream's error, or with `undefined` when the stream completes. */
    async ended(timeout?) {
      await log.until(() => log.error || log.completed, timeout, 'the end of the stream');
      return log.error;
    },
    stop: () => subscription.unsubscribe(),
  };
  const subscription = observable.subscribe({
    next(value) {
      log.values.push(pick(value));
      wakeWaiters();
    },
    error(error) {
      log.error = error;
      wakeWaiters();
    },
    complete() {
      log.completed = true;
      wakeWaiters();
    },
  });
  afterTest(log.stop);
  return log;
}

export const firstArgument = (message) => message.body[0];

/** Reads an async iterable to its end. Resolves with its values, and with its error if it threw. */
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
