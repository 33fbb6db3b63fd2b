import { defer } from '../base/deferred.js';
import { show } from '../base/show.js';
import { Timer } from '../base/timers.js';
import { reportUnhandled } from '../base/unhandled.js';
import type { Handle } from './handle.js';
import { ConnectionClosedError, MarshalError } from '../errors.js';

/** How many milliseconds the closing of a handle waits for all its releases. */
const HOOK_TIMEOUT = 2000;

/** The functions that give back what a handle holds at other services. */
export class CloseHooks {
  readonly #pending = new Set<() => Promise<void>>();
  #finished: Promise<void> | undefined;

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
    return () => void this.#pending.delete(run);
  }

  /** Runs each once. Gives a promise only if there is reason to wait: services see the last handle go by themselves. */
  run(handle: Handle): Promise<void> | undefined {
    if (this.#finished !== undefined || this.#pending.size === 0) return this.#finished;
    if (handle.connection.handles.isOnly(handle)) return void this.#runAll();
    const { promise, resolve } = defer();
    // It is set first, since a release may lead to another `close()`.
    this.#finished = promise;
    const timer = new Timer(HOOK_TIMEOUT, () => resolve());
    void this.#runAll().then(() => resolve());
    return promise.then(() => timer.cancel());
  }

  /** The bus works meanwhile, so more may be added. */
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
