import { ConnectionClosedError, MarshalError } from '../errors.js';
import type { MessageInit } from '../wire/message.js';
import type { CallOptions, MethodCall, ReplyHandler } from './call.js';
import type { Connection } from './connection.js';
import { Lifetime } from './lifetime.js';
import { createStream, type Source, type Stream } from './stream.js';

const closedError = (): Error => new ConnectionClosedError('the connection was closed');

/** One holder's use of a connection, which others may share. Closing it ends what it started, and nothing else. */
export class Session {
  readonly connection: Connection;
  /** Ends when this session is closed, or with the connection. */
  readonly lifetime = new Lifetime();
  readonly #unbind: () => void;
  #closed: Promise<void> | undefined;

  constructor(connection: Connection) {
    this.connection = connection;
    connection.holders.add(this);
    this.#unbind = connection.lifetime.nest(this.lifetime);
  }

  /** As `Connection.request`. */
  request(call: MethodCall, options: CallOptions, handler: ReplyHandler): void {
    this.checkOpen();
    this.connection.request(call, options, handler, this);
  }

  /** As `Connection.send`. */
  send(message: MessageInit): Promise<void> {
    this.checkOpen();
    return this.connection.send(message);
  }

  /** A stream that ends with the session. After that, `source` is not run at all. */
  stream<T>(source: Source<T>): Stream<T> {
    return createStream((sink) => {
      sink.add(this.lifetime.bind(sink));
      if (!this.lifetime.hasEnded) source(sink);
    });
  }

  checkOpen(): void {
    if (this.#closed !== undefined) throw closedError();
    this.connection.checkOpen();
  }

  /** Throws unless the other side is a bus. */
  checkBus(what: string): void {
    if (this.connection.peer !== undefined)
      throw new MarshalError(`${what} needs a bus, and this is a direct connection`);
  }

  /** Closes the connection too, if no other session holds it. */
  close(): Promise<void> {
    if (this.#closed !== undefined) return this.#closed;
    const { connection } = this;
    connection.holders.delete(this);
    if (connection.holders.isEmpty) return (this.#closed = connection.close());

    this.#closed = Promise.resolve();
    this.#unbind();
    this.lifetime.end();
    connection.calls.rejectAll(closedError, this);
    return (this.#closed = connection.flushed());
  }
}
