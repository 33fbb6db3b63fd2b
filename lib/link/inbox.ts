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
  end(error: unknown): void;
}

/**
 * Delivers incoming messages in wire order. A reply reaches user code through a promise, and a signal through a
 * callback, so between a run of one type and a run of another it lets all pending promise callbacks run.
 */
export class Inbox {
  readonly #framer: Framer;
  readonly #socket: Pausable;
  /** Messages that were read and not yet delivered. */
  readonly #queue = new Fifo<Frame>();
  readonly #recipient: Recipient;
  /** The type of the messages delivered since the last pause, if there were any. */
  #lastType: MessageType | undefined;
  #mustWait: (() => boolean) | undefined;
  /** How many of the held messages have been looked at while the first of them waits. */
  #previewed = 0;
  /** When we last let the event loop turn. */
  #sliceStart = 0;
  #isPaused = false;
  #isStopped = false;
  #end: { readonly error: unknown } | undefined;
  #hasBadBytes = false;

  constructor(framer: Framer, socket: Pausable, recipient: Recipient) {
    this.#framer = framer;
    this.#socket = socket;
    this.#recipient = recipient;
  }

  push(chunk: Buffer): void {
    if (this.#isStopped) return;
    this.#framer.push(chunk);
    this.#deliverQueued();
  }

  /** No more bytes will come. What has arrived is delivered first. */
  end(error?: unknown): void {
    this.#end ??= { error };
    this.#deliverQueued();
  }

  /** Looks again at a message that had to wait. */
  wake(): void {
    if (this.#previewed > 0 && !this.#isPaused) this.#yieldToMicrotasks();
  }

  /** Delivers nothing more, not even the end. */
  stop(): void {
    this.#isStopped = true;
    while (this.#queue.size > 0) this.#queue.shift()?.release();
  }

  #deliverQueued(): void {
    try {
      for (let delivered = 0; !this.#isPaused && !this.#isStopped; delivered++) {
        const frame = this.#queue.at(0) ?? this.#readFrame();
        if (frame === undefined) {
          if (this.#end === undefined) return;
          if (this.#lastType === undefined) this.#finish(this.#end.error);
          else this.#yieldToMicrotasks();
          return;
        }
        const { type } = frame.header;
        if (delivered % CLOCK_INTERVAL === 1 && now() - this.#sliceStart > TIME_SLICE) return this.#yieldToEventLoop();
        if (this.#lastType !== undefined && this.#lastType !== type) return this.#yieldToMicrotasks();
        if (!this.#canRoute(frame)) return;
        this.#queue.shift();
        this.#previewed = 0;
        this.#mustWait = undefined;
        this.#lastType = type;
        this.#recipient.deliver(frame);
      }
    } catch (error) {
      this.#finish(error);
    }
  }

  /** Reads ahead of a message that must wait, until it need not or nothing more will come. */
  #canRoute(first: Frame): boolean {
    for (;;) {
      if (this.#mustWait?.() !== true) this.#mustWait = this.#recipient.waitCondition(first);
      if (this.#mustWait === undefined) return true;
      this.#previewed ||= 1;
      const ahead = this.#queue.at(this.#previewed) ?? this.#readFrame();
      if (ahead === undefined) return this.#end !== undefined;
      this.#previewed++;
      this.#recipient.preview(ahead);
    }
  }

  #readFrame(): Frame | undefined {
    if (this.#hasBadBytes) return undefined;
    try {
      const frame = this.#framer.next();
      if (frame !== undefined) this.#queue.push(frame);
      return frame;
    } catch (error) {
      this.#hasBadBytes = true;
      this.#end = { error };
      return undefined;
    }
  }

  #yieldToMicrotasks(): void {
    this.#isPaused = true;
    afterMicrotasks(this.#resume);
  }

  #yieldToEventLoop(): void {
    this.#isPaused = true;
    this.#socket.pause();
    afterTurn(() => {
      this.#sliceStart = now();
      this.#socket.resume();
      this.#resume();
    });
  }

  readonly #resume = (): void => {
    this.#isPaused = false;
    this.#lastType = undefined;
    this.#deliverQueued();
  };

  #finish(error: unknown): void {
    this.stop();
    this.#recipient.end(error);
  }
}
