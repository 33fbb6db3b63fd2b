import { MarshalError } from '../errors.js';
import { onAbort } from './abort.js';
import { show } from './show.js';
import { Timer } from './timers.js';

/** The default timeout of calls and of connecting, in milliseconds, as in libdbus, GLib and sd-bus. */
export const DEFAULT_TIMEOUT = 25_000;

export function checkTimeout(timeout: number = DEFAULT_TIMEOUT, place = 'timeout'): number {
  if (typeof timeout === 'number' && timeout >= 0) return timeout;
  throw new MarshalError(`${place}: expected milliseconds or Infinity, got ${show(timeout)}`);
}

/** The two ways to end a wait early: a timeout in milliseconds, and an abort signal. */
export interface WaitOptions {
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
}

/** Settles as `promise` does, unless the time runs out or the signal aborts first. */
export async function withTimeout<T>(
  promise: Promise<T>,
  { timeout, signal }: WaitOptions,
  timedOut: () => Error,
): Promise<T> {
  let timer: Timer | undefined;
  let stopListening: (() => void) | undefined;
  const interrupted = new Promise<never>((_, reject) => {
    timer = new Timer(timeout, () => reject(timedOut()));
    if (signal !== undefined) stopListening = onAbort(signal, () => reject(signal.reason as Error));
  });
  try {
    return await Promise.race([promise, interrupted]);
  } finally {
    timer?.cancel();
    stopListening?.();
  }
}
