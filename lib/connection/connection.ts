import { BehaviorSubject, Subject } from 'rxjs';
import { ConnectionClosedError, messageOf } from '../errors.js';
import type { Credentials } from '../transport/credentials.js';
import type { Line } from '../transport/dial.js';
import type { Frame } from '../wire/frame.js';
import { type Header, isReply, type Message, type MessageInit } from '../wire/message.js';
import { UnreadableBodyError } from '../wire/reader.js';
import { parseSignature } from '../wire/signature.js';
import { checkSignal } from './abort.js';
import { type BusCaller, BusRules } from './bus-rules.js';
import { busCall, callMessage, type CallOptions, type MethodCall, type ReplyHandler } from './call.js';
import { checkTimeout } from './deadlines.js';
import { defaultAnswer } from './default-answer.js';
import { diagnostics } from './diagnostics.js';
import { Holders } from './holders.js';
import type { Recipient } from './inbox.js';
import { Lifetime } from './lifetime.js';
import { Link } from './link.js';
import { NameOwners } from './name-owners.js';
import { OwnedNames } from './owned-names.js';
import { PendingCalls } from './pending-calls.js';
import { expectsReply } from './replies.js';
import type { LineSettings } from './settings.js';
import { Subscriptions } from './subscriptions.js';
import { traceCall } from './traced-reply.js';

export type ConnectionState = 'connected' | 'reconnecting' | 'closed';

/** One connection to a bus: it sends messages, and takes each incoming one to whatever waits for it. */
export class Connection implements Recipient {
  /** Empty until `hello` has resolved. */
  uniqueName = '';
  readonly peer: Credentials | undefined;
  readonly names = new OwnedNames();
  readonly holders = new Holders(() => this.#holdProcess());
  /** The state while the connection lives. `lifetime` tells of its end. */
  readonly state = new BehaviorSubject<ConnectionState>('connected');
  /** Every incoming message. */
  readonly messages = new Subject<Message>();
  readonly lifetime = new Lifetime();
  readonly calls = new PendingCalls(() => this.#holdProcess());
  readonly rules: BusRules;
  readonly owners: NameOwners;
  readonly subscriptions: Subscriptions;
  /** Takes every call that is addressed to us. */
  answerer = ({ header }: Frame): void => {
    if (expectsReply(header)) this.post(defaultAnswer(header));
  };
  readonly #link: Link;
  #holdsProcess = true;
  #ended: { readonly makeError: () => Error } | undefined;
  #closed: Promise<void> = Promise.resolve();

  /** With `peer`, the other side is that program and not a bus. */
  constructor(line: Line, { littleEndian }: LineSettings, peer?: Credentials) {
    this.peer = peer;
    const bus: BusCaller = {
      request: (call, handler) => this.request(call, {}, handler),
      notify: (call) => this.post(callMessage(call, { noReply: true })),
    };
    this.rules = new BusRules(bus);
    this.owners = new NameOwners(bus, this.rules, () => this.#link.inbox.wake());
    this.subscriptions = new Subscriptions(peer === undefined ? this.rules : undefined, this.owners);
    this.#link = new Link(line, littleEndian, this);
  }

  /** Registers with the bus, which must be the first thing that is sent. */
  hello(): Promise<void> {
    return new Promise((resolve, reject) => {
      const named = (reply: Message): void => {
        this.uniqueName = reply.body[0] as string;
        resolve();
      };
      this.request(busCall('Hello', [], 's'), { timeout: Infinity }, { resolve: named, reject });
    });
  }

  /** Sends a call and returns its serial. It throws if nothing was sent, and otherwise `handler` gets the outcome. */
  request(call: MethodCall, options: CallOptions, handler: ReplyHandler, holder?: object): number {
    const { returns } = call;
    const { signal } = options;
    const timeout = checkTimeout(options.timeout);
    if (returns !== undefined) parseSignature(returns);
    checkSignal(signal);
    const message = callMessage(call, options);
    const serial = this.#write(message);
    if (diagnostics.callStart.hasSubscribers || diagnostics.callEnd.hasSubscribers) {
      handler = traceCall(this.uniqueName, message, serial, handler);
    }
    // A getter in the body, or a diagnostics listener, may have closed the connection in the meantime.
    this.checkOpen();
    this.calls.add({ serial, message, returns, timeout, signal, handler, holder });
    this.#holdProcess();
    return serial;
  }

  /** Sends a message, and resolves when the socket has room for more. */
  send(message: MessageInit): Promise<void> {
    this.#write(message);
    return this.#link.outbox.room();
  }

  /** Sends a message that nobody waits on, unless the connection has ended. */
  post(message: MessageInit): void {
    if (this.#ended === undefined) this.#write(message);
  }

  /** Hands what is queued to the socket, and resolves when that has room or is gone. */
  flushed(): Promise<void> {
    this.#link.outbox.flush();
    return this.#ended === undefined ? this.#link.outbox.room().catch(() => undefined) : this.#closed;
  }

  checkOpen(): void {
    if (this.#ended !== undefined) throw this.#ended.makeError();
  }

  close(): Promise<void> {
    if (this.#ended === undefined) {
      this.#closed = this.#link.close();
      this.#shutDown(() => new ConnectionClosedError('the connection was closed'), false);
    }
    return this.#closed;
  }

  end(fault: unknown): void {
    if (this.#ended !== undefined) return;
    this.#closed = this.#link.destroy();
    const text = `the connection was lost: ${fault === undefined ? 'the other side hung up' : messageOf(fault)}`;
    this.#shutDown(() => new ConnectionClosedError(text, fault === undefined ? {} : { cause: fault }), true);
  }

  obstacle(frame: Frame): (() => boolean) | undefined {
    try {
      return this.subscriptions.obstacle(frame);
    } catch {
      // A bad body is dealt with when the message is delivered.
      return undefined;
    }
  }

  preview(frame: Frame): void {
    this.owners.preview(frame);
  }

  deliver(frame: Frame): void {
    const { header } = frame;
    const { lastId } = this.subscriptions;
    const isOurs = this.#isForUs(header);
    if (this.peer === undefined && !isReply(header)) {
      this.owners.observe(frame);
      if (isOurs) this.names.observe(frame);
    }
    try {
      if (diagnostics.received.hasSubscribers) {
        diagnostics.received.publish({ connection: this.uniqueName, message: frame.message });
      }
      if (this.messages.observed) this.messages.next(frame.message);
      this.subscriptions.route(frame, lastId);
    } catch (error) {
      if (!(error instanceof UnreadableBodyError)) throw error;
      diagnostics.unreadable.publish({ connection: this.uniqueName, header, error });
    }
    if (!isOurs) return;
    if (isReply(header))
      this.owners.noteCallee(this.calls.settle(frame, this.peer !== undefined)?.destination, header.sender);
    else if (header.type === 'method_call') this.answerer(frame);
  }

  /** A rule that eavesdrops makes the bus pass on what is addressed to others. */
  #isForUs({ destination }: Header): boolean {
    if (destination === undefined || destination === this.uniqueName) return true;
    return this.uniqueName === '' || this.names.owned.has(destination);
  }

  #write(message: MessageInit): number {
    this.checkOpen();
    const serial = this.calls.nextSerial();
    this.#link.outbox.write(message, serial);
    if (diagnostics.sent.hasSubscribers) {
      diagnostics.sent.publish({ connection: this.uniqueName, message: { ...message, serial } });
    }
    return serial;
  }

  /** An unreferenced connection still keeps the process alive while a call is pending. */
  #holdProcess(): void {
    const hold = this.holders.keepAlive || this.calls.size > 0;
    if (hold === this.#holdsProcess) return;
    this.#holdsProcess = hold;
    if (hold) this.#link.socket.ref();
    else this.#link.socket.unref();
  }

  #shutDown(makeError: () => Error, lost: boolean): void {
    this.#ended = { makeError };
    this.names.owned.clear();
    this.lifetime.end(lost ? makeError : undefined);
    this.calls.rejectAll(makeError);
  }
}
