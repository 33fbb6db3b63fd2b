import { now, Timer } from '../base/timers.js';
import type { Pausable } from './pause-counter.js';

/** A trickle is this many reads in a row, each within so many milliseconds of the last. */
const FLOOD_READS = 32;
const FLOOD_GAP = 0.25;

/** A read of fewer bytes shows that the rest was not worth it. One of more shows that we are behind. */
const MIN_BATCH_BYTES = 2 * 1024;
const BACKLOG_BYTES = 32 * 1024;

/**
 * Reads once a millisecond while messages pour in and we send nothing. A bus passes on a flood a message or two at a
 * time, and waking for each of those can cost more than handling them does. Any write ends the rest at once, so
 * that an exchange is never slowed.
 */
export class ReadPacer {
  readonly #socket: Pausable;
  #isEnabled = true;
  #floodReads = 0;
  #lastReadTime = 0;
  #followsPause = false;
  #timer: Timer | undefined;

  constructor(socket: Pausable) {
    this.#socket = socket;
  }

  /** It is turned off for a connection that must not keep the process alive, as a timer would. */
  setEnabled(isEnabled: boolean): void {
    this.#isEnabled = isEnabled;
  }

  onRead(size: number): void {
    const time = now();
    const continuesFlood = this.#followsPause ? size >= MIN_BATCH_BYTES : time - this.#lastReadTime < FLOOD_GAP;
    this.#floodReads = continuesFlood ? this.#floodReads + 1 : 0;
    this.#lastReadTime = time;
    this.#followsPause = false;
    if (this.#floodReads < FLOOD_READS || size >= BACKLOG_BYTES || !this.#isEnabled || this.#timer !== undefined)
      return;
    this.#followsPause = true;
    this.#socket.pause();
    this.#timer = new Timer(1, this.#resume);
  }

  readonly onWrite = (): void => {
    this.#floodReads = 0;
    if (this.#timer !== undefined) this.#resume();
  };

  readonly #resume = (): void => {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#socket.resume();
  };
}
