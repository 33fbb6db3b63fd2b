import { readBody } from './decoders.js';
import { type FdRecipient, LOST_FD, type ReceivedFds, type UnixFd } from './descriptors.js';
import {
  DecodedMessage,
  type Header,
  LITTLE_ENDIAN_MARK,
  type Message,
  MESSAGE_TYPES,
  missingField,
} from './message.js';
import { readHeader } from './read-header.js';
import { Reader, type ResolveFd, UnreadableBodyError } from './reader.js';

/** Removes the next `count` descriptors that the socket has received. Returns `undefined` if it cannot receive any. */
export type TakeFds = (count: number) => ReceivedFds | undefined;

/** A received message. Its header is decoded and checked at once, and its body on first use. */
export class Frame {
  /** Its size on the wire, in bytes. */
  readonly size: number;
  onRelease: (() => void) | undefined = undefined;
  readonly #message: DecodedMessage;
  /** Stays at the start of the body until that is decoded. */
  readonly #reader: Reader;
  #isDecoded = false;
  #bodyError: Error | undefined;
  /** The message's descriptors, if it has any, with a reader that stays at the start of the body for `messageFor`. */
  readonly #attached: { readonly fds: ReceivedFds; readonly body: Reader } | undefined;

  private constructor(message: DecodedMessage, reader: Reader, size: number, fds: ReceivedFds | undefined) {
    this.size = size;
    this.#message = message;
    this.#reader = reader;
    if (fds === undefined) return;
    this.#attached = { fds, body: reader.clone() };
    reader.resolveFd = fdResolver(fds, 'borrower');
  }

  /** Reads the header of the message from `start` to `end`. Returns `undefined` for a message of an unknown type. */
  static read(bytes: Buffer, view: DataView, start: number, end: number, take?: TakeFds): Frame | undefined {
    const reader = new Reader(bytes, view, start, end, bytes[start] === LITTLE_ENDIAN_MARK);
    const message = new DecodedMessage();
    const code = view.getUint8(start + 1);
    if (code === 0) reader.fail('message type 0 is invalid');
    const fdCount = readHeader(reader, view, message);

    const type = MESSAGE_TYPES[code - 1];
    if (type === undefined) {
      take?.(fdCount)?.close();
      return undefined;
    }
    message.type = type;
    const missing = missingField(message);
    if (missing !== undefined) reader.fail(`a message of type "${type}" lacks its ${missing}`);
    const fds = fdCount > 0 ? take?.(fdCount) : undefined;
    if (fdCount > 0 && fds === undefined)
      reader.resolveFd = (_, isInDeepVariant) => (isInDeepVariant ? LOST_FD : undefined);
    return new Frame(message, reader, end - start, fds);
  }

  get header(): Header {
    return this.#message;
  }

  /** The message's bytes, which are valid until `release`. */
  get bytes(): Buffer {
    return this.#reader.messageBytes(this.size);
  }

  /** The numbers of the message's descriptors, which are valid until `release`. */
  borrowFds(): number[] {
    const fds = this.#attached?.fds;
    return fds ? Array.from({ length: fds.count }, (_, index) => fds.fdFor(index, 'borrower').fd) : [];
  }

  /** The whole message, whose descriptors are valid until `release`. Throws `ProtocolError` if its body is invalid. */
  get message(): Message {
    if (!this.#isDecoded) {
      this.#isDecoded = true;
      try {
        this.#message.body = readBody(this.#reader, this.#message.signature);
      } catch (error) {
        this.#bodyError = error as Error;
      }
    }
    if (this.#bodyError !== undefined) throw this.#bodyError;
    return this.#message;
  }

  /** Like `message`, for a monitor or a bus: an `UnreadableBodyError` is returned, and the body is left empty. */
  readLeniently(): { readonly message: Message; readonly unreadable?: Error } {
    try {
      return { message: this.message };
    } catch (error) {
      if (!(error instanceof UnreadableBodyError)) throw error;
      return { message: this.#message, unreadable: error };
    }
  }

  /** The message for code that may keep it. If it has descriptors, each call returns a copy with its own duplicates. */
  messageFor(recipient: FdRecipient): Message {
    const { message } = this;
    if (this.#attached === undefined) return message;
    const reader = this.#attached.body.clone();
    reader.resolveFd = fdResolver(this.#attached.fds, recipient);
    return Object.assign(new DecodedMessage(), message, { body: readBody(reader, message.signature) });
  }

  /** Closes the descriptors that arrived with the message, and lets its memory be reused. */
  release(): void {
    this.#attached?.fds.close();
    this.onRelease?.();
  }
}

function fdResolver(fds: ReceivedFds, recipient: FdRecipient): ResolveFd {
  const resolved: UnixFd[] = [];
  return (index, isInDeepVariant) => {
    if (index >= fds.count) throw new UnreadableBodyError(`descriptor ${index} did not come along`);
    // A caller may never look at a nested descriptor, so that one is treated as unsolicited.
    resolved[index] ??= fds.fdFor(index, recipient === 'caller' && isInDeepVariant ? 'subscriber' : recipient);
    return resolved[index];
  };
}
