import { createDeferred } from '../base/deferred.js';
import { show } from '../base/show.js';
import { Timer } from '../base/timers.js';
import { reportUnhandled } from '../base/unhandled.js';
import { ConnectionClosedError, MarshalError } from '../errors.js';
import type { Handle } from './handle.js';

/** How many milliseconds closing a handle waits for all its hooks together. */
const HOOK_TIMEOUT = 2000;

/** The cleanup that `bus.beforeClose` has registered for one handle, such as a call to `StopDiscovery`. */
export class CloseHooks {
  readonly #pending = new Set<() => Promise<void>>();
  #finished: Promise<void> | undefined;

  /** Returns the function that removes the hook. */
  add(hook: () => unknown): () => void {
    if (typeof hook !== 'function') throw new MarshalError(`beforeClose: expected a function, got ${show(hook)}`);
    const run = async (): Promise<void> => {
      try {
        await hook();
      } catch (error) {
        if (!(error instanceof ConnectionClosedError)) reportUnhandled(error);
      }
    };
    this.#pending.add(run);
    return () => {
      this.#pending.delete(run);
    };
  }

  /** Runs each hook once. Returns a promise if closing must wait for the hooks, and otherwise `undefined`. */
  run(handle: Handle): Promise<void> | undefined {
    if (this.#finished !== undefined || this.#pending.size === 0) return this.#finished;
    if (handle.connection.handles.isOnly(handle)) {
      // The last handle disconnects, and services clean up after a client that has left, so there is no need to wait.
      void this.#runAll();
      return undefined;
    }
    const { promise, resolve } = createDeferred();
    // This is set before any hook runs, because a hook may call `close()` again.
    this.#finished = promise;
    const timer = new Timer(HOOK_TIMEOUT, resolve);
    void this.#runAll().then(() => resolve());
    return promise.then(() => timer.cancel());
  }

  /** The bus still works while hooks run, so more hooks may be added meanwhile. Those run too. */
  async #runAll(): Promise<void> {
    while (this.#pending.size > 0) {
      const running: Promise<void>[] = [];
      for (const run of this.#pending) {
        this.#pending.delete(run);
        running.push(run());
      }
      await Promise.all(running);
    }
  }
}
