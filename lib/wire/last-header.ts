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
 * The header fields that were read last, found again by their bytes. The messages of a burst tend to share them, apart
 * from a reply's serial, and reading them afresh took a fifth of a flood's time.
 */
export class LastHeader {
  readonly #words = new Int32Array(MAX_WORDS);
  readonly #fields = new DecodedMessage();
  #count = 0;
  /** Which word is the reply serial, or -1. */
  #replyWord = -1;

  /** If the bytes from `start` to `end` are those that were kept, gives `message` their fields. */
  recall(view: DataView, start: number, end: number, little: boolean, message: DecodedMessage): boolean {
    const count = this.#count;
    const replyWord = this.#replyWord;
    if (end - start !== count * 4) return false;
    for (let i = 0; i < count; i++)
      if (this.#words[i] !== view.getInt32(start + i * 4, true) && i !== replyWord) return false;
    if (replyWord !== -1) {
      const replySerial = view.getUint32(start + replyWord * 4, little);
      if (replySerial === 0) return false;
      message.replySerial = replySerial;
    }
    copyFields(this.#fields, message);
    return true;
  }

  /** `replyAt` is where the reply serial is, if there is one. */
  keep(view: DataView, start: number, end: number, replyAt: number | undefined, message: DecodedMessage): void {
    const count = (end - start) / 4;
    if (count > MAX_WORDS) return;
    for (let i = 0; i < count; i++) this.#words[i] = view.getInt32(start + i * 4, true);
    this.#count = count;
    this.#replyWord = replyAt === undefined ? -1 : (replyAt - start) / 4;
    copyFields(message, this.#fields);
  }
}
