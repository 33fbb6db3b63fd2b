import { createDeferred, type Deferred } from '../base/deferred.js';
import { afterTick, afterTurn } from '../base/timers.js';
import type { Socket } from '../transport/socket.js';
import { closeEach } from '../transport/unix-fd.js';
import type { MessageInit } from '../wire/message.js';
import type { EncodedMessage, MessageEncoder } from './message-encoder.js';

/** Once this many bytes are unsent, `whenWritable` makes senders wait. */
const HIGH_WATER_MARK = 64 * 1024;

/** What `whenWritable` returns when there is no need to wait. */
export const WRITABLE = Promise.resolve();

/** Collects the outgoing messages of one tick in one buffer, and writes them to the socket together. */
export class Outbox {
  readonly #socket: Socket;
  readonly #encoder: MessageEncoder;
  readonly #onWrite: () => void;
  /** Set while senders are waiting in `whenWritable`. */
  #writable: Deferred | undefined;
  /** Set once the socket has closed. Subscribers can still try to send then, until the inbox is empty. */
  #closedError: Error | undefined;
  /** Bytes written with descriptors since senders last waited. They skip the buffer, so `unsent` misses them. */
  #bytesWithFds = 0;

  constructor(socket: Socket, encoder: MessageEncoder, onWrite: () => void) {
    this.#socket = socket;
    this.#encoder = encoder;
    this.#onWrite = onWrite;
    socket.on('drain', this.#wakeSenders).on('finish', this.#wakeSenders);
  }

  /** How many bytes are queued here or in the socket. */
  get unsent(): number {
    return this.#encoder.writer.size + this.#socket.writableLength;
  }

  /** Queues a message, or throws `MarshalError` and queues nothing. */
  write(message: MessageInit, serial: number): void {
    const { writer } = this.#encoder;
    const start = writer.size;
    const fds = this.#encoder.append(message, serial);
    if (fds !== undefined) {
      // The receiver pairs descriptors with the bytes that they arrive with, so this message needs a write of its own.
      const bytes = writer.take();
      this.#writeToSocket({ bytes: bytes.subarray(0, start), fds: [] });
      this.#writeToSocket({ bytes: bytes.subarray(start), fds });
    } else if (start === 0) {
      afterTick(this.flush);
    }
  }

  /** Queues a message that was encoded earlier. It is written at once if it has descriptors or the buffer is busy. */
  writeEncoded(encoded: EncodedMessage): void {
    const { writer, isEncoding } = this.#encoder;
    if (encoded.fds.length > 0 || isEncoding) {
      this.flush();
      this.#writeToSocket(encoded);
      return;
    }
    if (writer.size === 0) afterTick(this.flush);
    writer.begin();
    writer.raw(encoded.bytes);
  }

  /** Resolves when more may be written. Any wait lasts a turn of the event loop, so a send loop cannot block I/O. */
  whenWritable(): Promise<void> {
    const closedError = this.#closedError;
    if (closedError !== undefined) return new Promise((_, reject) => afterTurn(() => reject(closedError)));
    if (this.#writable === undefined) {
      if (this.unsent < HIGH_WATER_MARK && this.#bytesWithFds < HIGH_WATER_MARK) return WRITABLE;
      this.#writable = createDeferred();
      this.#wakeSenders();
    }
    return this.#writable.promise;
  }

  readonly flush = (): void => {
    const { writer, isEncoding } = this.#encoder;
    if (writer.size > 0 && !isEncoding) this.#writeToSocket({ bytes: writer.take(), fds: [] });
  };

  /** Rejects the waiting senders with `error`, or resolves them if all their bytes were written. */
  onSocketClosed(error: Error): void {
    this.#closedError = error;
    if (this.#socket.writableFinished) this.#writable?.resolve();
    else this.#writable?.reject(error);
    this.#writable = undefined;
  }

  #writeToSocket({ bytes, fds }: EncodedMessage): void {
    const socket = this.#socket;
    this.#onWrite();
    if (fds.length === 0) {
      if (bytes.length > 0 && socket.writable) socket.write(bytes);
    } else if (socket.descriptors === undefined) {
      closeEach(fds);
    } else {
      this.#bytesWithFds += bytes.length;
      socket.descriptors.writeWith(bytes, fds);
    }
  }

  /** Resolves the waiting senders in the next turn of the event loop, if the socket has drained by then. */
  readonly #wakeSenders = (): void => {
    if (this.#writable === undefined) return;
    afterTurn(() => {
      if (this.#socket.destroyed || this.#socket.writableLength >= HIGH_WATER_MARK) return;
      this.#bytesWithFds = 0;
      this.#writable?.resolve();
      this.#writable = undefined;
    });
  };
}
