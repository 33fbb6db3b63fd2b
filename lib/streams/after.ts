import { checkSignal } from '../base/abort.js';
import { checkKeys } from '../base/options.js';
import { show } from '../base/show.js';
import { checkTimeout, withTimeout } from '../base/timeout.js';
import { CallTimeoutError, ConnectionClosedError, MarshalError } from '../errors.js';
import { closeUntakenFds } from '../transport/unix-fd.js';
import type { StreamQueue } from './stream-queue.js';

export interface AfterOptions<T, R> {
  /** Whether a value is the one that is meant, given what the action resolved with. Any value is, unless given. */
  readonly until?: ((value: T, result: R) => boolean) | undefined;
  /** Milliseconds for all of it, until it rejects with `CallTimeoutError`: 25,000 unless given. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
  /** Rejects with the signal's reason. The action is not undone. */
  readonly signal?: AbortSignal | undefined;
}

/** `Stream.after`, for a stream that `open` opens. */
export async function firstAfter<T, R>(
  open: (signal: AbortSignal) => Promise<StreamQueue<T>>,
  action: () => R,
  options: AfterOptions<T, Awaited<R>>,
): Promise<T> {
  checkKeys(options, ['until', 'timeout', 'signal'], 'after options');
  const { until = () => true, signal } = options;
  for (const [place, given] of Object.entries({ action, until })) {
    if (typeof given !== 'function') throw new MarshalError(`${place}: expected a function, got ${show(given)}`);
  }
  const timeout = checkTimeout(options.timeout);
  checkSignal(signal);
  const over = new AbortController();
  const find = async (): Promise<T> => {
    const queue = await open(over.signal);
    checkSignal(over.signal);
    // The stream may fail while the action is still pending.
    const [result, first] = await Promise.all([action(), queue.next()]);
    for (let next = first; next.done !== true; next = await queue.next()) {
      if (until(next.value, result)) return next.value;
      closeUntakenFds(next.value);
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
    over.abort();
  }
}
