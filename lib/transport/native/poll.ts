import { Socket } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { afterTurn, Timer } from '../../base/timers.js';
import type { PollHandle } from './koffi.js';
import type { Libc } from './libc.js';

/** Owns a socket's descriptor, and calls back when the socket is ready or has failed. It starts out watching reads. */
export interface Poll {
  watch(readable: boolean, writable: boolean): void;
  setReferenced(referenced: boolean): void;
  close(): void;
}

/**
 * A worker thread polls with a timer. If the thread ended while koffi watched a descriptor, the whole process would
 * crash, and `terminate` runs no hook that could stop the watching first.
 */
export function startPoll(libc: Libc, fd: number, onReady: () => void): Poll {
  return isMainThread ? new EventLoopPoll(libc, fd, onReady) : new TimerPoll(libc, fd, onReady);
}

/**
 * Polls on Node's event loop, through koffi.
 *
 * After the `exit` event, Node turns the loop again to close its own handles, and no longer runs JavaScript. If koffi
 * tried to call us then, the process would abort. So every poll stops at that event, and none starts after it.
 */
class EventLoopPoll implements Poll {
  static readonly #open = new Set<EventLoopPoll>();
  static #isExiting = false;

  static {
    // This goes before the program's own listeners, because one that throws keeps the later ones from running.
    process.prependListener('exit', () => {
      EventLoopPoll.#isExiting = true;
      for (const poll of EventLoopPoll.#open) poll.#handle.stop();
    });
  }

  readonly #closeFd: () => void;
  readonly #handle: PollHandle;
  readonly #onReady: () => void;
  #watching = { readable: true, writable: false };
  #isReferenced = true;
  #isScheduled = false;
  #isClosed = false;

  constructor(libc: Libc, fd: number, onReady: () => void) {
    this.#closeFd = () => libc.close(fd);
    this.#onReady = onReady;
    this.#handle = libc.koffi.node.poll(fd, this.#watching, this.#schedule);
    EventLoopPoll.#open.add(this);
    if (EventLoopPoll.#isExiting) this.#handle.stop();
  }

  watch(readable: boolean, writable: boolean): void {
    if (this.#isClosed || (readable === this.#watching.readable && writable === this.#watching.writable)) return;
    this.#watching = { readable, writable };
    if ((readable || writable) && !EventLoopPoll.#isExiting) this.#handle.start(this.#watching, this.#schedule);
    else this.#handle.stop();
  }

  /** A closed handle must never be touched again: koffi would pass libuv a null pointer. */
  setReferenced(referenced: boolean): void {
    if (this.#isClosed || referenced === this.#isReferenced) return;
    this.#isReferenced = referenced;
    if (referenced) this.#handle.ref();
    else this.#handle.unref();
  }

  close(): void {
    this.#isClosed = true;
    EventLoopPoll.#open.delete(this);
    this.#handle.close();
    this.#closeFd();
  }

  readonly #schedule = (status = 0): void => {
    // libuv stops watching after an error.
    if (status < 0) this.#watching = { readable: false, writable: false };
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    // koffi calls us outside Node's callback scope, where promises and ticks would not run, hence the immediate.
    afterTurn(() => {
      this.#isScheduled = false;
      if (!this.#isClosed) this.#onReady();
    });
  };
}

/** The longest delay between two checks of an idle socket, in milliseconds. */
const MAX_DELAY = 16;

/** Polls with a timer, which backs off while the socket is idle. */
class TimerPoll implements Poll {
  readonly #isReady: (readable: boolean, writable: boolean) => boolean;
  readonly #onReady: () => void;
  /** Never reads or writes. Node closes it when the thread ends, so that the other side sees us disconnect. */
  readonly #fdOwner: Socket;
  #watching = { readable: true, writable: false };
  #timer: Timer | undefined;
  /** The delay of the pending check, or `Infinity` if none is pending. */
  #delay = Infinity;
  #isReferenced = true;

  constructor(libc: Libc, fd: number, onReady: () => void) {
    this.#isReady = (readable, writable) => libc.isReady(fd, readable, writable);
    this.#onReady = onReady;
    this.#fdOwner = new Socket({ fd, readable: false });
    this.#checkAfter(1);
  }

  watch(readable: boolean, writable: boolean): void {
    this.#watching = { readable, writable };
    this.#checkAfter(1);
  }

  setReferenced(referenced: boolean): void {
    this.#isReferenced = referenced;
    if (referenced) this.#timer?.ref();
    else this.#timer?.unref();
  }

  close(): void {
    this.#timer?.cancel();
    this.#fdOwner.destroy();
  }

  #checkAfter(delay: number): void {
    const { readable, writable } = this.#watching;
    // A pending check is never postponed, or a program that writes steadily would never read.
    if (this.#delay <= delay) return;
    if (this.#fdOwner.destroyed || !(readable || writable)) return;
    this.#timer?.cancel();
    this.#delay = delay;
    this.#timer = new Timer(delay, () => {
      this.#delay = Infinity;
      const isReady = this.#isReady(this.#watching.readable, this.#watching.writable);
      this.#checkAfter(isReady ? 1 : Math.min(2 * delay, MAX_DELAY));
      if (isReady) this.#onReady();
    });
    this.setReferenced(this.#isReferenced);
  }
}
