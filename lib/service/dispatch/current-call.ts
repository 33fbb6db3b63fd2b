import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { afterTick } from '../../base/timers.js';
import type { OpenCall } from './open-calls.js';

/** The store is emptied when its call is answered, so that a timer that the handler started does not keep the call. */
const storage = new AsyncLocalStorage<{ call: OpenCall | undefined }>();
let unansweredCalls = 0;
let isCheckScheduled = false;

/** The call whose handler started the code that is running now, directly or through promises, timers and callbacks. */
export function currentCall(): OpenCall | undefined {
  return storage.getStore()?.call;
}

/**
 * Runs a call's handler in an async context of its own, which is a child of `parent`. So a handler never sees the
 * `AsyncLocalStorage` stores of another call, even if the end of that call is what starts it.
 */
export function runInCallContext(parent: AsyncResource, call: OpenCall, handler: () => void): void {
  const store: { call: OpenCall | undefined } = { call };
  unansweredCalls++;
  try {
    parent.runInAsyncScope(() => new AsyncResource('DBusCall').runInAsyncScope(() => storage.run(store, handler)));
  } finally {
    call.onAnswered(() => {
      store.call = undefined;
      unansweredCalls--;
      scheduleIdleCheck();
    });
  }
}

/**
 * Before Node 24, an enabled `AsyncLocalStorage` slows down every promise of the process. So the storage is disabled
 * whenever no handler is running. That takes a microsecond, so it is done once for all the calls of a tick.
 */
function scheduleIdleCheck(): void {
  if (isCheckScheduled || unansweredCalls > 0) return;
  isCheckScheduled = true;
  afterTick(() => {
    isCheckScheduled = false;
    if (unansweredCalls === 0) storage.disable();
  });
}
