import { inspect } from 'node:util';
import { expect } from 'chai';
import { fromEvent } from 'rxjs';
import { afterTest } from './cleanup.js';
import { withDeadline } from './wait.js';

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
  const waiters = [];
  const reach = async (test) => {
    while (!test(log.values)) {
      if (log.error || log.completed) throw log.error ?? new Error(`the stream completed after ${arrived()}`);
      await new Promise((resolve) => waiters.push(resolve));
    }
    return log.values;
  };
  const arrived = () => `${log.values.length} values: ${inspect(log.values.slice(-20), { depth: 4 })}`;
  const log = {
    values: [],
    error: undefined,
    completed: false,
    /** Resolves with the values when `test` passes. It rejects if the stream ends or the deadline comes first. */
    until: (test, timeout?, what = test) => withDeadline(reach(test), () => `${what}, and got ${arrived()}`, timeout),
    count: (count, timeout?) => log.until((values) => values.length >= count, timeout, `${count} values`),
    async ended(timeout?) {
      await log.until(() => log.error || log.completed, timeout, 'the end of the stream');
      return log.error;
    },
    stop: () => subscription.unsubscribe(),
  };
  const note = (change) => (value) => {
    change(value);
    for (const wake of waiters.splice(0)) wake();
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
