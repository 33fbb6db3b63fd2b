import { Duplex, type Readable, type Writable } from 'node:stream';
import type { Socket } from './socket.js';

/** A readable stream, which has `ref` and `unref` if it is a socket. */
type Source = Readable & Partial<Pick<Socket, 'ref' | 'unref'>>;

/** Adapts a user's or a child process's streams to `Socket`. Destroying the socket destroys the streams. */
export class StreamSocket extends Duplex implements Socket {
  readonly #source: Source;
  readonly #sink: Writable;

  constructor(source: Source, sink: Writable) {
    super();
    this.#source = source;
    this.#sink = sink;
    for (const stream of [source, sink, this]) stream.on('error', (error) => this.destroy(error));
    const ended = (): boolean => this.push(null);
    source.on('end', ended).on('close', ended);
    source.on('data', (chunk) => {
      if (!this.push(chunk)) source.pause();
    });
    if (source.destroyed || source.readableEnded) ended();
  }

  ref(): void {
    this.#source.ref?.();
  }

  unref(): void {
    this.#source.unref?.();
  }

  override _read(): void {
    this.#source.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    try {
      this.#sink.write(chunk, done);
    } catch (error) {
      done(error as Error);
    }
  }

  override _final(done: () => void): void {
    this.#sink.end(() => done());
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    for (const stream of new Set([this.#sink, this.#source])) stream.destroy();
    done(error);
  }
}
