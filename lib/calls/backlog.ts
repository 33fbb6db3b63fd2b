import type { Deferred } from '../base/deferred.js';
import type { EncodedMessage } from '../link/message-encoder.js';
import type { MessageInit } from '../wire/message.js';

/** A message that is encoded and must wait to be sent. */
export interface QueuedMessage {
  readonly serial: number;
  readonly message: Pick<MessageInit, 'type' | 'destination'>;
  readonly encoded: EncodedMessage;
  /** For a message that gets no reply, what its sender waits on, and that sender's handle. */
  readonly sent: (Deferred & { readonly handle: object }) | undefined;
}

/** Messages that wait, oldest first. Any of them can be taken out in constant time. */
export class Backlog {
  /** The size of all that is held. */
  bytes = 0;
  readonly #held = new Map<number, QueuedMessage>();
  /** Kept between calls to `first`, because a new iterator would pass over every deleted entry again. */
  #cursor: Iterator<QueuedMessage, undefined> | undefined;
  #first: QueuedMessage | undefined;

  get size(): number {
    return this.#held.size;
  }

  has(serial: number): boolean {
    return this.#held.has(serial);
  }

  all(): QueuedMessage[] {
    return [...this.#held.values()];
  }

  first(): QueuedMessage | undefined {
    if (this.#first === undefined && this.#held.size > 0)
      this.#first = (this.#cursor ??= this.#held.values()).next().value;
    return this.#first;
  }

  add(held: QueuedMessage): void {
    this.#held.set(held.serial, held);
    this.bytes += held.encoded.bytes.length;
  }

  take(serial: number): QueuedMessage | undefined {
    const held = this.#held.get(serial);
    if (held === undefined) return undefined;
    this.#held.delete(serial);
    this.bytes -= held.encoded.bytes.length;
    if (held === this.#first) this.#first = undefined;
    if (this.#held.size === 0) this.#cursor = undefined;
    return held;
  }
}
