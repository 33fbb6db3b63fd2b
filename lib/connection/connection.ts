import { checkSignal } from '../base/abort.js';
import { Lifetime, type ErrorFactory } from '../base/lifetime.js';
import { CurrentValue } from '../base/current-value.js';
import { checkTimeout } from '../base/timeout.js';
import { busCall, callMessage, type CallOptions, type MethodCall, type ReplyHandler } from '../calls/call.js';
import { publishSent } from '../calls/diagnostics.js';
import { PendingCalls } from '../calls/pending-calls.js';
import { type PreparedMessage, SendQueue } from '../calls/send-queue.js';
import { ConnectionClosedError } from '../errors.js';
import { MessageEncoder } from '../link/message-encoder.js';
import { Subscriptions } from '../routing/subscriptions.js';
import type { Credentials } from '../transport/credentials.js';
import type { AuthenticatedSocket } from '../transport/dial.js';
import type { MessageInit } from '../wire/message.js';
import { isUniqueName } from '../wire/names.js';
import { parseSignature } from '../wire/signature.js';
import { Delivery } from './delivery.js';
import { OpenHandles } from './open-handles.js';
import { OwnNames } from './own-names.js';
import { closedError, SocketState } from './socket-state.js';
import type { ConnectionSettings } from './settings.js';

export type ConnectionState = 'connected' | 'reconnecting' | 'closed';

/** The ways that a connection has to reach its bus again. */
export interface Dialer {
  /** Starts to get the connection another socket. Without it, a loss is the end. */
  readonly reconnect?: ((connection: Connection) => void) | undefined;
  /** Opens another connection to the same bus, which does not reconnect. */
  readonly openSibling?: ((signal: AbortSignal) => Promise<Connection>) | undefined;
  /** Opens another connection to the same bus, with all the same settings. */
  readonly openTwin?: ((signal: AbortSignal | undefined) => Promise<Connection>) | undefined;
}

export const restartedError = (): Error =>
  new ConnectionClosedError('the bus was restarted, so the unique name no longer means the same');

/** One connection to a bus or a peer: what its users want, and one session after another that carries it out. */
export class Connection {
  readonly lifetime = new Lifetime();
  readonly identity = Object.freeze({});
  /** Who the other side is, if it is a peer and not a bus. */
  readonly peer: Credentials | undefined;
  readonly dialer: Dialer;
  readonly sockets = new CurrentValue<SocketState>();
  /** Each session from when it takes users' messages. */
  readonly readySockets = new CurrentValue<SocketState>();
  readonly handles = new OpenHandles(() => this.calls.size > 0);
  readonly calls: PendingCalls = new PendingCalls(
    (serial, isAnswered) => this.#onCallSettled(serial, isAnswered),
    this.handles.update,
  );
  readonly sendQueue: SendQueue;
  readonly subscriptions: Subscriptions;
  readonly names: OwnNames;
  readonly delivery: Delivery;
  readonly #settings: ConnectionSettings;
  /** The current socket, or the lost one while we reconnect. */
  #lastSocket: SocketState | undefined;
  #uniqueName = '';

  constructor(settings: ConnectionSettings, dialer: Dialer = {}) {
    this.peer = settings.peer;
    this.dialer = dialer;
    this.sendQueue = new SendQueue(new MessageEncoder(settings, undefined));
    this.subscriptions = new Subscriptions(settings.peer === undefined ? this.sockets : undefined);
    this.names = new OwnNames(this.sockets, () => this.sendQueue.review());
    this.delivery = new Delivery(this.calls, this.subscriptions, this.names);
    this.#settings = settings;
  }

  get state(): ConnectionState {
    if (this.lifetime.hasEnded) return 'closed';
    return this.readySockets.value === undefined ? 'reconnecting' : 'connected';
  }

  /** The address that we connected to. It is `undefined` for a stream, and for a peer that connected to us. */
  get address(): string | undefined {
    return this.#lastSocket?.address;
  }

  /** The last name that the bus gave us. It stays in use until a new socket's `Hello` is answered. */
  get uniqueName(): string {
    return this.#uniqueName;
  }

  /** Whether the last socket could carry descriptors. */
  get passesDescriptors(): boolean {
    return this.#lastSocket?.passesDescriptors ?? false;
  }

  /** Identifies the bus that we last reached. */
  get guid(): string | undefined {
    return this.#lastSocket?.guid;
  }

  /** Starts to use a socket, and resolves when all that the connection had on the bus is there again. */
  attach(authenticated: AuthenticatedSocket, address?: string): Promise<void> {
    return new Promise((resolve, reject) => {
      const isFirst = this.#lastSocket === undefined;
      if (!isFirst && authenticated.guid !== this.guid && this.peer === undefined) this.#forgetUniqueNames();
      if (this.lifetime.hasEnded) authenticated.socket.destroy();
      this.checkOpen();
      const socketState = this.#startSocket(authenticated, address);
      const open = (): void => {
        resolve();
        if (socketState.lifetime.hasEnded) return;
        this.sendQueue.open(socketState, socketState.encoder);
        this.readySockets.set(socketState);
      };
      const fail = (error: unknown): void => {
        reject(error);
        socketState.lose(error);
      };
      const named = (): void => {
        this.#uniqueName = socketState.uniqueName;
        if (isFirst) open();
      };
      if (this.peer === undefined) socketState.hello({ resolve: named, reject: fail });
      this.sockets.set(socketState);
      if (this.peer !== undefined) return open();
      if (isFirst) return;
      // Exports were never gone, so they are in place before the names. The bus answers in order, so the last call tells
      // when it has done all of this.
      this.names.restore(socketState);
      socketState.request(busCall('GetId', [], 's'), { resolve: open, reject: fail }, Infinity);
    });
  }

  /** Makes a user's call. It throws if nothing was sent, and otherwise `handler` gets the outcome. */
  request(call: MethodCall, options: CallOptions, handler: ReplyHandler, handle: object): void {
    const { returns } = call;
    const { signal } = options;
    const timeout = checkTimeout(options.timeout);
    if (returns !== undefined) parseSignature(returns);
    checkSignal(signal);
    this.checkOpen();
    const message = callMessage(call, options);
    const serial = this.calls.nextSerial();
    this.sendQueue.call(message, serial);
    publishSent(this.#uniqueName, message, serial);
    this.calls.add({ serial, message, returns, timeout, signal, handler, handle }, this.#uniqueName);
    // A getter in the body, or a diagnostics listener, may have closed the connection in the meantime.
    if (this.lifetime.hasEnded) this.calls.rejectAll(this.lifetime.makeError ?? closedError);
  }

  /** Sends a user's message, and resolves when the socket has room for more. */
  send(message: MessageInit, handle: object): Promise<void> {
    this.checkOpen();
    const serial = this.calls.nextSerial();
    const writable = this.sendQueue.send(message, serial, handle);
    publishSent(this.#uniqueName, message, serial);
    return writable;
  }

  /** As `send`, but the message is only encoded now, and waits to be released. */
  prepare(message: MessageInit, handle: object): PreparedMessage {
    this.checkOpen();
    const serial = this.calls.nextSerial();
    const prepared = this.sendQueue.prepare(message, serial, handle);
    publishSent(this.#uniqueName, message, serial);
    return prepared;
  }

  /** Hands what is queued to the socket, and resolves when that has room or is gone. */
  flushed(): Promise<void> {
    const outbox = this.sockets.value?.outbox;
    outbox?.flush();
    return outbox?.whenWritable().catch(() => undefined) ?? this.#socketClosed();
  }

  checkOpen(): void {
    if (this.lifetime.hasEnded) throw (this.lifetime.makeError ?? closedError)();
  }

  /** Ends everything for good. With a `fault`, streams get that error; without, they complete. */
  close(makeError?: ErrorFactory): Promise<void> {
    if (!this.lifetime.hasEnded) {
      this.sendQueue.flush();
      this.sockets.value?.close();
      this.lifetime.end(makeError);
      this.calls.rejectAll(makeError ?? closedError);
      this.sendQueue.reject(makeError ?? closedError);
    }
    return this.#socketClosed();
  }

  #socketClosed(): Promise<void> {
    return this.#lastSocket?.link.closed ?? Promise.resolve();
  }

  #startSocket(authenticated: AuthenticatedSocket, address: string | undefined): SocketState {
    const socketState = new SocketState(authenticated, address, {
      settings: this.#settings,
      calls: this.calls,
      names: this.names.owned,
      isRequested: this.names.isRequested,
      recipientFor: (started) => this.delivery.recipientFor(started),
      onFreeSlot: this.sendQueue.advance,
    });
    this.#lastSocket = socketState;
    this.handles.keepAliveWith(socketState.link);
    socketState.lifetime.onEnd((makeError) => {
      const wasOpen = this.sendQueue.isOpen;
      this.sendQueue.shut();
      if (makeError !== undefined) this.#onSocketLost(socketState, makeError, wasOpen);
    });
    return socketState;
  }

  #onSocketLost(socketState: SocketState, makeError: ErrorFactory, wasOpen: boolean): void {
    const { reconnect } = this.dialer;
    if (reconnect === undefined) return void this.close(makeError);
    this.names.noteLoss(socketState);
    if (wasOpen) {
      reconnect(this);
      this.readySockets.set(undefined);
    }
    // In this order, so that what follows a service knows it is gone before its calls fail.
    this.sockets.set(undefined);
    this.calls.rejectAll(makeError, ({ serial }) => !this.sendQueue.isHeld(serial));
  }

  #onCallSettled(serial: number, isAnswered: boolean): void {
    const slots = this.sockets.value?.slots;
    if (isAnswered) return slots?.free(serial);
    slots?.abandon(serial);
    this.sendQueue.discard(serial);
  }

  /** A restarted bus gives the same unique names to other programs. */
  #forgetUniqueNames(): void {
    const isToUnique = ({ message }: { message: Pick<MessageInit, 'destination'> }): boolean =>
      isUniqueName(message.destination);
    this.names.noteRestart();
    this.calls.rejectAll(restartedError, isToUnique);
    this.sendQueue.reject(restartedError, isToUnique);
  }
}
