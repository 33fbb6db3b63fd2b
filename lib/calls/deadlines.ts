import { afterTurn, LONGEST_TIMER, now, Timer } from '../base/timers.js';

/**
 * One timer for all that expires, which does not keep the process alive. It is only moved to an earlier time, and the
 * items are only looked at when it fires, so a call that is answered in time costs one comparison.
 */
export class Deadlines<T extends { readonly deadline: number }> {
  readonly #items: () => readonly T[];
  readonly #expire: (item: T) => void;
  #timer: Timer | undefined;
  #timerAt = Infinity;

  /** `expire` may get an item that has just gone, through what the expiry of another caused. */
  constructor(items: () => readonly T[], expire: (item: T) => void) {
    this.#items = items;
    this.#expire = expire;
  }

  /** An item is due at this time, on the clock of `now()`. */
  schedule(deadline: number): void {
    if (deadline < this.#timerAt) this.#arm(deadline);
  }

  /** Stops the timer, once there are no items. */
  stop(): void {
    this.#timer?.cancel();
    this.#timerAt = Infinity;
  }

  #arm(deadline: number): void {
    this.#timer?.cancel();
    const time = now();
    const delay = Math.min(Math.max(Math.ceil(deadline - time), 1), LONGEST_TIMER);
    const at = (this.#timerAt = Math.min(deadline, time + delay));
    // After a stall, timers run before the socket is read. Waiting for that read lets a reply that has come in count.
    this.#timer = new Timer(delay, () => afterTurn(() => this.#fire(at))).unref();
  }

  #fire(at: number): void {
    // Node's timers count whole milliseconds, so one can fire a moment before this clock has reached its time.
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
