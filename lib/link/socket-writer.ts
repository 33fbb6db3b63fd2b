import { Fifo } from '../base/fifo.js';
import { afterTurn, now, Timer } from '../base/timers.js';
import type { Socket } from '../transport/socket.js';
import { closeEach } from '../transport/unix-fd.js';
import type { EncodedMessage } from './message-encoder.js';

const CHUNK_SIZE = 128 * 1024;

/**
 * Writes bytes to a socket a chunk at a time. Node joins all buffered writes into one, and reports nothing until that
 * whole write is done. With chunks we can tell a slow reader from one that has stopped.
 */
export class SocketWriter {
  /** The number of bytes that `write` has ever been given. */
  position = 0;
  readonly #socket: Socket;
  readonly #chunks = new Fifo<EncodedMessage>();
  #chunkBytes = 0;
  #isEnding = false;
  #lastDrainTime = 0;
  readonly #progressCallbacks = new Set<() => void>();

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('drain', () => {
      this.#lastDrainTime = now();
      this.#writeChunks();
    });
    socket.on('finish', () => this.#reportProgress()).on('close', () => this.#writeChunks());
  }

  /** How many bytes are queued here or in the socket. */
  get unsent(): number {
    return this.#chunkBytes + this.#socket.writableLength;
  }

  write({ bytes, fds }: EncodedMessage): void {
    this.position += bytes.length;
    this.#chunkBytes += bytes.length;
    for (let start = 0; start < bytes.length; start += CHUNK_SIZE) {
      const chunk = bytes.length > CHUNK_SIZE ? bytes.subarray(start, start + CHUNK_SIZE) : bytes;
      this.#chunks.push({ bytes: chunk, fds: start === 0 ? fds : [] });
    }
    this.#writeChunks();
  }

  /** Ends the socket after the queued bytes. */
  end(): void {
    this.#isEnding = true;
    this.#writeChunks();
  }

  /** Calls `callback` once, a turn after the next write, drain or close. `unsent` may be unchanged by then. */
  afterProgress(callback: () => void): void {
    this.#progressCallbacks.add(callback);
  }

  /**
   * Calls `onStall` once the other side has read nothing for `timeout` milliseconds, unless the socket closes first.
   * Returns the function that cancels that.
   */
  whenStalled(timeout: number, onStall: () => void): () => void {
    const startTime = now();
    let timer: Timer | undefined;
    let isCancelled = this.#socket.destroyed;
    const cancel = (): void => {
      isCancelled = true;
      timer?.cancel();
      this.#socket.off('close', cancel);
    };
    const check = (): void => {
      if (isCancelled) return;
      const remaining = Math.max(startTime, this.#lastDrainTime) + timeout - now();
      if (remaining > 0) {
        // The check follows a poll for I/O, so that our own blocked event loop is not mistaken for a stall.
        timer = new Timer(remaining, () => afterTurn(check));
      } else {
        cancel();
        onStall();
      }
    };
    this.#socket.once('close', cancel);
    check();
    return cancel;
  }

  #writeChunks(): void {
    const socket = this.#socket;
    while (!socket.writableNeedDrain || socket.writableLength < CHUNK_SIZE) {
      const chunk = this.#chunks.shift();
      if (chunk === undefined) break;
      this.#chunkBytes -= chunk.bytes.length;
      if (!socket.writable) closeEach(chunk.fds);
      else if (chunk.fds.length === 0) socket.write(chunk.bytes);
      else socket.descriptors?.writeWith(chunk.bytes, chunk.fds);
    }
    if (this.#isEnding && this.#chunks.size === 0 && socket.writable) socket.end();
    this.#reportProgress();
  }

  #reportProgress(): void {
    if (this.#progressCallbacks.size === 0) return;
    for (const callback of this.#progressCallbacks) afterTurn(callback);
    this.#progressCallbacks.clear();
  }
}
