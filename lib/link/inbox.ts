import { Fifo } from '../base/fifo.js';
import { afterMicrotasks, afterTurn, now } from '../base/timers.js';
import { ProtocolError } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import type { Framer } from '../wire/framer.js';
import type { MessageType } from '../wire/message.js';
import type { Pausable } from './pause-counter.js';

/** The inbox yields to timers and other sockets if it last did so more than this many milliseconds ago. */
const TIME_SLICE = 8;

/** The clock is read once in this many messages. Reading it for every message took 3% of a flood's time. */
const CLOCK_INTERVAL = 8;

/** Receives the messages of an inbox. If a method throws, such as for a malformed body, the inbox ends. */
export interface Recipient {
  /**
   * Returns `undefined` if the message can be routed now, or else a function that returns whether it must still wait.
   * A signal waits for the reply to `GetNameOwner`, for example, if a subscription names a well-known sender.
   */
  waitCondition(frame: Frame): (() => boolean) | undefined;
  /** Inspects a message that is queued behind a waiting one. The message is still delivered later, in order. */
  preview(frame: Frame): void;
  deliver(frame: Frame): void;
  /** Called after the last message. `error` is `undefined` if the other side hung up between two messages. */
  end(error: unknown): void;
}

/**
 * Delivers incoming messages in wire order. A reply reaches user code through a promise, but a signal through a
 * callback, so a signal could overtake an earlier reply. To prevent that, the inbox lets all pending promise callbacks
 * run whenever the type of message changes.
 */
export class Inbox {
  readonly #framer: Framer;
  readonly #socket: Pausable;
  readonly #recipient: Recipient;
  /** Messages that were read and not yet delivered. */
  readonly #queue = new Fifo<Frame>();
  /** The type of the last message delivered, or `undefined` if the inbox has yielded since then. */
  #lastType: MessageType | undefined;
  /** The wait condition of the first queued message, while that message waits. */
  #mustWait: (() => boolean) | undefined;
  /** How many messages behind the first have been previewed. */
  #previewed = 0;
  /** When the inbox last came back from yielding to the event loop. */
  #sliceStart = 0;
  #isYielding = false;
  #isStopped = false;
  #hasBadBytes = false;
  /** Set once no more bytes will arrive. */
  #end: { readonly error: unknown } | undefined;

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

  /** Ends the inbox, after delivering the messages that have already arrived. */
  end(error?: unknown): void {
    this.#end ??= { error };
    this.#deliverQueued();
  }

  /** If a message is waiting, checks its wait condition again once pending promise callbacks have run. */
  wake(): void {
    if (this.#mustWait !== undefined && !this.#isYielding) this.#yieldToMicrotasks();
  }

  /** Drops the queued messages. The recipient is not called again, not even for the end. */
  stop(): void {
    this.#isStopped = true;
    while (this.#queue.size > 0) this.#queue.shift()?.release();
  }

  #deliverQueued(): void {
    try {
      for (let delivered = 0; !this.#isYielding && !this.#isStopped; delivered++) {
        const frame = this.#queue.at(0) ?? this.#readFrame();
        if (frame === undefined) return this.#onQueueEmpty();
        const { type } = frame.header;
        // The check starts at the second message, so a read that holds one message never reads the clock.
        const isSliceOver = delivered % CLOCK_INTERVAL === 1 && now() - this.#sliceStart > TIME_SLICE;
        if (isSliceOver) return this.#yieldToEventLoop();
        if (this.#lastType !== undefined && this.#lastType !== type) return this.#yieldToMicrotasks();
        if (!this.#previewUntilRoutable(frame)) return;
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

  /** The end must not overtake the last reply either, so promise callbacks run before it. */
  #onQueueEmpty(): void {
    if (this.#end === undefined) return;
    if (this.#lastType !== undefined) return this.#yieldToMicrotasks();
    const isCutShort = this.#end.error === undefined && this.#framer.isInMessage;
    this.#finish(isCutShort ? new ProtocolError('the other side hung up in the middle of a message') : this.#end.error);
  }

  /** Previews later messages for as long as `first` must wait. Returns false if it has to wait for more bytes. */
  #previewUntilRoutable(first: Frame): boolean {
    for (;;) {
      if (!this.#mustWait?.()) this.#mustWait = this.#recipient.waitCondition(first);
      if (this.#mustWait === undefined) return true;
      const later = this.#queue.at(1 + this.#previewed) ?? this.#readFrame();
      if (later === undefined) return this.#end !== undefined;
      this.#previewed++;
      this.#recipient.preview(later);
    }
  }

  /** Moves one message from the framer to the queue. Bad bytes end the inbox, but only after the queued messages. */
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
    this.#isYielding = true;
    afterMicrotasks(this.#resume);
  }

  #yieldToEventLoop(): void {
    this.#isYielding = true;
    this.#socket.pause();
    afterTurn(() => {
      this.#sliceStart = now();
      this.#socket.resume();
      this.#resume();
    });
  }

  readonly #resume = (): void => {
    this.#isYielding = false;
    this.#lastType = undefined;
    this.#deliverQueued();
  };

  #finish(error: unknown): void {
    this.stop();
    this.#recipient.end(error);
  }
}
