import { clearTimeout, setTimeout } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';

/** How many milliseconds a test waits for an event. It is below mocha's timeout, so that the better message wins. */
export const DEADLINE = 20_000;

/** Settles as `promise` does, or rejects at the deadline. `what` names the awaited event, as text or as a function. */
export async function withDeadline(promise, what, timeout = DEADLINE) {
  let timer;
  const expired = new Promise((_, reject) => {
    const expire = () => reject(new Error(`waited ${timeout} ms for ${typeof what === 'function' ? what() : what}`));
    timer = setTimeout(expire, timeout).unref();
  });
  try {
    return await Promise.race([promise, expired]);
  } finally {
    clearTimeout(timer);
  }
}

/** Polls `test` until it returns or resolves to a truthy value, and resolves with that value. For state without an event. */
export async function waitFor(what, test, timeout = DEADLINE) {
  for (const deadline = performance.now() + timeout; performance.now() < deadline; await sleep(10)) {
    const result = await test();
    if (result) return result;
  }
  throw new Error(`waited ${timeout} ms for ${what}`);
}
