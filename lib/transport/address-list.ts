import { checkSignal, onAbort } from '../base/abort.js';
import { now, Timer } from '../base/timers.js';
import type { WaitOptions } from '../base/timeout.js';
import { ConnectError, messageOf } from '../errors.js';

type Connect<T> = (address: string, signal: AbortSignal) => Promise<T>;

async function connectWithTimeout<T>(
  address: string,
  { timeout, signal }: WaitOptions,
  attempt: Connect<T>,
): Promise<T> {
  const controller = new AbortController();
  const givenUp = new Promise<never>((_, reject) => {
    controller.signal.addEventListener('abort', () => {
      const waited = `timed out after ${Math.round(timeout)} ms`;
      reject(new ConnectError(`${waited}; check that the server is responsive, or raise the "timeout" option`));
    });
  });
  const giveUp = (): void => controller.abort();
  const timer = new Timer(timeout, giveUp);
  const stopListening = signal && onAbort(signal, giveUp);
  try {
    return await Promise.race([attempt(address, controller.signal), givenUp]);
  } finally {
    timer.cancel();
    stopListening?.();
  }
}

/**
 * Tries the addresses of a list in order, and returns the first success. The time that is left is shared among the
 * addresses that are left, so one that hangs cannot keep the rest from being tried.
 */
export async function tryAddresses<T>(
  addresses: readonly string[],
  { timeout, signal }: WaitOptions,
  attempt: Connect<T>,
): Promise<T> {
  const deadline = now() + timeout;
  const failures: unknown[] = [];
  checkSignal(signal);
  for (const address of addresses) {
    const left = failures.length === 0 ? timeout : Math.max(1, deadline - now());
    try {
      return await connectWithTimeout(
        address,
        { timeout: left / (addresses.length - failures.length), signal },
        attempt,
      );
    } catch (error) {
      checkSignal(signal);
      failures.push(error);
    }
  }
  const reasons = addresses.map((address, index) => `${address}: ${messageOf(failures[index])}`);
  if (addresses.length === 1) throw new ConnectError(`cannot connect to ${reasons.join()}`, { cause: failures[0] });
  throw new ConnectError(['cannot connect to any of these addresses:', ...reasons].join('\n  '), {
    cause: new AggregateError(failures),
  });
}
