import { checkAbortSignal } from '../base/abort.js';
import { Lifetime, type ErrorFactory } from '../base/lifetime.js';
import { CurrentValue } from '../base/current-value.js';
import { checkTimeout } from '../base/timeout.js';
import { busCall, callMessage, type CallOptions, type MethodCall, type ReplyHandler } from '../calls/call.js';
import { publishSent } from '../calls/diagnostics.js';
import { PendingCalls } from '../calls/pending-calls.js';
import { type PreparedMessage, SendQueue } from '../calls/send-queue.js';
import { isTracing, trace } from '../calls/trace.js';
import { ConnectionClosedError } from '../errors.js';
import { MessageEncoder } from '../link/message-encoder.js';
import { Subscriptions } from '../routing/subscriptions.js';
import type { Credentials } from '../transport/credentials.js';
import type { AuthenticatedSocket } from '../transport/dial.js';
import type { Message, MessageInit } from '../wire/message.js';
import { isUniqueName } from '../wire/names.js';
import { parseSignature } from '../wire/signature.js';
import { Delivery } from './delivery.js';
import { OpenHandles } from './open-handles.js';
import { OwnNames } from './own-names.js';
import type { ConnectionSettings } from './settings.js';
import { closedError, SocketState } from './socket-state.js';

/** What `bus.state` emits. Only a connection with the `reconnect` option is ever `'reconnecting'`. */
export type ConnectionState = 'connected' | 'reconnecting' | 'closed';

/** Connects to a connection's address again. A connection over a stream, or from a listener, has no dialer. */
export interface Dialer {
  /**
   * Opens a second connection with the same settings: a full one for `bus.connectAgain`, or a passive one that
   * neither reconnects nor widens rules, such as for `bus.monitor`.
   */
  openSameAddress(role: 'client' | 'passive', signal: AbortSignal | undefined): Promise<Connection>;
  /** Starts the attempts to replace a lost socket. It is `undefined` without the `reconnect` option. */
  readonly reconnect: ((connection: Connection) => void) | undefined;
}

/** How many milliseconds a bus has to accept a second connection and answer on it, to count as alive. */
const PROBE_TIMEOUT = 5000;

export const restartedError = (): Error =>
  new ConnectionClosedError('the bus was restarted, so the unique name no longer means the same');

/** A connection to a bus or a peer. It owns what outlives a socket: subscriptions, wanted names and queued messages. */
export class Connection {
  readonly lifetime = new Lifetime();
  /** The value of `bus.identity`. */
  readonly identity = Object.freeze({});
  /** The other side's credentials on a direct connection, and `undefined` on a bus. */
  readonly peer: Credentials | undefined;
  readonly dialer: Dialer | undefined;
  /** The current socket, or `undefined` between a loss and the next socket. */
  readonly currentSocket = new CurrentValue<SocketState>();
  /** Like `currentSocket`, but a socket appears only once our rules and names are restored on it. */
  readonly readySocket = new CurrentValue<SocketState>();
  readonly handles = new OpenHandles(() => this.calls.size > 0);
  readonly calls: PendingCalls = new PendingCalls(
    (serial, freesSlot) => this.#onCallSettled(serial, freesSlot),
    this.handles.updateRef,
  );
  readonly sendQueue: SendQueue;
  readonly subscriptions: Subscriptions;
  readonly names: OwnNames;
  readonly delivery: Delivery;
  readonly #settings: ConnectionSettings;
  /** The current socket, or the lost one while we reconnect. */
  #lastSocket: SocketState | undefined;
  #uniqueName = '';

  constructor(settings: ConnectionSettings, dialer?: Dialer) {
    this.peer = settings.peer;
    this.dialer = dialer;
    this.sendQueue = new SendQueue(new MessageEncoder(settings, undefined));
    this.subscriptions = new Subscriptions(settings.peer === undefined ? this.currentSocket : undefined);
    this.names = new OwnNames(this.currentSocket, () => this.sendQueue.sendAllPossible());
    this.delivery = new Delivery(this.calls, this.subscriptions, this.names);
    this.#settings = settings;
  }

  get state(): ConnectionState {
    if (this.lifetime.hasEnded) return 'closed';
    return this.readySocket.value === undefined ? 'reconnecting' : 'connected';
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

  /** Starts to use a socket. Resolves when the bus has answered `Hello`, and has restored our rules and names. */
  attach(authenticated: AuthenticatedSocket, address?: string): Promise<void> {
    // The steps are callbacks, because each must run before the next incoming message is delivered.
    return new Promise((resolve, reject) => {
      const isFirst = this.#lastSocket === undefined;
      const isBus = this.peer === undefined;
      if (isBus && !isFirst && authenticated.guid !== this.guid) this.#forgetUniqueNames();
      if (this.lifetime.hasEnded) authenticated.socket.destroy();
      this.checkOpen();
      const socketState = this.#startSocket(authenticated, address);
      const ready = (): void => {
        resolve();
        if (socketState.lifetime.hasEnded) return;
        const otherSide = address ?? (isBus ? 'a bus over a stream' : 'a peer');
        if (isTracing) trace(this.#uniqueName, `${isFirst ? 'connected' : 'reconnected'} to ${otherSide}`);
        this.sendQueue.resume(socketState);
        this.readySocket.set(socketState);
      };
      const fail = (error: unknown): void => {
        reject(error);
        socketState.lose(error);
      };
      const onHello = ({ body }: Message): void => {
        socketState.uniqueName = body[0] as string;
        this.#uniqueName = socketState.uniqueName;
        if (isFirst) ready();
      };
      // `Hello` must be the first message, and setting the socket makes the subscriptions send their rules.
      if (isBus) socketState.request(busCall('Hello', [], 's'), { resolve: onHello, reject: fail }, Infinity);
      this.currentSocket.set(socketState);
      if (!isBus) {
        ready();
      } else if (!isFirst) {
        this.names.restore(socketState);
        // The bus answers in order, so this reply shows that it has handled all the calls above.
        socketState.request(busCall('GetId', [], 's'), { resolve: ready, reject: fail }, Infinity);
      }
    });
  }

  /** Makes a user's call. Throws if the call cannot be sent or queued. Otherwise `handler` receives the outcome. */
  request(call: MethodCall, options: CallOptions, handler: ReplyHandler, handle: object): void {
    const { returns } = call;
    const { signal } = options;
    const timeout = checkTimeout(options.timeout);
    if (returns !== undefined) parseSignature(returns);
    checkAbortSignal(signal);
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

  /** Like `send`, but only encodes the message. It is sent when the caller releases it. */
  prepare(message: MessageInit, handle: object): PreparedMessage {
    this.checkOpen();
    const serial = this.calls.nextSerial();
    const prepared = this.sendQueue.prepare(message, serial, handle);
    publishSent(this.#uniqueName, message, serial);
    return prepared;
  }

  /** Writes the outbox to the socket, and resolves when the socket has room for more or has closed. */
  flush(): Promise<void> {
    const outbox = this.currentSocket.value?.outbox;
    outbox?.flush();
    return outbox?.whenWritable().catch(() => undefined) ?? this.#socketClosed();
  }

  checkOpen(): void {
    if (this.lifetime.hasEnded) throw (this.lifetime.makeError ?? closedError)();
  }

  /** Closes the connection for good. With `makeError`, streams fail with that error. Without it, they complete. */
  close(makeError?: ErrorFactory): Promise<void> {
    this.#end(makeError, makeError ?? closedError);
    return this.#socketClosed();
  }

  #end(makeStreamError: ErrorFactory | undefined, makeCallError: ErrorFactory): void {
    if (this.lifetime.hasEnded) return;
    if (isTracing) trace(this.#uniqueName, 'closed');
    this.sendQueue.sendBeforeClose();
    this.currentSocket.value?.close();
    this.lifetime.end(makeStreamError);
    this.calls.rejectAll(makeCallError);
    this.sendQueue.rejectWithoutReply(makeCallError);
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
      onFreeSlot: this.sendQueue.sendFromFront,
      isBusAlive: () => this.#isBusAlive(),
    });
    this.#lastSocket = socketState;
    this.handles.keepAliveWith(socketState.link);
    socketState.lifetime.onEnd((makeError) => this.#onSocketEnd(socketState, makeError));
    return socketState;
  }

  /** Asks the bus over a second connection whether we are still connected to it. */
  async #isBusAlive(): Promise<boolean> {
    if (this.peer !== undefined || this.dialer === undefined) return false;
    const signal = AbortSignal.timeout(PROBE_TIMEOUT);
    // A bus that turns the probe away, such as at its limit on connections, is not frozen.
    return this.#askIfConnected(this.dialer, signal).catch(() => !signal.aborted);
  }

  async #askIfConnected(dialer: Dialer, signal: AbortSignal): Promise<boolean> {
    const probe = await dialer.openSameAddress('passive', signal);
    try {
      const call = busCall('NameHasOwner', [this.#uniqueName], 'b');
      const { body } = await new Promise<Message>((resolve, reject) =>
        probe.request(call, { signal }, { resolve, reject }, probe),
      );
      return body[0] === true && probe.guid === this.guid;
    } finally {
      void probe.close();
    }
  }

  #onSocketEnd(socketState: SocketState, makeError: ErrorFactory | undefined): void {
    const wasReady = this.sendQueue.hasSocket;
    this.sendQueue.pause();
    if (makeError === undefined) return;
    if (isTracing && wasReady) trace(this.#uniqueName, makeError().message);
    const reconnect = this.dialer?.reconnect;
    if (reconnect === undefined) {
      // Hanging up is how a peer closes in good order. A bus hangs up only when something has gone wrong.
      const isOrderly = this.peer !== undefined && socketState.hasHungUp;
      return this.#end(isOrderly ? undefined : makeError, makeError);
    }
    this.names.noteLoss(socketState);
    // A socket that was not ready belongs to an attempt to reconnect, and the next attempt follows by itself.
    if (wasReady) {
      reconnect(this);
      this.readySocket.set(undefined);
    }
    // In this order, code that watches a service learns that the service is gone before its calls reject.
    this.currentSocket.set(undefined);
    this.calls.rejectAll(makeError, ({ serial }) => !this.sendQueue.isQueued(serial));
  }

  #onCallSettled(serial: number, freesSlot: boolean): void {
    const slots = this.currentSocket.value?.slots;
    if (freesSlot) return slots?.free(serial);
    slots?.abandon(serial);
    this.sendQueue.discard(serial);
  }

  /** Rejects the queued messages to unique names, because a restarted bus reuses those names for other programs. */
  #forgetUniqueNames(): void {
    const isToUnique = ({ message }: { message: Pick<MessageInit, 'destination'> }): boolean =>
      isUniqueName(message.destination);
    this.names.noteRestart();
    this.calls.rejectAll(restartedError, isToUnique);
    this.sendQueue.rejectWithoutReply(restartedError, isToUnique);
  }
}
