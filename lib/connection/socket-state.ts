import { Lifetime } from '../base/lifetime.js';
import { DEFAULT_TIMEOUT } from '../base/timeout.js';
import { CallSlots } from '../calls/call-slots.js';
import { callMessage, type MethodCall, NO_OPTIONS, type ReplyHandler } from '../calls/call.js';
import { publishSent } from '../calls/diagnostics.js';
import type { PendingCalls } from '../calls/pending-calls.js';
import type { ReadySocket } from '../calls/send-queue.js';
import { ConnectionClosedError, messageOf } from '../errors.js';
import type { Recipient } from '../link/inbox.js';
import { Link } from '../link/link.js';
import type { Outbox } from '../link/outbox.js';
import { type EncodedMessage, MessageEncoder } from '../link/message-encoder.js';
import type { BusCaller } from '../routing/bus-caller.js';
import { BusRules } from '../routing/bus-rules.js';
import { NameOwners } from '../routing/name-owners.js';
import type { Credentials } from '../transport/credentials.js';
import type { AuthenticatedSocket } from '../transport/dial.js';
import { closeEach } from '../transport/unix-fd.js';
import type { MessageInit } from '../wire/message.js';
import { Loopback } from './loopback.js';
import type { ConnectionSettings } from './settings.js';
import { StallGuard } from './stall-guard.js';

/** dbus-daemon disconnects a client that sends more descriptors in one message. Peers have the kernel's limit. */
const MAX_DESCRIPTORS = { bus: 16, peer: 253 };

/** What a `SocketState` needs from its connection. */
interface SocketStateHost {
  readonly settings: ConnectionSettings;
  readonly calls: PendingCalls;
  /** The well-known names that we own. The `SocketState` clears the set when its socket ends. */
  readonly names: Set<string>;
  /** Whether a `RequestName` call for the name is pending. */
  readonly isRequested: (name: string | undefined) => boolean;
  readonly recipientFor: (socketState: SocketState) => Recipient;
  readonly onFreeSlot: () => void;
  /** Resolves with whether the other side is a bus that still works, although it does not read this socket. */
  readonly isBusAlive: () => Promise<boolean>;
}

/** A reply that is encoded already, but is sent only when `send` is called. */
export interface PreparedReply {
  readonly size: number;
  readonly send: () => void;
}

export const closedError = (): Error => new ConnectionClosedError('the connection was closed');

/**
 * One socket, and the state that is valid for that socket only: our names, the match rules on the bus, the owners of
 * other names, and the call slots. After the socket has ended, the methods have no effect. So code that keeps a
 * `SocketState`, such as a slow method handler, cannot act on the socket that replaces it.
 */
export class SocketState implements BusCaller, ReadySocket {
  /** Ends with an error if the socket was lost, and without an error if we closed it. */
  readonly lifetime = new Lifetime();
  /** The connection sets this when the bus answers `Hello`. It stays empty on a direct connection. */
  uniqueName = '';
  /** Whether the lifetime ended because the other side hung up between two messages, and not because of a fault. */
  hasHungUp = false;
  /** Identifies the bus. A restarted bus has a new guid. */
  readonly guid: string;
  readonly address: string | undefined;
  readonly passesDescriptors: boolean;
  /** The other side's credentials on a direct connection, and `undefined` on a bus. */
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
  readonly #stallGuard: StallGuard;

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
    this.#stallGuard = new StallGuard(this.link, host.isBusAlive);
    this.lifetime.onEnd(() => {
      this.slots.clear();
      names.clear();
    });
  }

  get unsentUserBytes(): number {
    return this.outbox.unsent - this.#stallGuard.unsent;
  }

  isOurs(name: string | undefined): boolean {
    return name !== undefined && (name === this.uniqueName || this.#names.has(name));
  }

  /** Makes one of the library's own calls, and returns its serial. The call rejects if the socket ends first. */
  request(call: MethodCall, handler: ReplyHandler, timeout = DEFAULT_TIMEOUT): number {
    const message = callMessage(call, NO_OPTIONS);
    const serial = this.sendInternal(message);
    const sent = { serial, message, returns: call.returns, timeout, signal: undefined, handler, handle: undefined };
    if (this.lifetime.hasEnded) handler.reject((this.lifetime.makeError ?? closedError)());
    else this.#calls.add(sent, this.uniqueName);
    return serial;
  }

  /** Like `request`, except that `handler` is never called if the socket ends first. */
  callUnlessClosed(call: MethodCall, handler: ReplyHandler): number {
    const reject = (error: unknown): void => {
      if (!this.lifetime.hasEnded) handler.reject(error);
    };
    return this.request(call, { resolve: (reply) => handler.resolve(reply), reject });
  }

  callWithoutReply(call: MethodCall): void {
    this.sendInternal(callMessage(call, { noReply: true }));
  }

  /** Sends one of the library's own messages, and returns its serial. It is never queued for a later socket. */
  sendInternal(message: MessageInit): number {
    const serial = this.#calls.nextSerial();
    if (!this.lifetime.hasEnded) this.#write(message, serial);
    return serial;
  }

  /** Sends a reply. Unlike other messages, a reply is still accepted after `close`, until the end of that tick. */
  reply(message: MessageInit): void {
    if (this.#loopback.isReplyToOwnCall(message)) this.prepareReply(message).send();
    else this.#write(message, this.#calls.nextSerial());
  }

  prepareReply(message: MessageInit): PreparedReply {
    const serial = this.#calls.nextSerial();
    const encoded = this.encoder.encode(message, serial);
    const size = encoded.bytes.length;
    const send = (): void => {
      if (!this.link.socket.writable) return closeEach(encoded.fds);
      if (this.#loopback.isReplyToOwnCall(message)) {
        this.#loopback.send(encoded, message.destination);
      } else {
        this.outbox.writeEncoded(encoded);
        this.#stallGuard.add(size);
      }
      publishSent(this.uniqueName, message, serial);
    };
    return { size, send };
  }

  loopBack(encoded: EncodedMessage, destination: string | undefined): void {
    this.#loopback.send(encoded, destination);
  }

  /** Destroys the socket, and ends the lifetime with an error. `cause` is `undefined` if the other side hung up. */
  lose(cause: unknown): void {
    if (this.lifetime.hasEnded) return;
    this.link.destroy();
    this.hasHungUp = cause === undefined;
    const text = `the connection was lost: ${cause === undefined ? 'the other side hung up' : messageOf(cause)}`;
    this.lifetime.end(() => new ConnectionClosedError(text, cause === undefined ? {} : { cause }));
  }

  /** Sends the queued messages, and hangs up. */
  close(): void {
    if (this.lifetime.hasEnded) return;
    this.link.close();
    this.lifetime.end();
  }

  #write(message: MessageInit, serial: number): void {
    if (!this.link.socket.writable) return;
    const start = this.outbox.position;
    this.outbox.write(message, serial);
    this.#stallGuard.add(this.outbox.position - start);
    publishSent(this.uniqueName, message, serial);
  }
}
