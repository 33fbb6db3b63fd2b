import { createDeferred, type Deferred } from '../base/deferred.js';
import { afterTick, afterTurn } from '../base/timers.js';
import type { Socket } from '../transport/socket.js';
import type { MessageInit } from '../wire/message.js';
import type { EncodedMessage, MessageEncoder } from './message-encoder.js';
import type { SocketWriter } from './socket-writer.js';

/** Once this many bytes are unsent, `whenWritable` makes senders wait. */
const HIGH_WATER_MARK = 64 * 1024;

/** What `whenWritable` returns when there is no need to wait. */
export const WRITABLE = Promise.resolve();

/** Collects the outgoing messages of one tick in one buffer, and writes them to the socket together. */
export class Outbox {
  readonly #socket: Socket;
  readonly #socketWriter: SocketWriter;
  readonly #encoder: MessageEncoder;
  readonly #onWrite: () => void;
  /** Set while senders are waiting in `whenWritable`. */
  #writable: Deferred | undefined;
  /** The `position` after the last waiting sender's message. Replies that follow it do not make senders wait longer. */
  #awaitedPosition = 0;
  /** Set once the socket has closed. Subscribers can still try to send then, until the inbox is empty. */
  #closedError: Error | undefined;
  /** Bytes written with descriptors since senders last waited. They skip the buffer, so `unsent` misses them. */
  #bytesWithFds = 0;

  constructor(socket: Socket, socketWriter: SocketWriter, encoder: MessageEncoder, onWrite: () => void) {
    this.#socket = socket;
    this.#socketWriter = socketWriter;
    this.#encoder = encoder;
    this.#onWrite = onWrite;
  }

  /** The number of bytes that have ever been queued. */
  get position(): number {
    return this.#encoder.writer.size + this.#socketWriter.position;
  }

  /** The number of bytes that the socket has ever sent. */
  get sentPosition(): number {
    return this.position - this.unsent;
  }

  /** How many bytes are queued here or in the socket. */
  get unsent(): number {
    return this.#encoder.writer.size + this.#socketWriter.unsent;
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
      afterTurn(this.#wakeSenders);
    }
    this.#awaitedPosition = this.position;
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

  #writeToSocket(encoded: EncodedMessage): void {
    this.#onWrite();
    if (encoded.fds.length > 0) this.#bytesWithFds += encoded.bytes.length;
    this.#socketWriter.write(encoded);
  }

  /** Resolves the waiting senders once the socket has taken their messages, up to the high-water mark. */
  readonly #wakeSenders = (): void => {
    if (this.#socket.destroyed) return;
    if (this.#awaitedPosition - this.sentPosition >= HIGH_WATER_MARK)
      return this.#socketWriter.afterProgress(this.#wakeSenders);
    this.#bytesWithFds = 0;
    this.#writable?.resolve();
    this.#writable = undefined;
  };
}
