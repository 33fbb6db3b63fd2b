import { defer, type Deferred } from '../base/deferred.js';
import { afterTick, afterTurn } from '../base/timers.js';
import type { Socket } from '../transport/socket.js';
import { closeEach } from '../transport/unix-fd.js';
import type { MessageInit } from '../wire/message.js';
import type { MessageEncoder, EncodedMessage } from './message-encoder.js';

/** A sender that awaits has to pause once this many bytes are unsent. */
const HIGH_WATER_MARK = 64 * 1024;

/** What `room` gives when there is no need to wait. */
export const WRITABLE = Promise.resolve();

/** Messages on their way to the socket. Those of one tick are encoded into one buffer and written together. */
export class Outbox {
  readonly #socket: Socket;
  readonly #encoder: MessageEncoder;
  readonly #onWrite: () => void;
  #writable: Deferred | undefined;
  /** Set once the socket is gone. The connection lives on for as long as it has messages to deliver. */
  #closedError: Error | undefined;
  /** The bytes that went out at once, with descriptors, since a sender last had to wait. */
  #bytesWithFds = 0;

  constructor(socket: Socket, encoder: MessageEncoder, onWrite: () => void) {
    this.#onWrite = onWrite;
    this.#socket = socket;
    this.#encoder = encoder;
    socket.on('drain', this.#wakeSenders).on('finish', this.#wakeSenders);
  }

  /** How many bytes the other side has yet to take. */
  get unsent(): number {
    return this.#encoder.writer.size + this.#socket.writableLength;
  }

  /** Queues a message, or throws `MarshalError` and queues nothing. */
  write(message: MessageInit, serial: number): void {
    const { writer } = this.#encoder;
    const before = writer.size;
    const fds = this.#encoder.append(message, serial);
    if (fds !== undefined) {
      const bytes = writer.take();
      this.#writeToSocket({ bytes: bytes.subarray(0, before), fds: [] });
      this.#writeToSocket({ bytes: bytes.subarray(before), fds });
    } else if (before === 0) {
      afterTick(this.flush);
    }
  }

  /** Queues a message that was encoded earlier. */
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

  /** Resolves when more may be written. A wait spans a turn of the event loop, so a sender in a loop starves nothing. */
  whenWritable(): Promise<void> {
    const closedError = this.#closedError;
    if (closedError !== undefined) return new Promise((_, reject) => afterTurn(() => reject(closedError)));
    if (this.#writable === undefined) {
      if (this.unsent < HIGH_WATER_MARK && this.#bytesWithFds < HIGH_WATER_MARK) return WRITABLE;
      this.#writable = defer();
      this.#wakeSenders();
    }
    return this.#writable.promise;
  }

  readonly flush = (): void => {
    const { writer, isEncoding } = this.#encoder;
    if (writer.size > 0 && !isEncoding) this.#writeToSocket({ bytes: writer.take(), fds: [] });
  };

  /** Tells those who wait for room that the socket is gone, unless all that they wrote did go out. */
  onSocketClosed(error: Error): void {
    this.#closedError = error;
    if (this.#socket.writableFinished) this.#writable?.resolve();
    else this.#writable?.reject(error);
    this.#writable = undefined;
  }

  /** Receivers tell whose descriptors they are by the bytes that they come with, so each such message is a write of its own. */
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
