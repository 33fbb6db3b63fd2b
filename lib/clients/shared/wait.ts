import type { Observable } from 'rxjs';
import { checkAbortSignal, onAbort } from '../../base/abort.js';
import { is } from '../../base/checks.js';
import type { Report } from '../../base/report.js';
import { finalize, Subscription, take, tap } from '../../base/rx.js';
import { isServiceAbsent } from '../../base/service-errors.js';
import { checkTimeout, withTimeout } from '../../base/timeout.js';
import { isStandardError } from '../../base/standard-errors.js';
import { CallTimeoutError, ConnectionClosedError, DBusError } from '../../index.js';

/** The two ways to end a wait early. */
export interface WaitOptions {
  /** Cancels the wait. The promise then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** Milliseconds for the whole operation, after which it rejects with `CallTimeoutError`. `Infinity` is allowed. */
  readonly timeout?: number | undefined;
}

/** The option of every operation that polkit guards. */
export interface PolkitOptions {
  /** Lets polkit ask the user for a password. Without it, an operation that needs a password is refused. */
  readonly interactiveAuth?: boolean | undefined;
}

/** The keys of `WaitOptions`, for `checkOptions`. `waitFor` checks their values. */
export const WAIT_CHECKS = { signal: is.checkedLater, timeout: is.checkedLater };

/** What `waitFor` needs to know of a service. */
export interface ServiceInfo {
  readonly name: string;
  /** Completes the sentence "it is provided by …". */
  readonly provider: string;
  /** The option of `flatpak run` that lets a sandboxed program reach the service, if it needs one. */
  readonly permission?: string;
  /** The timeout if the caller gives none. The default is that of a call. */
  readonly defaultTimeout?: number;
  readonly isGuardedByPolkit?: boolean;
}

/** The options for the calls within an operation. They have no timeout of their own, and end with the operation. */
export interface Wait {
  readonly signal: AbortSignal;
  readonly timeout: number;
}

/**
 * Runs an operation under the caller's `signal` and `timeout`, and adds advice to the errors that a user can act on.
 * The signal that `work` receives aborts if the operation fails for any reason, and never after it has succeeded.
 */
export async function waitFor<T>(
  service: ServiceInfo,
  { signal, timeout = service.defaultTimeout, interactiveAuth }: WaitOptions & PolkitOptions,
  work: (wait: Wait) => Promise<T>,
  describeTimeout = (ms: number): string => `${service.name} did not finish within ${ms} ms`,
): Promise<T> {
  const limits = { signal, timeout: checkTimeout(timeout) };
  checkAbortSignal(signal);
  const failure = new AbortController();
  try {
    const working = work({ signal: failure.signal, timeout: Infinity });
    return await withTimeout(working, limits, () => new CallTimeoutError(describeTimeout(limits.timeout)));
  } catch (error) {
    failure.abort(error);
    throw error instanceof DBusError && error !== signal?.reason ? withAdvice(error, service, interactiveAuth) : error;
  }
}

function withAdvice(error: DBusError, service: ServiceInfo, interactiveAuth = false): DBusError {
  const { name, provider, permission, isGuardedByPolkit } = service;
  if (isServiceAbsent(error)) {
    const inSandbox = permission === undefined ? '' : `, and a Flatpak app needs ${permission}`;
    return withMessage(error, `${error.message}; ${name} is provided by ${provider}${inSandbox}`);
  }
  const isRefusal = isStandardError(error, 'InteractiveAuthorizationRequired', 'AccessDenied');
  if (!isRefusal || !isGuardedByPolkit || interactiveAuth) return error;
  return withMessage(error, `${error.message} (with the option interactiveAuth: true, polkit may ask for a password)`);
}

/** Returns a copy of an error reply with another message. */
export function withMessage(cause: DBusError, message: string): DBusError {
  const { errorName, sender, signature, body, call } = cause;
  return Object.assign(new DBusError(errorName, message, { cause, sender, signature, body }), call && { call });
}

/**
 * Subscribes to the work that keeps a resource alive, and resolves with the subscription at its first value. Until
 * then, an error rejects. A later error is reported. If the operation fails, the subscription ends.
 */
export function startInBackground(work: Observable<unknown>, { signal }: Wait, report: Report): Promise<Subscription> {
  return new Promise((resolve, reject) => {
    checkAbortSignal(signal);
    const running = new Subscription();
    let fail: Report = reject;
    onAbort(signal, () => running.unsubscribe());
    const next = (): void => {
      fail = report;
      resolve(running);
    };
    const complete = (): void => reject(new ConnectionClosedError('the connection was closed'));
    const ending = finalize(() => running.unsubscribe());
    running.add(work.pipe(ending).subscribe({ next, error: (error) => fail(error), complete }));
  });
}

/** Resolves with the first value of a stream. It rejects if the stream completes first, as it does with its bus. */
export async function firstValue<T>(stream: Observable<T>, wait: Wait): Promise<T> {
  let first!: T;
  const keepFirst = tap<T>((value) => (first = value));
  await startInBackground(stream.pipe(take(1), keepFirst), wait, () => undefined);
  return first;
}
