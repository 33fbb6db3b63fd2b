import { createDeferred } from '../base/deferred.js';
import type { ErrorFactory } from '../base/lifetime.js';
import { afterMicrotasks } from '../base/timers.js';
import { OverflowError } from '../errors.js';
import type { EncodedMessage, MessageEncoder } from '../link/message-encoder.js';
import type { Outbox } from '../link/outbox.js';
import { closeEach } from '../transport/unix-fd.js';
import type { MessageInit } from '../wire/message.js';
import { BUS_NAME } from '../wire/names.js';
import { Backlog, type QueuedMessage } from './backlog.js';
import type { CallSlots } from './call-slots.js';

/** Once this many bytes of the user's messages are unsent, the next one is refused. */
const MAX_UNSENT = 64 * 1024 * 1024;

/** What the queue needs of a socket that is ready for users' messages. */
export interface ReadySocket {
  readonly outbox: Outbox;
  readonly encoder: MessageEncoder;
  readonly slots: CallSlots;
  /** The unsent bytes of the user's own messages. Replies do not count, so a caller cannot make a user's send fail. */
  readonly unsentUserBytes: number;
  /** Whether we own this name, so that a message to it would come back to us. */
  isOurs(name: string | undefined): boolean;
  /** Whether we have requested this name, and the bus has not answered yet. */
  isRequested(name: string | undefined): boolean;
  /** Delivers a call to one of our own names without the bus, so that the call takes no slot. */
  loopBack(encoded: EncodedMessage, destination: string | undefined): void;
}

/** A message that is encoded already, but is sent only when `send` is called. */
export interface PreparedMessage {
  /** Settles as the promise of `SendQueue.send` does. */
  readonly sent: Promise<void>;
  readonly send: () => void;
}

/** Whether `maxPendingCalls` applies to a message. The bus does not count the calls that it answers itself. */
function isLimited({ type, destination }: QueuedMessage['message']): boolean {
  return type === 'method_call' && destination !== BUS_NAME;
}

/** Calls to our own names may use only half of the slots, because their handlers may need the rest for calls. */
function hasSlot(socket: ReadySocket, destination: string | undefined): boolean {
  const { slots } = socket;
  return slots.isHalfFree || (slots.hasFree && !socket.isOurs(destination) && !socket.isRequested(destination));
}

/** Whether a queued message can be sent now. `isFirst` says that no other message is ahead of it. */
function canSend({ message, sender }: QueuedMessage, socket: ReadySocket, isFirst: boolean): boolean {
  if (!isLimited(message) || socket.isOurs(message.destination)) return true;
  // A call without a reply needs no slot, but must not overtake earlier calls.
  return isFirst && (sender !== undefined || hasSlot(socket, message.destination));
}

/**
 * Decides when a user's message is written to the outbox. Every message waits while there is no socket. A call also
 * waits, in order, while `maxPendingCalls` other calls await their replies. A call to one of our own names never waits
 * for a slot: when slots are short, it is looped back.
 */
export class SendQueue {
  /** The messages that wait for a socket or a slot. */
  readonly #backlog = new Backlog();
  /** The messages that wait for their `send`. */
  readonly #prepared = new Backlog();
  /** For `withdraw`: the serial of each queued message, by the promise that `send` returned for it. */
  readonly #serials = new WeakMap<Promise<void>, number>();
  /** The encoder of the last socket. It still serves while we reconnect. */
  #encoder: MessageEncoder;
  #socket: ReadySocket | undefined;

  constructor(encoder: MessageEncoder) {
    this.#encoder = encoder;
  }

  get hasSocket(): boolean {
    return this.#socket !== undefined;
  }

  isQueued(serial: number): boolean {
    return this.#backlog.has(serial);
  }

  /** Sends or queues a call that awaits a reply. */
  call(message: MessageInit, serial: number): void {
    const socket = this.#socketFor(message);
    if (socket === undefined) return this.#enqueue(this.#encode(message, serial, undefined));
    socket.outbox.write(message, serial);
    if (isLimited(message)) socket.slots.take(serial);
  }

  /** Sends or queues any other message. It resolves when the message is in the outbox, and the socket is writable. */
  send(message: MessageInit, serial: number, handle: object): Promise<void> {
    const socket = this.#socketFor(message);
    if (socket !== undefined) {
      socket.outbox.write(message, serial);
      return socket.outbox.whenWritable();
    }
    const sender = { ...createDeferred(), handle };
    this.#enqueue(this.#encode(message, serial, sender));
    this.#serials.set(sender.promise, serial);
    return sender.promise;
  }

  /** Like `send`, for a message that must wait behind a service's announcements. */
  prepare(message: MessageInit, serial: number, handle: object): PreparedMessage {
    this.#checkUnsent();
    const sender = { ...createDeferred(), handle };
    this.#prepared.add(this.#encode(message, serial, sender));
    const send = (): void => {
      const queued = this.#prepared.take(serial);
      if (queued !== undefined) this.#enqueue(queued);
    };
    return { sent: sender.promise, send };
  }

  /** Like `discard`, for the message for which `send` returned this promise. */
  withdraw(sent: Promise<void>): void {
    const serial = this.#serials.get(sent);
    if (serial !== undefined) this.discard(serial);
  }

  /** Drops a message if it is still queued, such as a call that has timed out. */
  discard(serial: number): void {
    const queued = this.#take(serial);
    if (queued === undefined) return;
    closeEach(queued.encoded.fds);
    // Not at once, because the same abort or timeout may be about to drop the messages behind this one too.
    afterMicrotasks(this.sendFromFront);
  }

  /** Starts to send on a socket, beginning with the queued messages. */
  resume(socket: ReadySocket): void {
    this.#socket = socket;
    this.#encoder = socket.encoder;
    this.sendAllPossible();
  }

  /** Queues every message from now on, until the next `resume`. */
  pause(): void {
    this.#socket = undefined;
  }

  /** Sends calls from the front of the queue, for as long as there are slots. */
  readonly sendFromFront = (): void => {
    while (this.#socket !== undefined) {
      const first = this.#backlog.first();
      if (first === undefined || !canSend(first, this.#socket, true)) return;
      this.#write(first, this.#socket);
    }
  };

  /** Searches the whole queue for messages that can be sent, such as the calls to a name that we have just acquired. */
  sendAllPossible(): void {
    for (const queued of this.#backlog.all()) {
      const isFirst = queued === this.#backlog.first();
      if (this.#socket !== undefined && canSend(queued, this.#socket, isFirst)) this.#write(queued, this.#socket);
    }
  }

  /** Sends the queued messages that await no reply, out of turn, because `handle` or the whole connection closes. */
  sendBeforeClose(handle?: object): void {
    for (const queued of this.#withoutReply()) {
      const isClosing = handle === undefined || queued.sender?.handle === handle;
      if (this.#socket !== undefined && isClosing) this.#write(queued, this.#socket);
    }
  }

  /** Drops the queued messages that await no reply and pass `test`, and rejects their promises. */
  rejectWithoutReply(makeError: ErrorFactory, test: (queued: QueuedMessage) => boolean = () => true): void {
    for (const { serial, sender } of this.#withoutReply().filter(test)) {
      this.discard(serial);
      sender?.reject(makeError());
    }
  }

  #withoutReply(): QueuedMessage[] {
    return [...this.#backlog.all(), ...this.#prepared.all()].filter(({ sender }) => sender !== undefined);
  }

  #take(serial: number): QueuedMessage | undefined {
    return this.#backlog.take(serial) ?? this.#prepared.take(serial);
  }

  #checkUnsent(): void {
    if ((this.#socket?.unsentUserBytes ?? 0) + this.#backlog.bytes + this.#prepared.bytes < MAX_UNSENT) return;
    const advice = 'await what you send, so that it can slow you down';
    throw new OverflowError(`${MAX_UNSENT / 2 ** 20} MiB are waiting to be sent; ${advice}`);
  }

  /** Returns the socket if a new message can be encoded straight into its outbox, which is the usual case. */
  #socketFor(message: MessageInit): ReadySocket | undefined {
    this.#checkUnsent();
    const socket = this.#socket;
    if (socket === undefined || !isLimited(message)) return socket;
    return this.#backlog.size === 0 && hasSlot(socket, message.destination) ? socket : undefined;
  }

  /** A message is encoded before it waits, so that a bad value throws at once and later changes have no effect. */
  #encode(message: MessageInit, serial: number, sender: QueuedMessage['sender']): QueuedMessage {
    const { type, destination } = message;
    return { serial, message: { type, destination }, encoded: this.#encoder.encode(message, serial), sender };
  }

  #enqueue(queued: QueuedMessage): void {
    const socket = this.#socket;
    if (socket !== undefined && canSend(queued, socket, this.#backlog.size === 0)) this.#write(queued, socket);
    else this.#backlog.add(queued);
  }

  #write({ serial, message, encoded, sender }: QueuedMessage, socket: ReadySocket): void {
    const { outbox, slots } = socket;
    const needsSlot = sender === undefined && isLimited(message);
    this.#take(serial);
    if (needsSlot && !slots.isHalfFree && socket.isOurs(message.destination))
      return socket.loopBack(encoded, message.destination);
    outbox.writeEncoded(encoded);
    if (needsSlot) slots.take(serial);
    sender?.resolve(outbox.whenWritable());
  }
}
