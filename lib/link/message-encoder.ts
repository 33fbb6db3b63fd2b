import { MarshalError } from '../errors.js';
import { OutgoingFds, type FdCopier, type OpenFd } from '../wire/descriptors.js';
import type { MessageInit } from '../wire/message.js';
import { writeMessage } from '../wire/write-message.js';
import { Writer } from '../wire/writer.js';

const BUFFER_SIZE = 128 * 1024;

/** The bytes of one or more messages, and duplicates of the descriptors to send with the first byte. */
export interface EncodedMessage {
  readonly bytes: Buffer;
  readonly fds: readonly OpenFd[];
}

interface EncoderSettings {
  readonly littleEndian: boolean;
  readonly maxSendSize: number;
}

/** Encodes messages into one buffer. */
export class MessageEncoder {
  readonly writer: Writer;
  #isEncoding = false;

  constructor({ littleEndian, maxSendSize }: EncoderSettings, copier: FdCopier | undefined) {
    this.writer = new Writer(littleEndian, BUFFER_SIZE, maxSendSize, copier && new OutgoingFds(copier));
  }

  /** Whether `append` is running. A getter in a message's body can call back into the library meanwhile. */
  get isEncoding(): boolean {
    return this.#isEncoding;
  }

  /** Appends a message and returns its descriptors, if any. A bad value throws `MarshalError` and appends nothing. */
  append(message: MessageInit, serial: number): OpenFd[] | undefined {
    if (this.#isEncoding) throw new MarshalError('cannot send a message from a getter of a value that is being sent');
    this.#isEncoding = true;
    try {
      writeMessage(this.writer, message, serial);
    } finally {
      this.#isEncoding = false;
    }
    const { outgoingFds } = this.writer;
    return outgoingFds !== undefined && outgoingFds.count > 0 ? outgoingFds.take() : undefined;
  }

  /** Encodes one message into a buffer of its own. The encoder must be empty, so do not mix this with `append`. */
  encode(message: MessageInit, serial: number): EncodedMessage {
    const fds = this.append(message, serial) ?? [];
    return { bytes: Buffer.from(this.writer.take()), fds };
  }
}
