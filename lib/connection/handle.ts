import { Lifetime } from '../base/lifetime.js';
import type { CallOptions, MethodCall, ReplyHandler } from '../calls/call.js';
import type { Caller } from '../calls/promise-call.js';
import type { PreparedMessage } from '../calls/send-queue.js';
import { MarshalError } from '../errors.js';
import { streamOf, type Source, type Stream, type StreamOptions } from '../streams/stream.js';
import type { MessageInit } from '../wire/message.js';
import { isUniqueName } from '../wire/names.js';
import { type Connection, restartedError } from './connection.js';
import { closedError } from './socket-state.js';

/** One `Bus`'s share of a connection. Closing a handle ends what was started through it, and nothing else. */
export class Handle implements Caller {
  readonly connection: Connection;
  /** The handle that the `Bus` has: this one, unless this one came from `scopedTo`. */
  readonly root: Handle;
  /** Ends when this handle is closed, or with the connection. */
  readonly lifetime: Lifetime;
  #untilRestart: Handle | undefined;

  private constructor(connection: Connection, root?: Handle) {
    this.connection = connection;
    this.root = root ?? this;
    this.lifetime = new Lifetime((root ?? connection).lifetime);
  }

  static of(connection: Connection): Handle {
    const handle = new Handle(connection);
    connection.handles.add(handle);
    return handle;
  }

  /**
   * Returns the handle to use for talking to `name`. For a unique name such as `:1.42`, that handle ends when the bus
   * restarts, because the new bus may assign the name to another program.
   */
  scopedTo(name: string | undefined): Handle {
    const { connection } = this;
    if (!isUniqueName(name) || connection.peer !== undefined || this.root !== this) return this;
    if (this.#untilRestart?.lifetime.hasEnded === false) return this.#untilRestart;
    this.#untilRestart = new Handle(connection, this);
    const { lifetime } = this.#untilRestart;
    const { guid } = connection;
    // This runs as soon as there is a new socket, so the handle has ended before the new bus can deliver anything.
    const stopFollowing = connection.currentSocket.follow((socketState) => {
      if (socketState !== undefined && socketState.guid !== guid) lifetime.end(restartedError);
      return undefined;
    });
    lifetime.onEnd(stopFollowing);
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

  /** As `Connection.prepare`. */
  prepare(message: MessageInit): PreparedMessage {
    this.checkOpen();
    return this.connection.prepare(message, this.root);
  }

  /** As `SendQueue.withdraw`. */
  withdraw(sent: Promise<void>): void {
    this.connection.sendQueue.withdraw(sent);
  }

  /** Makes a stream that ends with the handle. Once the handle has ended, `source` is not run at all. */
  stream<T>(source: Source<T>, options?: StreamOptions): Stream<T> {
    return streamOf((sink) => {
      sink.add(this.lifetime.subscribe(sink));
      if (!this.lifetime.hasEnded) source(sink);
    }, options);
  }

  checkOpen(): void {
    if (this.lifetime.hasEnded) throw (this.lifetime.makeError ?? closedError)();
  }

  /** Throws unless the other side is a bus. */
  checkBus(what: string): void {
    if (this.connection.peer !== undefined)
      throw new MarshalError(`${what} needs a bus, and this is a direct connection`);
  }

  /** Closes the connection too, if this was its last handle. */
  close(): Promise<void> {
    const { connection } = this;
    connection.handles.delete(this);
    if (connection.handles.isEmpty) return connection.close();

    connection.sendQueue.sendBeforeClose(this);
    this.lifetime.end();
    connection.calls.rejectAll(closedError, ({ handle }) => handle === this);
    connection.sendQueue.rejectWithoutReply(closedError, ({ sender }) => sender?.handle === this);
    return connection.flush();
  }
}
