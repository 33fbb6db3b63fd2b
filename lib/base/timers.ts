import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';

/**
 * The function behind a fake of `@sinonjs/fake-timers`, which Jest, Vitest and Sinon use. A socket needs real time to pass,
 * whatever a test does to its own clock.
 */
function real<F extends object>(given: F, name: string): F {
  return (given as { clock?: Record<string, F | undefined> }).clock?.[`_${name}`] ?? given;
}

// Node's own, since the globals may be a browser's, and taken now, since fakes may come later.
const setTimeout = real(timers.setTimeout, 'setTimeout');
const clearTimeout = real(timers.clearTimeout, 'clearTimeout');
const setImmediate = real(timers.setImmediate, 'setImmediate');
// eslint-disable-next-line @typescript-eslint/unbound-method -- it has no use for `this`
const nextTick = real(process.nextTick, 'nextTick');

/** Milliseconds on a clock that never goes back. */
export function now(): number {
  return performance.now();
}

/** Milliseconds since 1970, with a fraction. */
export function timeOfDay(): number {
  return performance.timeOrigin + performance.now();
}

/** The longest delay that `setTimeout` takes. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** An action that is due after a delay. It keeps the process alive until `unref` is called. */
export class Timer {
  readonly #timeout: NodeJS.Timeout | undefined;

  /** With a delay beyond `LONGEST_TIMER`, such as `Infinity`, it is never due. */
  constructor(delay: number, action: () => void) {
    this.#timeout = delay > LONGEST_TIMER ? undefined : setTimeout(action, delay);
  }

  cancel(): void {
    clearTimeout(this.#timeout);
  }

  ref(): this {
    this.#timeout?.ref();
    return this;
  }

  unref(): this {
    this.#timeout?.unref();
    return this;
  }
}

const NOW = Promise.resolve();

/** Calls back in line with the promise callbacks, once the running code has returned. */
export function inMicrotask(callback: () => void): void {
  void NOW.then(callback);
}

/** Calls back at the end of this tick, before any I/O. */
export function afterTick(callback: () => void): void {
  nextTick(callback);
}

/** Calls back once no promise callback is left to run, however long their chains are, and before any I/O. */
export function afterMicrotasks(callback: () => void): void {
  // A tick that is queued from a microtask waits for the whole microtask queue.
  void NOW.then(() => afterTick(callback));
}

/** Calls back once the event loop has turned, and so has read what is waiting on its sockets. */
export function afterTurn(callback: () => void): void {
  setImmediate(callback);
}
