import { checkAbortSignal } from '../base/abort.js';
import { checkKeys } from '../base/options.js';
import { show } from '../base/show.js';
import { checkTimeout, withTimeout } from '../base/timeout.js';
import { CallTimeoutError, ConnectionClosedError, MarshalError } from '../errors.js';
import { closeUnreadFds } from '../transport/unix-fd.js';
import type { StreamQueue } from './stream-queue.js';

/** The options of `Stream.after`, for a stream of `T` and an action that resolves with `R`. */
export interface AfterOptions<T, R> {
  /** Whether a value is the awaited one, given the action's result. By default the first value is. */
  readonly until?: ((value: T, result: R) => boolean) | undefined;
  /** Milliseconds until `after` rejects with `CallTimeoutError`: 25,000 by default. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Makes `after` reject with the signal's reason. The action is not undone. */
  readonly signal?: AbortSignal | undefined;
}

/** Implements `Stream.after`. `open` subscribes to the stream, until the signal that it is passed aborts. */
export async function firstAfter<T, R>(
  open: (signal: AbortSignal) => Promise<StreamQueue<T>>,
  action: () => R,
  options: AfterOptions<T, Awaited<R>>,
): Promise<T> {
  checkKeys(options, ['until', 'timeout', 'signal'], 'after options');
  const { until = () => true, signal } = options;
  for (const [name, value] of Object.entries({ action, until })) {
    if (typeof value !== 'function') throw new MarshalError(`${name}: expected a function, got ${show(value)}`);
  }
  const timeout = checkTimeout(options.timeout);
  checkAbortSignal(signal);
  const finished = new AbortController();
  const find = async (): Promise<T> => {
    const queue = await open(finished.signal);
    checkAbortSignal(finished.signal);
    // The stream may fail while the action is still pending.
    const [result, first] = await Promise.all([action(), queue.next()]);
    for (let next = first; next.done !== true; next = await queue.next()) {
      if (until(next.value, result)) return next.value;
      closeUnreadFds(next.value);
    }
    throw new ConnectionClosedError('the connection was closed before the value came');
  };
  try {
    return await withTimeout(
      find(),
      { timeout, signal },
      () => new CallTimeoutError(`no value that fits within ${timeout} ms`),
    );
  } finally {
    finished.abort();
  }
}
