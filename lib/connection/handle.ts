import { Lifetime } from '../base/lifetime.js';
import type { CallOptions, MethodCall, ReplyHandler } from '../calls/call.js';
import { ConnectionClosedError, MarshalError } from '../errors.js';
import { createStream, type Source, type Stream } from '../streams/stream.js';
import type { MessageInit } from '../wire/message.js';
import type { Connection } from './connection.js';

const closedError = (): Error => new ConnectionClosedError('the connection was closed');

/** One holder's use of a connection, which others may share. Closing it ends what it started, and nothing else. */
export class Handle {
  readonly connection: Connection;
  /** The handle of the holder: this one, unless it came from `about`. */
  readonly root: Handle;
  /** Ends when this handle is closed, or with the connection. */
  readonly lifetime = new Lifetime();
  #makeEndError: (() => Error) | undefined;
  #untilRestart: Handle | undefined;
  #closed: Promise<void> | undefined;

  /** It ends with the first of `outer` to end. */
  private constructor(connection: Connection, outer: readonly Lifetime[], root?: Handle) {
    this.connection = connection;
    this.root = root ?? this;
    const unbinds = outer.map((lifetime) => lifetime.onEnd((makeError) => this.#end(makeError)));
    this.lifetime.onEnd(() => unbinds.forEach((unbind) => unbind()));
  }

  static of(connection: Connection): Handle {
    const handle = new Handle(connection, [connection.lifetime]);
    connection.holders.add(handle);
    return handle;
  }

  /** The handle for dealings with a name. For a unique name it ends if the bus restarts, when another may get that name. */
  about(name: string | undefined): Handle {
    const { connection } = this;
    if (connection.reconnect === undefined || connection.peer !== undefined || name?.startsWith(':') !== true)
      return this;
    if (this.root !== this) return this;
    if (this.#untilRestart === undefined || this.#untilRestart.lifetime.hasEnded) {
      this.#untilRestart = new Handle(connection, [this.lifetime, connection.busLifetime], this);
    }
    return this.#untilRestart;
  }

  /** As `Connection.request`. */
  request(call: MethodCall, options: CallOptions, handler: ReplyHandler): void {
    this.checkOpen();
    this.connection.request(call, options, handler, this.root);
  }

  /** As `Connection.send`. */
  send(message: MessageInit): Promise<void> {
    this.checkOpen();
    return this.connection.send(message, this.root);
  }

  /** A stream that ends with the handle. After that, `source` is not run at all. */
  stream<T>(source: Source<T>): Stream<T> {
    return createStream((sink) => {
      sink.add(this.lifetime.bind(sink));
      if (!this.lifetime.hasEnded) source(sink);
    });
  }

  checkOpen(): void {
    if (this.#makeEndError !== undefined) throw this.#makeEndError();
  }

  /** Throws unless the other side is a bus. */
  checkBus(what: string): void {
    if (this.connection.peer !== undefined)
      throw new MarshalError(`${what} needs a bus, and this is a direct connection`);
  }

  /** Closes the connection too, if no other handle holds it. */
  close(): Promise<void> {
    if (this.#closed !== undefined) return this.#closed;
    const { connection } = this;
    connection.holders.delete(this);
    if (connection.holders.isEmpty) return (this.#closed = connection.close());

    this.#closed = Promise.resolve();
    this.#end(undefined);
    connection.calls.rejectAll(closedError, ({ holder }) => holder === this);
    connection.sendQueue.flush(this);
    connection.sendQueue.reject(closedError, ({ sent }) => sent?.holder === this);
    return (this.#closed = connection.flushed());
  }

  #end(makeError: (() => Error) | undefined): void {
    if (this.#makeEndError !== undefined) return;
    this.#makeEndError = makeError ?? closedError;
    this.lifetime.end(makeError);
  }
}
