import { defer } from '../base/deferred.js';
import { show } from '../base/show.js';
import { Timer } from '../base/timers.js';
import { reportUnhandled } from '../base/unhandled.js';
import type { Handle } from './handle.js';
import { ConnectionClosedError, MarshalError } from '../errors.js';

/** How many milliseconds the closing of a handle waits for all its releases. */
const RELEASE_TIMEOUT = 2000;

/** The functions that give back what a handle holds at other services. */
export class CloseHooks {
  readonly #due = new Set<() => Promise<void>>();
  #over: Promise<void> | undefined;

  add(release: () => unknown): () => void {
    if (typeof release !== 'function') throw new MarshalError(`beforeClose: expected a function, got ${show(release)}`);
    const run = async (): Promise<void> => {
      try {
        await release();
      } catch (error) {
        if (!(error instanceof ConnectionClosedError)) reportUnhandled(error);
      }
    };
    this.#due.add(run);
    return () => void this.#due.delete(run);
  }

  /** Runs each once. Gives a promise only if there is reason to wait: services see the last handle go by themselves. */
  run(handle: Handle): Promise<void> | undefined {
    if (this.#over !== undefined || this.#due.size === 0) return this.#over;
    if (handle.connection.handles.isOnly(handle)) return void this.#runAll();
    const { promise, resolve } = defer();
    // It is set first, since a release may lead to another `close()`.
    this.#over = promise;
    const timer = new Timer(RELEASE_TIMEOUT, () => resolve());
    void this.#runAll().then(() => resolve());
    return promise.then(() => timer.cancel());
  }

  /** The bus works meanwhile, so more may be added. */
  async #runAll(): Promise<void> {
    while (this.#due.size > 0) {
      const running: Promise<void>[] = [];
      for (const run of this.#due) {
        this.#due.delete(run);
        running.push(run());
      }
      await Promise.all(running);
    }
  }
}
