import { MarshalError } from '../errors.js';
import { show } from './show.js';
import { reportIfThrows } from './unhandled.js';

const listenersOf = new WeakMap<AbortSignal, Set<() => void>>();

function callListeners(this: AbortSignal): void {
  for (const listener of listenersOf.get(this) ?? []) reportIfThrows(listener);
}

/** Checks a `signal` option. It throws `MarshalError` for a wrong type, and the signal's reason if it has aborted. */
export function checkAbortSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined) return;
  if (
    typeof (signal as Partial<AbortSignal> | null)?.aborted !== 'boolean' ||
    typeof signal.addEventListener !== 'function'
  ) {
    throw new MarshalError(`signal: expected an AbortSignal, got ${show(signal)}`);
  }
  // The signals of jsdom have no `throwIfAborted`.
  if (signal.aborted) throw signal.reason;
}

/**
 * Calls `listener` when `signal` aborts, until the returned function is called. All listeners of a signal share one
 * event listener, because one signal often covers many calls, and Node warns of a leak above ten listeners.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = listenersOf.get(signal) ?? new Set();
  if (listeners.size === 0) {
    listenersOf.set(signal, listeners);
    signal.addEventListener('abort', callListeners);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', callListeners);
  };
}
