import { reportIfThrows } from './unhandled.js';

type Cleanup = (() => void) | undefined;

/**
 * Starts something on the present value, which is `undefined` between two. What it returns undoes that, and runs only if
 * the following stops while that value is the present one: a value that is replaced takes all with it.
 */
export type ValueListener<T> = (present: T | undefined) => Cleanup;

/** One value after another, with gaps between them, and those who start afresh on each. */
export class CurrentValue<T> {
  readonly #listeners = new Set<{ readonly start: ValueListener<T>; cleanup: Cleanup }>();
  #value: T | undefined;

  get size(): number {
    return this.#listeners.size;
  }

  get value(): T | undefined {
    return this.#value;
  }

  /** Runs `start` now and at each replacement, until the returned function is called. */
  follow(start: ValueListener<T>): () => void {
    const entry = { start, cleanup: start(this.#value) };
    this.#listeners.add(entry);
    return () => {
      if (this.#listeners.delete(entry)) entry.cleanup?.();
    };
  }

  /** Tells the followers, oldest first. They may follow and stop meanwhile. */
  set(next: T | undefined): void {
    this.#value = next;
    for (const entry of [...this.#listeners]) {
      if (!this.#listeners.has(entry)) continue;
      entry.cleanup = undefined;
      reportIfThrows(() => {
        const cleanup = entry.start(next);
        if (this.#listeners.has(entry)) entry.cleanup = cleanup;
        else cleanup?.();
      });
    }
  }
}
