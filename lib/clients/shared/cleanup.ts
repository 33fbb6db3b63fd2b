import type { Subscription } from 'rxjs';
import type { Bus } from '../../index.js';

/** A call that frees something at a service, such as `StopDiscovery`. */
export interface Cleanup {
  /** Makes the call, once. A failure is ignored, since the service may have left or freed the thing itself. */
  readonly run: () => Promise<void>;
  /** Drops the cleanup, because there is nothing left to free. */
  readonly cancel: () => void;
}

/** Registers a cleanup that runs when the bus closes, at the latest. Closing also waits for one that is in progress. */
export function addCleanup(bus: Bus, free: () => Promise<unknown>): Cleanup {
  let done: Promise<void> | undefined;
  const run = (): Promise<void> => (done ??= free().then(cancel, cancel));
  const cancel = bus.beforeClose(run);
  return { run, cancel };
}

/** Returns the two members by which every resource is released. */
export function closable(close: () => Promise<void>): AsyncDisposable & { close: () => Promise<void> } {
  return { close, [Symbol.asyncDispose]: close };
}

/** Waits for a call that frees something, but not for a bus that is reconnecting. */
export async function unlessDisconnected(bus: Bus, freeing: Promise<unknown>): Promise<void> {
  let watch: Subscription | undefined;
  const disconnected = new Promise<void>((resolve) => {
    watch = bus.state.subscribe((state) => state === 'connected' || resolve());
  });
  await Promise.race([freeing, disconnected]).finally(() => watch?.unsubscribe());
}
