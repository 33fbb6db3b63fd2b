import { afterTurn, LONGEST_TIMER, now, Timer } from '../base/timers.js';

/**
 * One timer for the timeouts of all pending calls. It does not keep the process alive. The timer is only ever moved to
 * an earlier time, and the items are searched only when it fires, so a call that is answered in time costs one
 * comparison.
 */
export class Deadlines<T extends { readonly deadline: number }> {
  readonly #items: () => readonly T[];
  readonly #expire: (item: T) => void;
  #timer: Timer | undefined;
  #timerAt = Infinity;

  /** `items` returns the pending items. `expire` may get an item that an earlier `expire` has just removed. */
  constructor(items: () => readonly T[], expire: (item: T) => void) {
    this.#items = items;
    this.#expire = expire;
  }

  /** Makes sure that the timer fires by `deadline`, which is a time on the clock of `now()`. */
  schedule(deadline: number): void {
    if (deadline < this.#timerAt) this.#arm(deadline);
  }

  /** Cancels the timer. The next `schedule` starts it again. */
  stop(): void {
    this.#timer?.cancel();
    this.#timerAt = Infinity;
  }

  #arm(deadline: number): void {
    this.#timer?.cancel();
    const time = now();
    const delay = Math.min(Math.max(Math.ceil(deadline - time), 1), LONGEST_TIMER);
    const at = Math.min(deadline, time + delay);
    this.#timerAt = at;
    // After the process was blocked, timers run before sockets are read. A reply that arrived meanwhile must win.
    this.#timer = new Timer(delay, () => afterTurn(() => this.#fire(at))).unref();
  }

  #fire(at: number): void {
    // Node's timers count whole milliseconds, so the timer can fire a moment before `now()` has reached `at`.
    const time = Math.max(now(), at);
    const due: T[] = [];
    let next = Infinity;
    for (const item of this.#items()) {
      if (item.deadline <= time) due.push(item);
      else next = Math.min(next, item.deadline);
    }
    this.stop();
    this.schedule(next);
    for (const item of due.sort((a, b) => a.deadline - b.deadline)) this.#expire(item);
  }
}
