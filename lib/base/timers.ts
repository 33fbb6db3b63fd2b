import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';

/**
 * Returns the real timer function if `given` is a fake of `@sinonjs/fake-timers`, which Jest, Vitest and Sinon use. A
 * socket needs real time to pass, whatever a test does to its own clock.
 */
function real<F extends object>(given: F, name: string): F {
  return (given as { clock?: Record<string, F | undefined> }).clock?.[`_${name}`] ?? given;
}

// These come from `node:timers`, because in Electron the globals may be a browser's. They are saved at load time,
// because a test may install fakes later.
const setTimeout = real(timers.setTimeout, 'setTimeout');
const clearTimeout = real(timers.clearTimeout, 'clearTimeout');
const setImmediate = real(timers.setImmediate, 'setImmediate');
// eslint-disable-next-line @typescript-eslint/unbound-method -- it does not use `this`
const nextTick = real(process.nextTick, 'nextTick');

/** Milliseconds on a monotonic clock. */
export function now(): number {
  return performance.now();
}

/** Milliseconds since 1970, with a fraction. */
export function timeOfDay(): number {
  return performance.timeOrigin + performance.now();
}

/** The longest delay that `setTimeout` takes. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** Runs an action once, after a delay. The timer keeps the process alive unless `unref` is called. */
export class Timer {
  readonly #timeout: NodeJS.Timeout | undefined;

  /** With a delay beyond `LONGEST_TIMER`, such as `Infinity`, the action never runs. */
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

const RESOLVED = Promise.resolve();

/** Like `queueMicrotask`, which a test's fake timers may have replaced. */
export function inMicrotask(callback: () => void): void {
  void RESOLVED.then(callback);
}

/** Like `process.nextTick`: calls back once the running code has returned, before any I/O. */
export function afterTick(callback: () => void): void {
  nextTick(callback);
}

/** Calls back once the microtask queue is empty, however long its promise chains are, and before any I/O. */
export function afterMicrotasks(callback: () => void): void {
  // A tick that is queued from a microtask waits for the whole microtask queue.
  void RESOLVED.then(() => afterTick(callback));
}

/** Like `setImmediate`: calls back after the event loop has polled for I/O, and so has read its sockets. */
export function afterTurn(callback: () => void): void {
  setImmediate(callback);
}
