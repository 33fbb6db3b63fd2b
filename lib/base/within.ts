import { onAbort } from './abort.js';
import { Timer } from './timers.js';

/** How long someone is willing to wait. */
export interface Patience {
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
}

/** Settles as `promise` does, unless the time runs out or the signal aborts first. */
export async function within<T>(promise: Promise<T>, { timeout, signal }: Patience, timedOut: () => Error): Promise<T> {
  let timer: Timer | undefined;
  let stopListening: (() => void) | undefined;
  const givenUp = new Promise<never>((_, reject) => {
    timer = new Timer(timeout, () => reject(timedOut()));
    if (signal !== undefined) stopListening = onAbort(signal, () => reject(signal.reason as Error));
  });
  try {
    return await Promise.race([promise, givenUp]);
  } finally {
    timer?.cancel();
    stopListening?.();
  }
}
