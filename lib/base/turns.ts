import { Fifo } from './fifo.js';
import { soon } from './timers.js';

/** Starts some work, and calls `done` once when that is over. */
export type Task = (done: () => void) => void;

/** Runs tasks one at a time, in the order that they came. */
export class Turns {
  /** The first is running, or about to. */
  readonly #tasks = new Fifo<Task>();

  take(task: Task): void {
    this.#tasks.push(task);
    if (this.#tasks.size === 1) this.#startFirst();
  }

  readonly #startFirst = (): void =>
    this.#tasks.at(0)?.(() => {
      this.#tasks.shift();
      if (this.#tasks.size > 0) soon(this.#startFirst);
    });
}
