import { clearTimeout, setTimeout } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';

/** How many milliseconds a test waits for an event. It is below mocha's timeout, whose message would say less. */
export const DEADLINE = 20_000;

/** The most milliseconds between two polls. The first polls come sooner, since most waits are short. */
const LONGEST_PAUSE = 25;

const timeoutError = (what, timeout) => new Error(`waited ${timeout} ms for ${textOf(what)}`);

const textOf = (what) => (typeof what === 'function' ? what() : what);

/** Settles as `promise` does, or rejects at the deadline. `what` names the awaited event, as text or as a function. */
export async function withDeadline(promise, what, timeout = DEADLINE) {
  let timer;
  const expired = new Promise((_, reject) => {
    timer = setTimeout(() => reject(timeoutError(what, timeout)), timeout).unref();
  });
  try {
    return await Promise.race([promise, expired]);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Polls `test` until it returns or resolves to a truthy value, and resolves with that value. It is for state that has
 * no event, such as a window on the screen. `what` names the awaited state, as text or as a function.
 */
export async function waitFor(what, test, timeout = DEADLINE) {
  const deadline = Date.now() + timeout;
  for (let pause = 1; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
    const result = await test();
    if (result) return result;
    if (Date.now() > deadline) throw timeoutError(what, timeout);
    await sleep(pause);
  }
}
