import { BehaviorSubject } from 'rxjs';
import { checkSignal } from '../base/abort.js';
import { Lifetime } from '../base/lifetime.js';
import { busCall, callMessage, type CallOptions, type MethodCall, type ReplyHandler } from '../calls/call.js';
import { checkTimeout, DEFAULT_TIMEOUT } from '../calls/deadlines.js';
import { diagnostics } from '../calls/diagnostics.js';
import { PendingCalls, type SentCall } from '../calls/pending-calls.js';
import { expectsReply } from '../calls/replies.js';
import { MAX_UNSENT, SendQueue } from '../calls/send-queue.js';
import { traceCall } from '../calls/traced-reply.js';
import { ConnectionClosedError, messageOf, OverflowError } from '../errors.js';
import { Link } from '../link/link.js';
import { Packer } from '../link/packer.js';
import { type BusCaller, BusRules } from '../routing/bus-rules.js';
import { NameOwners } from '../routing/name-owners.js';
import { Subscriptions } from '../routing/subscriptions.js';
import { WideRules } from '../routing/wide-rules.js';
import type { Credentials } from '../transport/credentials.js';
import type { AuthenticatedSocket } from '../transport/dial.js';
import { closeQuietly } from '../transport/unix-fd.js';
import type { DescriptorCopier } from '../wire/descriptors.js';
import type { Frame } from '../wire/frame.js';
import { MAX_MESSAGE_SIZE } from '../wire/limits.js';
import type { MessageInit } from '../wire/message.js';
import { parseSignature } from '../wire/signature.js';
import { defaultAnswer } from './default-answer.js';
import { Delivery } from './delivery.js';
import { Holders } from './holders.js';
import { NameClaims } from './name-claims.js';
import type { SocketSettings } from './settings.js';

export type ConnectionState = 'connected' | 'reconnecting' | 'closed';

/** dbus-daemon drops a client that sends more descriptors in one message. Between peers the kernel's limit holds. */
const MAX_DESCRIPTORS = { bus: 16, peer: 253 };

const isUnique = (name: string | undefined): boolean => name?.startsWith(':') === true;

/** One connection to a bus or a peer. It outlives its socket if it is told how to get another. */
export class Connection {
  uniqueName = '';
  /** Whether the present socket has its unique name yet. */
  isNamed = false;
  /** Advances when a socket is lost. An answer to a call from before then must not be sent. */
  epoch = 0;
  /** Who the other side is, if it is a peer and not a bus. */
  readonly peer: Credentials | undefined;
  /** The state while the connection lives. `lifetime` tells of its end. */
  readonly state = new BehaviorSubject<ConnectionState>('reconnecting');
  readonly lifetime = new Lifetime();
  /** Ends when we find the bus restarted, and with it the meaning of every unique name. */
  busLifetime = new Lifetime();
  readonly holders = new Holders(() => this.calls.size > 0);
  readonly names = new NameClaims();
  readonly delivery = new Delivery(this);
  readonly calls = new PendingCalls((serial, isAnswered) => {
    if (isAnswered) this.sendQueue.answered(serial);
    else this.sendQueue.abandoned(serial);
    this.holders.update();
  });
  readonly sendQueue: SendQueue;
  readonly rules: BusRules;
  readonly wideRules: WideRules;
  readonly owners: NameOwners;
  readonly subscriptions: Subscriptions;
  /** Takes every call that is addressed to us. */
  answerer = ({ header }: Frame): void => {
    if (expectsReply(header)) this.post(defaultAnswer(header));
  };
  /** Starts to get another socket, after a loss. Without it a loss is the end. */
  reconnect: (() => void) | undefined;
  /** Opens another connection to the same bus, which does not reconnect. */
  openSibling: ((signal: AbortSignal) => Promise<Connection>) | undefined;
  readonly #settings: SocketSettings;
  readonly #bus: BusCaller = {
    request: (call, handler) => this.#ask(call, handler, DEFAULT_TIMEOUT),
    notify: (call) => this.post(callMessage(call, { noReply: true })),
  };
  #link: Link | undefined;
  #guid: string | undefined;
  #copier: DescriptorCopier | undefined;
  #makeEndError: (() => Error) | undefined;
  #closed: Promise<void> = Promise.resolve();

  constructor(settings: SocketSettings, peer: Credentials | undefined, widenAfter = Infinity) {
    this.peer = peer;
    this.#settings = settings;
    this.sendQueue = new SendQueue(settings.maxPendingCalls, () => new Packer(settings, this.#copier));
    this.rules = new BusRules(this.#bus);
    this.wideRules = new WideRules(this.rules, widenAfter);
    this.owners = new NameOwners(this.#bus, this.wideRules, () => this.#link?.inbox.wake());
    this.subscriptions = new Subscriptions(peer === undefined ? this.wideRules : undefined, this.owners);
  }

  /** Starts to use a socket, and resolves when all that the connection had on the bus is there again. */
  attach(line: AuthenticatedSocket): Promise<void> {
    const isFirst = this.#guid === undefined;
    if (!isFirst && line.guid !== this.#guid) this.#forgetUniqueNames();
    if (this.#makeEndError !== undefined) {
      line.socket.destroy();
      return Promise.reject(this.#makeEndError());
    }
    const channel = line.passesDescriptors ? line.socket.descriptors : undefined;
    const limit = MAX_DESCRIPTORS[this.peer === undefined ? 'bus' : 'peer'];
    this.#copier = channel && { limit, duplicate: channel.duplicate, close: closeQuietly };
    this.#guid = line.guid;
    const link = (this.#link = new Link(
      line,
      this.#settings.maxMessageSize,
      new Packer(this.#settings, this.#copier),
      this.delivery,
    ));
    this.holders.anchorAt(link);

    return new Promise((resolve, reject) => {
      const open = (): void => {
        this.sendQueue.open(link.outbox);
        this.state.next('connected');
        resolve();
      };
      if (this.peer !== undefined) return open();
      const fail = (error: unknown): void => {
        reject(error);
        if (this.#link === link) this.lose(error);
      };
      const named = ({ body }: { body: unknown[] }): void => {
        this.uniqueName = body[0] as string;
        this.isNamed = true;
        if (isFirst) open();
      };
      this.#track(busCall('Hello', [], 's'), { resolve: named, reject: fail });
      if (isFirst) return;
      // Exports were never gone, so they are in place before the names. The bus answers in order, so the last call tells
      // when it has done all of this.
      this.rules.restore();
      this.owners.restore();
      this.names.restore(this.#bus);
      this.#track(busCall('GetId', [], 's'), { resolve: open, reject: fail });
    });
  }

  /** Makes a user's call. It throws if nothing was sent, and otherwise `handler` gets the outcome. */
  request(call: MethodCall, options: CallOptions, handler: ReplyHandler, holder: object): void {
    const { returns } = call;
    const { signal } = options;
    const timeout = checkTimeout(options.timeout);
    if (returns !== undefined) parseSignature(returns);
    checkSignal(signal);
    this.checkOpen();
    const message = callMessage(call, options);
    const serial = this.calls.nextSerial();
    this.sendQueue.call(message, serial);
    this.#expect({ serial, message, returns, timeout, signal, handler, holder });
  }

  /** Sends a user's message, and resolves when the socket has room for more. */
  send(message: MessageInit, holder: object): Promise<void> {
    this.checkOpen();
    const serial = this.calls.nextSerial();
    const room = this.sendQueue.send(message, serial, holder);
    this.#publish(message, serial);
    return room;
  }

  /** Sends a message of the library's, which cannot wait and means nothing on a later socket. Returns its serial, or 0. */
  post(message: MessageInit): number {
    const link = this.#link;
    if (link === undefined) return 0;
    if (link.outbox.unsent > MAX_UNSENT + MAX_MESSAGE_SIZE) {
      // There is nobody to slow down, and dropping the message would go unnoticed.
      link.socket.destroy(new OverflowError('the other side has stopped reading'));
      return 0;
    }
    const serial = this.calls.nextSerial();
    link.outbox.write(message, serial);
    this.#publish(message, serial);
    return serial;
  }

  /** Hands what is queued to the socket, and resolves when that has room or is gone. */
  flushed(): Promise<void> {
    this.#link?.outbox.flush();
    return this.#link?.outbox.room().catch(() => undefined) ?? this.#closed;
  }

  checkOpen(): void {
    if (this.#makeEndError !== undefined) throw this.#makeEndError();
  }

  close(): Promise<void> {
    if (this.#makeEndError === undefined) {
      this.sendQueue.flush();
      this.#closed = this.#link?.close() ?? this.#closed;
      this.end(() => new ConnectionClosedError('the connection was closed'), false);
    }
    return this.#closed;
  }

  /** Gives up the socket. `fault` is `undefined` if the other side simply hung up. */
  lose(fault: unknown): void {
    if (this.#link === undefined) return;
    this.#closed = this.#link.destroy();
    const text = `the connection was lost: ${fault === undefined ? 'the other side hung up' : messageOf(fault)}`;
    const makeError = (): Error => new ConnectionClosedError(text, fault === undefined ? {} : { cause: fault });
    const { reconnect } = this;
    if (reconnect === undefined) return this.end(makeError, true);

    const wasConnected = this.state.value === 'connected';
    this.#detach();
    if (wasConnected) {
      reconnect();
      this.state.next('reconnecting');
    }
    // Owners first, so that what follows a service knows it is gone before its calls fail.
    this.owners.suspend();
    this.calls.rejectAll(makeError, ({ serial }) => !this.sendQueue.isHeld(serial));
  }

  /** Ends everything for good: with an error for each stream if the connection `wasLost`. */
  end(makeError: () => Error, wasLost: boolean): void {
    if (this.#makeEndError !== undefined) return;
    this.#makeEndError = makeError;
    this.#detach();
    this.lifetime.end(wasLost ? makeError : undefined);
    this.calls.rejectAll(makeError);
    this.sendQueue.reject(makeError);
  }

  #detach(): void {
    this.#link = undefined;
    this.isNamed = false;
    this.epoch++;
    this.sendQueue.shut();
    this.names.owned.clear();
  }

  #forgetUniqueNames(): void {
    const makeError = (): Error =>
      new ConnectionClosedError('the bus was restarted, so the unique name no longer means the same');
    const ended = this.busLifetime;
    this.busLifetime = new Lifetime();
    ended.end(makeError);
    this.calls.rejectAll(makeError, ({ message }) => this.peer === undefined && isUnique(message.destination));
    this.sendQueue.reject(makeError, ({ message }) => this.peer === undefined && isUnique(message.destination));
  }

  /** A call of the library's that is made again on each new socket, so the loss of this one is not reported. */
  #ask(call: MethodCall, handler: ReplyHandler, timeout: number): number {
    const { epoch } = this;
    const reject = (error: unknown): void => (epoch === this.epoch ? handler.reject(error) : undefined);
    return this.#track(call, { resolve: (reply) => handler.resolve(reply), reject }, timeout);
  }

  #track(call: MethodCall, handler: ReplyHandler, timeout = Infinity): number {
    const message = callMessage(call, {});
    const serial = this.post(message);
    if (serial !== 0)
      this.#expect({ serial, message, returns: call.returns, timeout, signal: undefined, handler, holder: undefined });
    return serial;
  }

  #expect(call: SentCall): void {
    const { message, serial } = call;
    if (call.holder !== undefined) this.#publish(message, serial);
    const isTraced = diagnostics.callStart.hasSubscribers || diagnostics.callEnd.hasSubscribers;
    this.calls.add(isTraced ? { ...call, handler: traceCall(this.uniqueName, message, serial, call.handler) } : call);
    this.holders.update();
    // A getter in the body, or a diagnostics listener, may have closed the connection in the meantime.
    if (this.#makeEndError !== undefined) this.calls.rejectAll(this.#makeEndError);
  }

  #publish(message: MessageInit, serial: number): void {
    if (diagnostics.sent.hasSubscribers)
      diagnostics.sent.publish({ connection: this.uniqueName, message: { ...message, serial } });
  }
}
