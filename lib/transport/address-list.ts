import { checkAbortSignal, onAbort } from '../base/abort.js';
import { type WaitOptions, withTimeout } from '../base/timeout.js';
import { now } from '../base/timers.js';
import { ConnectError, messageOf } from '../errors.js';

type Connect<T> = (address: string, signal: AbortSignal) => Promise<T>;

/** `connect` gets its own signal, which aborts at the timeout or with the user's, and must then close its socket. */
async function connectWithTimeout<T>(address: string, wait: WaitOptions, connect: Connect<T>): Promise<T> {
  const controller = new AbortController();
  const stopListening = wait.signal && onAbort(wait.signal, () => controller.abort());
  return withTimeout(connect(address, controller.signal), wait, () => {
    controller.abort();
    const advice = 'check that the server is responsive, or raise the "timeout" option';
    return new ConnectError(`timed out after ${Math.round(wait.timeout)} ms; ${advice}`);
  }).finally(stopListening);
}

/**
 * Tries the addresses of a list in order, and returns the first success. Each address gets an equal share of the
 * remaining time, so that an address that hangs cannot keep the rest from being tried.
 */
export async function tryAddresses<T>(addresses: string[], wait: WaitOptions, connect: Connect<T>): Promise<T> {
  const { timeout, signal } = wait;
  const deadline = now() + timeout;
  const failures: unknown[] = [];
  checkAbortSignal(signal);
  for (const address of addresses) {
    const timeLeft = failures.length === 0 ? timeout : Math.max(1, deadline - now());
    const share = timeLeft / (addresses.length - failures.length);
    try {
      return await connectWithTimeout(address, { timeout: share, signal }, connect);
    } catch (error) {
      checkAbortSignal(signal);
      failures.push(error);
    }
  }
  const reasons = addresses.map((address, index) => `${address}: ${messageOf(failures[index])}`);
  if (addresses.length === 1) throw new ConnectError(`cannot connect to ${reasons.join()}`, { cause: failures[0] });
  const message = ['cannot connect to any of these addresses:', ...reasons].join('\n  ');
  throw new ConnectError(message, { cause: new AggregateError(failures) });
}
