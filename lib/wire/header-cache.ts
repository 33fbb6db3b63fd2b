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
 * Remembers the last header fields that were decoded, keyed by their bytes. The signals or calls of a burst tend to
 * share their fields, and decoding them each time took a fifth of the time of a flood of signals.
 */
export class HeaderCache {
  readonly #words = new Int32Array(MAX_WORDS);
  readonly #fields = new DecodedMessage();
  #count = 0;

  /** If the bytes from `start` to `end` match the stored ones, copies the fields to `message` and returns true. */
  restore(view: DataView, start: number, end: number, message: DecodedMessage): boolean {
    const count = this.#count;
    if (end - start !== count * 4) return false;
    for (let i = 0; i < count; i++) if (this.#words[i] !== view.getInt32(start + i * 4, true)) return false;
    copyFields(this.#fields, message);
    return true;
  }

  /** Skips a reply, whose fields never repeat because they include the reply serial. */
  store(view: DataView, start: number, end: number, message: DecodedMessage): void {
    const count = (end - start) / 4;
    if (count > MAX_WORDS || message.replySerial !== undefined) return;
    for (let i = 0; i < count; i++) this.#words[i] = view.getInt32(start + i * 4, true);
    this.#count = count;
    copyFields(message, this.#fields);
  }
}
