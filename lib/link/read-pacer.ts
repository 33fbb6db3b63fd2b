import { now, Timer } from '../base/timers.js';
import type { Pausable } from './pause-counter.js';

/** A trickle is this many reads in a row, each within so many milliseconds of the last. */
const STREAK = 32;
const GAP = 0.25;

/** A read of fewer bytes shows that the rest was not worth it. One of more shows that we are behind. */
const FEW_BYTES = 2 * 1024;
const MANY_BYTES = 32 * 1024;

/**
 * Reads once a millisecond while messages pour in and we send nothing. A bus passes on a flood a message or two at a
 * time, and waking for each of those can cost more than handling them does. Any write ends the rest at once, so
 * that an exchange is never slowed.
 */
export class ReadPacer {
  readonly #source: Pausable;
  #isEnabled = true;
  #streak = 0;
  #lastRead = 0;
  #hasRested = false;
  #timer: Timer | undefined;

  constructor(source: Pausable) {
    this.#source = source;
  }

  /** It is turned off for a connection that must not keep the process alive, as a timer would. */
  setEnabled(isEnabled: boolean): void {
    this.#isEnabled = isEnabled;
  }

  read(size: number): void {
    const time = now();
    const goesOn = this.#hasRested ? size >= FEW_BYTES : time - this.#lastRead < GAP;
    this.#streak = goesOn ? this.#streak + 1 : 0;
    this.#lastRead = time;
    this.#hasRested = false;
    if (this.#streak < STREAK || size >= MANY_BYTES || !this.#isEnabled || this.#timer !== undefined) return;
    this.#hasRested = true;
    this.#source.pause();
    this.#timer = new Timer(1, this.#wake);
  }

  readonly wrote = (): void => {
    this.#streak = 0;
    if (this.#timer !== undefined) this.#wake();
  };

  readonly #wake = (): void => {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#source.resume();
  };
}
