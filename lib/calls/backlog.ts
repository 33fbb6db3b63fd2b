import type { Deferred } from '../base/deferred.js';
import type { EncodedMessage } from '../link/message-encoder.js';
import type { MessageInit } from '../wire/message.js';

/** A message that is encoded and must wait to be sent. */
export interface QueuedMessage {
  readonly serial: number;
  readonly message: Pick<MessageInit, 'type' | 'destination'>;
  readonly encoded: EncodedMessage;
  /** The promise that the sender awaits, and the sender's handle. A call that awaits a reply has none. */
  readonly sender: (Deferred & { readonly handle: object }) | undefined;
}

/** Queued messages by serial, oldest first. Any message can be removed in constant time. */
export class Backlog {
  /** The total size of the messages. */
  bytes = 0;
  readonly #messages = new Map<number, QueuedMessage>();
  /** Kept between calls to `first`, because a new iterator would have to skip every deleted entry again. */
  #cursor: Iterator<QueuedMessage, undefined> | undefined;
  #first: QueuedMessage | undefined;

  get size(): number {
    return this.#messages.size;
  }

  has(serial: number): boolean {
    return this.#messages.has(serial);
  }

  all(): QueuedMessage[] {
    return [...this.#messages.values()];
  }

  first(): QueuedMessage | undefined {
    if (this.#first !== undefined || this.#messages.size === 0) return this.#first;
    this.#cursor ??= this.#messages.values();
    this.#first = this.#cursor.next().value;
    return this.#first;
  }

  add(queued: QueuedMessage): void {
    this.#messages.set(queued.serial, queued);
    this.bytes += queued.encoded.bytes.length;
  }

  take(serial: number): QueuedMessage | undefined {
    const queued = this.#messages.get(serial);
    if (queued === undefined) return undefined;
    this.#messages.delete(serial);
    this.bytes -= queued.encoded.bytes.length;
    if (queued === this.#first) this.#first = undefined;
    if (this.#messages.size === 0) this.#cursor = undefined;
    return queued;
  }
}
