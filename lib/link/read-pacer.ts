import { now, Timer } from '../base/timers.js';
import type { Pausable } from './pause-counter.js';

/** A flood is `FLOOD_READS` reads in a row, each less than `FLOOD_GAP` milliseconds after the one before. */
const FLOOD_READS = 32;
const FLOOD_GAP = 0.25;

/** If a pause collects fewer bytes than this, the flood is over. */
const MIN_BATCH_BYTES = 2 * 1024;

/** A read of this many bytes shows that we are falling behind, so no pause follows it. */
const BACKLOG_BYTES = 32 * 1024;

/**
 * Saves CPU in a flood of signals, by pausing the socket for a millisecond after each read. A bus forwards a flood one
 * or two messages at a time, and waking up for each read can cost more than handling its messages. Any write ends the
 * pause at once, so calls and replies are never slowed.
 */
export class ReadPacer {
  /** False while the connection must not keep the process alive, which the timer of a pause would do. */
  isEnabled = true;
  readonly #socket: Pausable;
  #floodReads = 0;
  #lastReadTime = 0;
  /** Whether the next read returns what a pause has collected. */
  #followsPause = false;
  /** Set while the socket is paused. */
  #timer: Timer | undefined;

  constructor(socket: Pausable) {
    this.#socket = socket;
  }

  onRead(size: number): void {
    const time = now();
    const continuesFlood = this.#followsPause ? size >= MIN_BATCH_BYTES : time - this.#lastReadTime < FLOOD_GAP;
    this.#floodReads = continuesFlood ? this.#floodReads + 1 : 0;
    this.#lastReadTime = time;
    this.#followsPause = false;
    const isFlood = this.#floodReads >= FLOOD_READS && size < BACKLOG_BYTES;
    if (!isFlood || !this.isEnabled || this.#timer !== undefined) return;
    this.#followsPause = true;
    this.#socket.pause();
    this.#timer = new Timer(1, () => this.#resume());
  }

  onWrite(): void {
    this.#floodReads = 0;
    this.#resume();
  }

  #resume(): void {
    if (this.#timer === undefined) return;
    this.#timer.cancel();
    this.#timer = undefined;
    this.#socket.resume();
  }
}
