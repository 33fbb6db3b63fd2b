import { reportIfThrows } from './unhandled.js';

type Release = (() => void) | undefined;

/**
 * Starts something on the present value, which is `undefined` between two. What it returns undoes that, and runs only if
 * the following stops while that value is the present one: a value that is replaced takes all with it.
 */
export type ValueListener<T> = (present: T | undefined) => Release;

/** One value after another, with gaps between them, and those who start afresh on each. */
export class CurrentValue<T> {
  readonly #followers = new Set<{ readonly start: ValueListener<T>; release: Release }>();
  #present: T | undefined;

  get size(): number {
    return this.#followers.size;
  }

  get value(): T | undefined {
    return this.#present;
  }

  /** Runs `start` now and at each replacement, until the returned function is called. */
  follow(start: ValueListener<T>): () => void {
    const follower = { start, release: start(this.#present) };
    this.#followers.add(follower);
    return () => {
      if (this.#followers.delete(follower)) follower.release?.();
    };
  }

  /** Tells the followers, oldest first. They may follow and stop meanwhile. */
  set(next: T | undefined): void {
    this.#present = next;
    for (const follower of [...this.#followers]) {
      if (!this.#followers.has(follower)) continue;
      follower.release = undefined;
      reportIfThrows(() => {
        const release = follower.start(next);
        if (this.#followers.has(follower)) follower.release = release;
        else release?.();
      });
    }
  }
}
