import { DecodedMessage } from './message.js';

const MAX_WORDS = 128;

function copyFields(from: DecodedMessage, to: DecodedMessage): void {
  to.sender = from.sender;
  to.destination = from.destination;
  to.path = from.path;
  to.interface = from.interface;
  to.member = from.member;
  to.errorName = from.errorName;
  to.signature = from.signature;
}

/**
 * The header fields that were read last, found again by their bytes. The signals or calls of a burst tend to share them,
 * and reading them afresh took a fifth of a flood's time.
 */
export class HeaderCache {
  readonly #words = new Int32Array(MAX_WORDS);
  readonly #fields = new DecodedMessage();
  #count = 0;

  /** If the bytes from `start` to `end` are those that were kept, gives `message` their fields. */
  restore(view: DataView, start: number, end: number, message: DecodedMessage): boolean {
    const count = this.#count;
    if (end - start !== count * 4) return false;
    for (let i = 0; i < count; i++) if (this.#words[i] !== view.getInt32(start + i * 4, true)) return false;
    copyFields(this.#fields, message);
    return true;
  }

  /** A reply's fields are not kept, since they never come again. */
  store(view: DataView, start: number, end: number, message: DecodedMessage): void {
    const count = (end - start) / 4;
    if (count > MAX_WORDS || message.replySerial !== undefined) return;
    for (let i = 0; i < count; i++) this.#words[i] = view.getInt32(start + i * 4, true);
    this.#count = count;
    copyFields(message, this.#fields);
  }
}
