import { checkCount, checkKeys } from '../base/options.js';
import { show } from '../base/show.js';
import { LONGEST_TIMER, Timer } from '../base/timers.js';
import { diagnostics } from '../calls/diagnostics.js';
import { isTracing, trace } from '../calls/trace.js';
import { ConnectionClosedError, MarshalError, messageOf } from '../errors.js';
import type { Connection } from './connection.js';

/** The delays between attempts to reconnect. The delay doubles each time, and is cut by up to a quarter at random. */
export interface ReconnectOptions {
  /** Milliseconds before the first attempt. The default is 50. */
  readonly initialDelay?: number | undefined;
  /** The longest delay, in milliseconds. The default is 5,000. */
  readonly maxDelay?: number | undefined;
  /** After this many failed attempts in a row, the connection closes with an error. The default is `Infinity`. */
  readonly maxAttempts?: number | undefined;
}

export type Backoff = { readonly [K in keyof ReconnectOptions]-?: number };

function checkDelay(delay: number, option: string): number {
  if (typeof delay === 'number' && delay >= 0 && delay <= LONGEST_TIMER) return delay;
  throw new MarshalError(`reconnect ${option}: expected milliseconds, got ${show(delay)}`);
}

export function checkReconnect(option: boolean | ReconnectOptions = false): Backoff | undefined {
  if (option === false) return undefined;
  const options = option === true ? {} : option;
  checkKeys(options, ['initialDelay', 'maxDelay', 'maxAttempts'], 'reconnect');
  const initialDelay = checkDelay(options.initialDelay ?? 50, 'initialDelay');
  return {
    initialDelay,
    maxDelay: checkDelay(options.maxDelay ?? Math.max(initialDelay, 5000), 'maxDelay'),
    maxAttempts: checkCount(options.maxAttempts ?? Infinity, 'reconnect maxAttempts'),
  };
}

/** Calls `attempt` with growing delays, until it has attached a new socket or the connection has ended. */
export function startReconnecting(
  connection: Connection,
  backoff: Backoff,
  attempt: (signal: AbortSignal) => Promise<unknown>,
): void {
  const controller = new AbortController();
  let timer: Timer | undefined;
  const stopListening = connection.lifetime.onEnd(() => {
    timer?.cancel();
    controller.abort();
  });

  const schedule = (attempts: number, delay: number): void => {
    if (connection.lifetime.hasEnded) return;
    const onFailure = (cause: unknown): void => {
      if (connection.lifetime.hasEnded) return;
      if (isTracing) trace(connection.uniqueName, `reconnection attempt ${attempts} failed: ${messageOf(cause)}`);
      diagnostics.reconnectFailed.publish({ connection: connection.uniqueName, attempts, error: cause });
      if (attempts < backoff.maxAttempts) return schedule(attempts + 1, Math.max(1, 2 * delay));
      const text = `the connection was lost, and ${attempts} attempts to restore it failed: ${messageOf(cause)}`;
      void connection.close(() => new ConnectionClosedError(text, { cause }));
    };
    const jitter = 1 - Math.random() / 4;
    timer = new Timer(Math.min(delay, backoff.maxDelay) * jitter, () => {
      attempt(controller.signal).then(stopListening, onFailure);
    });
    connection.handles.keepAliveWith(timer);
  };
  schedule(1, backoff.initialDelay);
}
