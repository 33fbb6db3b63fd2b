import { now, Timer } from '../base/timers.js';

/** Counts the work in progress, and tells when there has been none for a while. */
export class Activity {
  #count = 0;
  #lastEndTime = now();
  /** Set while `whenIdleFor` waits for the count to reach 0. */
  #onIdle: (() => void) | undefined;
  #timer: Timer | undefined;

  /** Counts one piece of work, until the returned function is called. Calling that again does nothing. */
  begin(): () => void {
    let hasEnded = false;
    this.#count++;
    return () => {
      if (hasEnded) return;
      hasEnded = true;
      this.#lastEndTime = now();
      if (--this.#count === 0) this.#onIdle?.();
    };
  }

  /** Resolves after `duration` milliseconds without work. Earlier idle time does not count, and an earlier wait ends. */
  whenIdleFor(duration: number): Promise<void> {
    this.stopWaiting();
    this.#lastEndTime = now();
    return new Promise((resolve) => {
      const check = (): void => {
        const remaining = this.#lastEndTime + duration - now();
        this.#onIdle = this.#count > 0 ? check : undefined;
        if (this.#count > 0) return;
        if (remaining > 0) this.#timer = new Timer(remaining, check);
        else resolve();
      };
      check();
    });
  }

  /** Cancels the wait of `whenIdleFor`, whose promise then never settles. */
  stopWaiting(): void {
    this.#timer?.cancel();
    this.#onIdle = undefined;
  }
}
