import { defer } from '../base/deferred.js';
import type { ErrorFactory } from '../base/lifetime.js';
import { afterMicrotasks } from '../base/timers.js';
import { OverflowError } from '../errors.js';
import type { Outbox } from '../link/outbox.js';
import type { MessageEncoder, EncodedMessage } from '../link/message-encoder.js';
import { closeEach } from '../transport/unix-fd.js';
import type { MessageInit } from '../wire/message.js';
import { BUS_NAME } from '../wire/names.js';
import { Backlog, type QueuedMessage } from './backlog.js';
import type { CallSlots } from './call-slots.js';

/** Once this many bytes are unsent, a user's message is refused. */
export const MAX_UNSENT = 64 * 1024 * 1024;

/** A socket that is ready for users' messages. */
export interface ReadySocket {
  readonly outbox: Outbox;
  readonly slots: CallSlots;
  /** Whether a message to this name would come back to us. */
  isOurs(name: string | undefined): boolean;
  /** Whether it is about to be ours, as far as we can tell. */
  isRequested(name: string | undefined): boolean;
  /** Takes a call to one of our names, and uses no slot for it. */
  loopBack(encoded: EncodedMessage, destination: string | undefined): void;
}

/** A message that is encoded, and goes on its way when it is released. */
export interface PreparedMessage {
  /** Settles as the result of `SendQueue.send` does. */
  readonly sent: Promise<void>;
  readonly release: () => void;
}

/** A bus answers its own calls at once, and does not count them. */
function isLimited({ type, destination }: QueuedMessage['message']): boolean {
  return type === 'method_call' && destination !== BUS_NAME;
}

function hasSlot(socket: ReadySocket, destination: string | undefined): boolean {
  const { slots } = socket;
  return slots.hasPlenty || (slots.hasFree && !socket.isOurs(destination) && !socket.isRequested(destination));
}

/**
 * Decides when a user's message goes to the outbox. It waits while there is no socket, and a call also waits, in order,
 * while too many others await their replies.
 *
 * Calls to our own names never wait for a slot, and leave half of the slots alone. Their handlers may need those.
 */
export class SendQueue {
  readonly #backlog = new Backlog();
  readonly #prepared = new Backlog();
  /** The serial behind each promise that `send` gave for a held message. */
  readonly #serials = new WeakMap<Promise<void>, number>();
  /** That of the last socket, so that what is held is encoded as it would have been. */
  #encoder: MessageEncoder;
  #socket: ReadySocket | undefined;

  constructor(encoder: MessageEncoder) {
    this.#encoder = encoder;
  }

  get isOpen(): boolean {
    return this.#socket !== undefined;
  }

  isHeld(serial: number): boolean {
    return this.#backlog.has(serial);
  }

  /** Takes a call that awaits a reply. */
  call(message: MessageInit, serial: number): void {
    const socket = this.#socketWithRoom();
    if (socket === undefined || !this.#goesAtOnce(message, socket))
      return this.#enqueue(this.#encode(message, serial, undefined));
    socket.outbox.write(message, serial);
    if (isLimited(message)) socket.slots.take(serial);
  }

  /** Takes any other message, and resolves when it is in the outbox and that has room. */
  send(message: MessageInit, serial: number, handle: object): Promise<void> {
    const socket = this.#socketWithRoom();
    if (socket !== undefined && this.#goesAtOnce(message, socket)) {
      socket.outbox.write(message, serial);
      return socket.outbox.whenWritable();
    }
    const { sent, release } = this.prepare(message, serial, handle);
    this.#serials.set(sent, serial);
    release();
    return sent;
  }

  /** As `send`, for a message that must let something else go first. */
  prepare(message: MessageInit, serial: number, handle: object): PreparedMessage {
    this.#socketWithRoom();
    const sent = { ...defer(), handle };
    this.#prepared.add(this.#encode(message, serial, sent));
    const release = (): void => {
      const held = this.#prepared.take(serial);
      if (held !== undefined) this.#enqueue(held);
    };
    return { sent: sent.promise, release };
  }

  /** Takes back the message of a promise from `send`, if it is still held. */
  withdraw(sent: Promise<void>): void {
    this.discard(this.#serials.get(sent) ?? 0);
  }

  /** Nobody waits for this message any more. If it is still held, it is never sent. */
  discard(serial: number): void {
    const held = this.#backlog.take(serial) ?? this.#prepared.take(serial);
    closeEach(held?.encoded.fds ?? []);
    // Later, because whatever ended this one may be about to end those behind it.
    if (held !== undefined) afterMicrotasks(this.advance);
  }

  /** Lets messages flow, starting with those that were held. */
  open(socket: ReadySocket, encoder: MessageEncoder): void {
    this.#socket = socket;
    this.#encoder = encoder;
    this.review();
  }

  /** Holds everything from now on. */
  shut(): void {
    this.#socket = undefined;
  }

  /** Sends the calls at the front for which there are slots. */
  readonly advance = (): void => {
    for (let held; this.#socket && (held = this.#backlog.first()) && this.#hasTurn(held, this.#socket, true);) {
      this.#release(held, this.#socket);
    }
  };

  /** Sends all that need not wait, wherever it stands. */
  review(): void {
    for (const held of this.#backlog.all()) {
      if (this.#socket && this.#hasTurn(held, this.#socket, held === this.#backlog.first()))
        this.#release(held, this.#socket);
    }
  }

  /** Sends the held messages of a holder that await no reply, whatever is ahead of them, because it is closing. */
  flush(handle?: object): void {
    for (const held of [...this.#backlog.all(), ...this.#prepared.all()]) {
      if (!this.#socket || !held.sent || held.sent.handle !== (handle ?? held.sent.handle)) continue;
      this.#prepared.take(held.serial);
      this.#release(held, this.#socket);
    }
  }

  /** Rejects the held messages that await no reply and pass `test`. */
  reject(makeError: ErrorFactory, test: (held: QueuedMessage) => boolean = () => true): void {
    for (const held of [...this.#backlog.all(), ...this.#prepared.all()]) {
      if (held.sent === undefined || !test(held)) continue;
      this.discard(held.serial);
      held.sent.reject(makeError());
    }
  }

  #socketWithRoom(): ReadySocket | undefined {
    if ((this.#socket?.outbox.unsent ?? 0) + this.#backlog.bytes + this.#prepared.bytes < MAX_UNSENT)
      return this.#socket;
    throw new OverflowError(
      `${MAX_UNSENT / 2 ** 20} MiB are waiting to be sent; await what you send, so that it can slow you down`,
    );
  }

  /** The usual case, in which a message is encoded straight into the outbox. */
  #goesAtOnce(message: MessageInit, socket: ReadySocket): boolean {
    if (!isLimited(message)) return true;
    return this.#backlog.size === 0 && hasSlot(socket, message.destination);
  }

  #hasTurn({ message, sent }: QueuedMessage, socket: ReadySocket, isFirst: boolean): boolean {
    if (!isLimited(message) || socket.isOurs(message.destination)) return true;
    return isFirst && (sent !== undefined || hasSlot(socket, message.destination));
  }

  /** A held message is encoded at once, so that a bad value is reported then and a later change to it has no effect. */
  #encode(message: MessageInit, serial: number, sent: QueuedMessage['sent']): QueuedMessage {
    const { type, destination } = message;
    return { serial, message: { type, destination }, encoded: this.#encoder.encode(message, serial), sent };
  }

  #enqueue(held: QueuedMessage): void {
    const socket = this.#socket;
    if (socket && this.#hasTurn(held, socket, this.#backlog.size === 0)) this.#release(held, socket);
    else this.#backlog.add(held);
  }

  #release({ serial, message, encoded, sent }: QueuedMessage, socket: ReadySocket): void {
    const { outbox, slots } = socket;
    const needsSlot = sent === undefined && isLimited(message);
    this.#backlog.take(serial);
    if (needsSlot && !slots.hasPlenty && socket.isOurs(message.destination))
      return socket.loopBack(encoded, message.destination);
    outbox.writeEncoded(encoded);
    if (needsSlot) slots.take(serial);
    sent?.resolve(outbox.whenWritable());
  }
}
