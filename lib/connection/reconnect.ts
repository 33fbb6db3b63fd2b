import { checkCount, checkKeys } from '../base/options.js';
import { show } from '../base/show.js';
import { LONGEST_TIMER, Timer } from '../base/timers.js';
import { diagnostics } from '../calls/diagnostics.js';
import { ConnectionClosedError, MarshalError, messageOf } from '../errors.js';
import type { Connection } from './connection.js';

/** How to wait between attempts. Each delay is twice the last, less up to a quarter at random. */
export interface ReconnectOptions {
  /** Milliseconds before the first attempt: 50 unless given. */
  readonly initialDelay?: number | undefined;
  /** The longest delay: 5,000 unless given. */
  readonly maxDelay?: number | undefined;
  /** After this many failures in a row the connection is lost for good: `Infinity` unless given. */
  readonly maxAttempts?: number | undefined;
}

export type Backoff = { readonly [K in keyof ReconnectOptions]-?: number };

function checkDelay(delay: number, place: string): number {
  if (typeof delay === 'number' && delay >= 0 && delay <= LONGEST_TIMER) return delay;
  throw new MarshalError(`reconnect ${place}: expected milliseconds, got ${show(delay)}`);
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

/** Tries until `attempt` has given the connection a socket, or the connection has ended. */
export function startReconnecting(
  connection: Connection,
  backoff: Backoff,
  attempt: (signal: AbortSignal) => Promise<unknown>,
): void {
  const controller = new AbortController();
  let timer: Timer | undefined;
  const unbind = connection.lifetime.onEnd(() => {
    timer?.cancel();
    controller.abort();
  });

  const wait = (attempts: number, delay: number): void => {
    const failed = (cause: unknown): void => {
      if (connection.lifetime.hasEnded) return;
      diagnostics.reconnectFailed.publish({ connection: connection.uniqueName, attempts, error: cause });
      if (attempts < backoff.maxAttempts) return wait(attempts + 1, Math.max(1, 2 * delay));
      const text = `the connection was lost, and ${attempts} attempts to restore it failed: ${messageOf(cause)}`;
      void connection.close(() => new ConnectionClosedError(text, { cause }));
    };
    if (connection.lifetime.hasEnded) return;
    timer = new Timer(
      Math.min(delay, backoff.maxDelay) * (1 - Math.random() / 4),
      () => void attempt(controller.signal).then(unbind, failed),
    );
    connection.handles.keepAliveWith(timer);
  };
  wait(1, backoff.initialDelay);
}
