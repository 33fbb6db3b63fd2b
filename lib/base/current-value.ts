import { reportIfThrows } from './unhandled.js';

type Cleanup = (() => void) | undefined;

/**
 * Starts work on a value, and returns the cleanup for that work. The cleanup runs only if the listener is removed while
 * that value is current. It does not run when the value is replaced, since what was started on a socket ends with it.
 */
type ValueListener<T> = (value: T | undefined) => Cleanup;

/** A value that is replaced over time, such as a connection's socket. Between two values it is `undefined`. */
export class CurrentValue<T> {
  readonly #listeners = new Set<{ readonly start: ValueListener<T>; cleanup: Cleanup }>();
  #value: T | undefined;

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

  /** Calls the listeners, oldest first. They may add and remove listeners meanwhile. */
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
