import { Lifetime } from '../base/lifetime.js';
import { DEFAULT_TIMEOUT } from '../base/timeout.js';
import { CallSlots } from '../calls/call-slots.js';
import { busCall, callMessage, type MethodCall, NO_OPTIONS, type ReplyHandler } from '../calls/call.js';
import { publishSent } from '../calls/diagnostics.js';
import type { PendingCalls } from '../calls/pending-calls.js';
import { MAX_UNSENT, type ReadySocket } from '../calls/send-queue.js';
import { ConnectionClosedError, messageOf, OverflowError } from '../errors.js';
import type { Recipient } from '../link/inbox.js';
import { Link } from '../link/link.js';
import type { Outbox } from '../link/outbox.js';
import { MessageEncoder, type EncodedMessage } from '../link/message-encoder.js';
import type { BusCaller } from '../routing/bus-caller.js';
import { BusRules } from '../routing/bus-rules.js';
import { NameOwners } from '../routing/name-owners.js';
import type { Credentials } from '../transport/credentials.js';
import type { AuthenticatedSocket } from '../transport/dial.js';
import { closeEach } from '../transport/unix-fd.js';
import { MAX_MESSAGE_SIZE } from '../wire/limits.js';
import type { MessageInit } from '../wire/message.js';
import { Loopback } from './loopback.js';
import type { ConnectionSettings } from './settings.js';

/** dbus-daemon drops a client that sends more descriptors in one message. Between peers the kernel's limit holds. */
const MAX_DESCRIPTORS = { bus: 16, peer: 253 };

/** What a session needs of the connection that it serves. */
export interface SocketStateHost {
  readonly settings: ConnectionSettings;
  readonly calls: PendingCalls;
  /** The well-known names that we own. They are the session's, and it empties the set when it ends. */
  readonly names: Set<string>;
  /** Whether we have asked for a name, and await the answer. */
  readonly isRequested: (name: string | undefined) => boolean;
  readonly recipientFor: (socketState: SocketState) => Recipient;
  readonly onFreeSlot: () => void;
}

export const closedError = (): Error => new ConnectionClosedError('the connection was closed');

/**
 * One socket, from its handshake to its end, with all that is true for that socket alone: our names, the rules on the
 * bus, who owns which name, and the calls that the bus counts. Once it has ended, nothing that is done through it has any
 * effect, so whoever holds it cannot act on a later socket.
 */
export class SocketState implements BusCaller, ReadySocket {
  /** It has a fault if the socket was lost, and none if we closed it. */
  readonly lifetime = new Lifetime();
  /** Identifies the bus. One that was restarted has another. */
  readonly guid: string;
  readonly address: string | undefined;
  readonly passesDescriptors: boolean;
  /** Who the other side is, if it is a peer and not a bus. */
  readonly peer: Credentials | undefined;
  readonly link: Link;
  readonly outbox: Outbox;
  /** Encodes messages that must wait before they go to the outbox. */
  readonly encoder: MessageEncoder;
  readonly slots: CallSlots;
  readonly rules: BusRules;
  readonly owners: NameOwners;
  readonly isRequested: (name: string | undefined) => boolean;
  readonly #calls: PendingCalls;
  readonly #names: ReadonlySet<string>;
  readonly #loopback: Loopback;
  #uniqueName = '';

  constructor(authenticated: AuthenticatedSocket, address: string | undefined, host: SocketStateHost) {
    const { settings, names } = host;
    const channel = authenticated.passesDescriptors ? authenticated.socket.descriptors : undefined;
    const limit = MAX_DESCRIPTORS[settings.peer === undefined ? 'bus' : 'peer'];
    const copier = channel && { limit, duplicate: channel.duplicate };
    const recipient = host.recipientFor(this);
    this.guid = authenticated.guid;
    this.address = address;
    this.passesDescriptors = authenticated.passesDescriptors;
    this.peer = settings.peer;
    this.link = new Link(authenticated, settings.maxMessageSize, new MessageEncoder(settings, copier), recipient);
    this.outbox = this.link.outbox;
    this.encoder = new MessageEncoder(settings, copier);
    this.slots = new CallSlots(settings.maxPendingCalls, host.onFreeSlot);
    this.rules = new BusRules(this, settings.widenAfter);
    this.owners = new NameOwners(this, this.rules, () => this.link.inbox.wake());
    this.isRequested = host.isRequested;
    this.#calls = host.calls;
    this.#names = names;
    this.#loopback = new Loopback(this, copier, (frame) => recipient.deliver(frame));
    this.lifetime.onEnd(() => {
      this.slots.clear();
      names.clear();
    });
  }

  /** It is empty until the bus has answered `hello`, and for good on a direct connection. */
  get uniqueName(): string {
    return this.#uniqueName;
  }

  isOurs(name: string | undefined): boolean {
    return name !== undefined && (name === this.#uniqueName || this.#names.has(name));
  }

  hello(handler: ReplyHandler): void {
    const resolve: ReplyHandler['resolve'] = (reply) => {
      this.#uniqueName = reply.body[0] as string;
      handler.resolve(reply);
    };
    this.request(busCall('Hello', [], 's'), { resolve, reject: (error) => handler.reject(error) }, Infinity);
  }

  /** Makes a call of the library's, which rejects if the socket goes first. Returns its serial. */
  request(call: MethodCall, handler: ReplyHandler, timeout = DEFAULT_TIMEOUT): number {
    const message = callMessage(call, NO_OPTIONS);
    const serial = this.sendInternal(message);
    const { returns } = call;
    if (this.lifetime.hasEnded) handler.reject((this.lifetime.makeError ?? closedError)());
    else
      this.#calls.add(
        { serial, message, returns, timeout, signal: undefined, handler, handle: undefined },
        this.#uniqueName,
      );
    return serial;
  }

  call(call: MethodCall, handler: ReplyHandler): number {
    const reject = (error: unknown): void => (this.lifetime.hasEnded ? undefined : handler.reject(error));
    return this.request(call, { resolve: (reply) => handler.resolve(reply), reject });
  }

  callWithoutReply(call: MethodCall): void {
    this.sendInternal(callMessage(call, { noReply: true }));
  }

  /** Sends a message of the library's, which cannot wait and means nothing on a later socket. Returns its serial, or 0. */
  sendInternal(message: MessageInit): number {
    return this.lifetime.hasEnded ? 0 : this.#write(message);
  }

  /** Sends a reply. Unlike other messages, it still goes out in the tick in which the session is closed. */
  reply(message: MessageInit): void {
    if (this.#loopback.isOwed(message)) this.prepareReply(message)();
    else this.#write(message);
  }

  /** Encodes a reply now, and returns the function that sends it. */
  prepareReply(message: MessageInit): () => void {
    const serial = this.#calls.nextSerial();
    const encoded = this.encoder.encode(message, serial);
    return () => {
      if (this.#loopback.isOwed(message)) this.#loopback.carry(encoded, message.destination);
      else if (this.#checkWritable()) this.outbox.writeEncoded(encoded);
      else return closeEach(encoded.fds);
      publishSent(this.#uniqueName, message, serial);
    };
  }

  loopBack(encoded: EncodedMessage, destination: string | undefined): void {
    this.#loopback.carry(encoded, destination);
  }

  /** Gives up the socket. `cause` is `undefined` if the other side simply hung up. */
  lose(cause: unknown): void {
    if (this.lifetime.hasEnded) return;
    this.link.destroy();
    const text = `the connection was lost: ${cause === undefined ? 'the other side hung up' : messageOf(cause)}`;
    this.lifetime.end(() => new ConnectionClosedError(text, cause === undefined ? {} : { cause }));
  }

  /** Sends what is queued, and hangs up. */
  close(): void {
    if (this.lifetime.hasEnded) return;
    this.link.close();
    this.lifetime.end();
  }

  #write(message: MessageInit): number {
    const serial = this.#calls.nextSerial();
    if (!this.#checkWritable()) return serial;
    this.outbox.write(message, serial);
    publishSent(this.#uniqueName, message, serial);
    return serial;
  }

  /** Whether the other side takes what we write. There is nobody to slow down, so one that has stopped is dropped. */
  #checkWritable(): boolean {
    const { socket } = this.link;
    if (this.outbox.unsent > MAX_UNSENT + MAX_MESSAGE_SIZE)
      socket.destroy(new OverflowError('the other side has stopped reading'));
    return socket.writable;
  }
}
