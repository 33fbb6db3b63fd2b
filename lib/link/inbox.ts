import { Fifo } from '../base/fifo.js';
import { afterMicrotasks, afterTurn, now } from '../base/timers.js';
import type { Frame } from '../wire/frame.js';
import type { Framer } from '../wire/framer.js';
import type { MessageType } from '../wire/message.js';
import type { Pausable } from './pause-counter.js';

/** After this many milliseconds of a backlog, timers and other sockets get their turn. */
const TIME_SLICE = 8;

/** Reading the clock for every message took 3% of a flood's time. */
const CLOCK_INTERVAL = 8;

/** Takes what an inbox delivers. Any of these may throw for a bad body, which ends the inbox. */
export interface Recipient {
  /** If a message cannot be routed until something behind it has been seen, a test of whether it must still wait. */
  waitCondition(frame: Frame): (() => boolean) | undefined;
  /** Sees a message that is queued behind one that must wait. It is delivered later, in its turn. */
  preview(frame: Frame): void;
  deliver(frame: Frame): void;
  /** Follows the last message. `fault` is `undefined` if the other side simply hung up. */
  end(fault: unknown): void;
}

/**
 * Delivers incoming messages in wire order. A reply reaches user code through a promise, and a signal through a
 * callback, so between a run of one type and a run of another it lets all pending promise callbacks run.
 */
export class Inbox {
  readonly #framer: Framer;
  readonly #source: Pausable;
  /** Messages that were read and not yet delivered. */
  readonly #held = new Fifo<Frame>();
  readonly #recipient: Recipient;
  /** The type of the messages delivered since the last pause, if there were any. */
  #run: MessageType | undefined;
  #mustWait: (() => boolean) | undefined;
  /** How many of the held messages have been looked at while the first of them waits. */
  #previewed = 0;
  /** When we last let the event loop turn. */
  #sliceStart = 0;
  #paused = false;
  #stopped = false;
  #ending: { readonly fault: unknown } | undefined;
  #unreadable = false;

  constructor(framer: Framer, source: Pausable, recipient: Recipient) {
    this.#framer = framer;
    this.#source = source;
    this.#recipient = recipient;
  }

  push(chunk: Buffer): void {
    if (this.#stopped) return;
    this.#framer.push(chunk);
    this.#pump();
  }

  /** No more bytes will come. What has arrived is delivered first. */
  end(fault?: unknown): void {
    this.#ending ??= { fault };
    this.#pump();
  }

  /** Looks again at a message that had to wait. */
  wake(): void {
    if (this.#previewed > 0 && !this.#paused) this.#pause();
  }

  /** Delivers nothing more, not even the end. */
  stop(): void {
    this.#stopped = true;
    while (this.#held.size > 0) this.#held.shift()?.release();
    this.#source.resume();
  }

  #pump(): void {
    try {
      for (let delivered = 0; !this.#paused && !this.#stopped; delivered++) {
        const frame = this.#held.at(0) ?? this.#readOne();
        if (frame === undefined) {
          if (this.#ending === undefined) return;
          if (this.#run === undefined) this.#finish(this.#ending.fault);
          else this.#pause();
          return;
        }
        const { type } = frame.header;
        if (delivered % CLOCK_INTERVAL === 1 && now() - this.#sliceStart > TIME_SLICE) return this.#yield();
        if (this.#run !== undefined && this.#run !== type) return this.#pause();
        if (!this.#canRoute(frame)) return;
        this.#held.shift();
        this.#previewed = 0;
        this.#mustWait = undefined;
        this.#run = type;
        this.#recipient.deliver(frame);
      }
    } catch (fault) {
      this.#finish(fault);
    }
  }

  /** Reads ahead of a message that must wait, until it need not or nothing more will come. */
  #canRoute(first: Frame): boolean {
    for (;;) {
      if (this.#mustWait?.() !== true) this.#mustWait = this.#recipient.waitCondition(first);
      if (this.#mustWait === undefined) return true;
      this.#previewed ||= 1;
      const ahead = this.#held.at(this.#previewed) ?? this.#readOne();
      if (ahead === undefined) return this.#ending !== undefined;
      this.#previewed++;
      this.#recipient.preview(ahead);
    }
  }

  #readOne(): Frame | undefined {
    if (this.#unreadable) return undefined;
    try {
      const frame = this.#framer.next();
      if (frame !== undefined) this.#held.push(frame);
      return frame;
    } catch (fault) {
      this.#unreadable = true;
      this.#ending = { fault };
      return undefined;
    }
  }

  #pause(): void {
    this.#paused = true;
    afterMicrotasks(this.#resume);
  }

  #yield(): void {
    this.#paused = true;
    this.#source.pause();
    afterTurn(() => {
      this.#sliceStart = now();
      this.#source.resume();
      this.#resume();
    });
  }

  readonly #resume = (): void => {
    this.#paused = false;
    this.#run = undefined;
    this.#pump();
  };

  #finish(fault: unknown): void {
    this.stop();
    this.#recipient.end(fault);
  }
}
