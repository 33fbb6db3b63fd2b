import { LONGEST_TIMER, type Patience } from '../transport/address-list.js';
import { onAbort } from './abort.js';

/** Settles as `promise` does, unless the time runs out or the signal aborts first. */
export async function within<T>(promise: Promise<T>, { timeout, signal }: Patience, timedOut: () => Error): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  let stopListening: (() => void) | undefined;
  const givenUp = new Promise<never>((_, reject) => {
    if (timeout <= LONGEST_TIMER) timer = setTimeout(() => reject(timedOut()), timeout);
    if (signal !== undefined) stopListening = onAbort(signal, () => reject(signal.reason as Error));
  });
  try {
    return await Promise.race([promise, givenUp]);
  } finally {
    clearTimeout(timer);
    stopListening?.();
  }
}
