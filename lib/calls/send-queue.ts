import { defer } from '../base/deferred.js';
import { afterMicrotasks, Timer } from '../base/timers.js';
import { OverflowError } from '../errors.js';
import type { Outbox } from '../link/outbox.js';
import type { Packer } from '../link/packer.js';
import { closeQuietly } from '../transport/unix-fd.js';
import type { MessageInit } from '../wire/message.js';
import { BUS_NAME } from '../wire/names.js';
import { Backlog, type Held } from './backlog.js';

/** Once this many bytes are unsent, a user's message is refused. */
export const MAX_UNSENT = 64 * 1024 * 1024;

/**
 * The bus counts a call until its callee answers, also after we gave up on it. Its place stays taken until then, or for
 * this many milliseconds, so that a callee that never answers cannot block us for good.
 */
const GRACE = 1000;

/** A bus answers its own calls at once, and does not count them. */
function isLimited({ type, destination }: Held['message']): boolean {
  return type === 'method_call' && destination !== BUS_NAME;
}

/**
 * Decides when a user's message goes to the outbox. It waits while there is no connection, and a call also waits, in
 * order, while too many others await their replies.
 */
export class SendQueue {
  readonly #backlog = new Backlog();
  /** The serials of the calls that count against the limit, with the timer of each that is in its grace. */
  readonly #inFlight = new Map<number, Timer | undefined>();
  /** The serial behind each promise that `send` gave for a held message. */
  readonly #serials = new WeakMap<Promise<void>, number>();
  readonly #maxInFlight: number;
  readonly #makePacker: () => Packer;
  #packer: Packer | undefined;
  #outbox: Outbox | undefined;

  constructor(maxInFlight: number, makePacker: () => Packer) {
    this.#maxInFlight = maxInFlight;
    this.#makePacker = makePacker;
  }

  isHeld(serial: number): boolean {
    return this.#backlog.has(serial);
  }

  /** Takes a call that awaits a reply. `answered` or `abandoned` must follow, however it ends. */
  call(message: MessageInit, serial: number): void {
    const outbox = this.#outboxFor(message, this.#inFlight.size < this.#maxInFlight);
    if (outbox === undefined) return this.#hold(message, serial, undefined);
    outbox.write(message, serial);
    this.#count(message, serial);
  }

  /** Takes any other message, and resolves when it is in the outbox and that has room. */
  send(message: MessageInit, serial: number, holder: object): Promise<void> {
    const outbox = this.#outboxFor(message, true);
    if (outbox !== undefined) {
      outbox.write(message, serial);
      return outbox.room();
    }
    const sent = { ...defer(), holder };
    this.#hold(message, serial, sent);
    this.#serials.set(sent.promise, serial);
    return sent.promise;
  }

  /** Takes back the message of a promise from `send`, if it is still held. */
  withdraw(sent: Promise<void>): void {
    this.abandoned(this.#serials.get(sent) ?? 0);
  }

  /** A reply has come, whether or not anyone still waits for it. */
  readonly answered = (serial: number): void => {
    if (this.#inFlight.size > 0) {
      this.#inFlight.get(serial)?.cancel();
      this.#inFlight.delete(serial);
    }
    if (this.#backlog.size > 0) this.#drain();
  };

  /** Nobody waits for this message any more. If it is still held, it is never sent. */
  abandoned(serial: number): void {
    if (this.#inFlight.has(serial)) this.#inFlight.set(serial, new Timer(GRACE, () => this.answered(serial)).unref());
    const held = this.#backlog.take(serial);
    held?.parcel.fds.forEach(closeQuietly);
    // Later, because whatever ended this one may be about to end those behind it.
    if (held !== undefined) afterMicrotasks(this.#drain);
  }

  /** Lets messages flow, starting with those that were held. */
  open(outbox: Outbox): void {
    this.#outbox = outbox;
    let isBlocked = false;
    for (const held of this.#backlog.all()) {
      if (isLimited(held.message)) isBlocked ||= !this.#hasTurn(held);
      if (!isBlocked || !isLimited(held.message)) this.#release(held, outbox);
    }
  }

  /** Holds everything from now on. */
  shut(): void {
    this.#outbox = undefined;
    for (const timer of this.#inFlight.values()) timer?.cancel();
    this.#inFlight.clear();
  }

  /** Sends the held messages that await no reply, whatever is ahead of them, because their holder is closing. */
  flush(holder?: object): void {
    for (const held of this.#backlog.all())
      if (this.#outbox && held.sent && held.sent.holder === (holder ?? held.sent.holder))
        this.#release(held, this.#outbox);
  }

  /** Rejects the held messages that await no reply and pass `test`. */
  reject(makeError: () => Error, test: (held: Held) => boolean = () => true): void {
    for (const held of this.#backlog.all()) {
      if (held.sent === undefined || !test(held)) continue;
      this.abandoned(held.serial);
      held.sent.reject(makeError());
    }
  }

  readonly #drain = (): void => {
    for (let held; this.#outbox !== undefined && (held = this.#backlog.first()) !== undefined && this.#hasTurn(held);) {
      this.#release(held, this.#outbox);
    }
  };

  #outboxFor(message: MessageInit, hasSlot: boolean): Outbox | undefined {
    if ((this.#outbox?.unsent ?? 0) + this.#backlog.bytes >= MAX_UNSENT) {
      throw new OverflowError(
        `${MAX_UNSENT / 2 ** 20} MiB are waiting to be sent; await what you send, so that it can slow you down`,
      );
    }
    return (hasSlot && this.#backlog.size === 0) || !isLimited(message) ? this.#outbox : undefined;
  }

  #hasTurn({ sent }: Held): boolean {
    return sent !== undefined || this.#inFlight.size < this.#maxInFlight;
  }

  #count(message: Held['message'], serial: number): void {
    if (this.#maxInFlight !== Infinity && isLimited(message)) this.#inFlight.set(serial, undefined);
  }

  /** The message is encoded now, so that a bad value is reported at once and a later change to it has no effect. */
  #hold(message: MessageInit, serial: number, sent: Held['sent']): void {
    const packer = (this.#packer ??= this.#makePacker());
    const fds = packer.add(message, serial) ?? [];
    const { type, destination } = message;
    this.#backlog.add({
      serial,
      message: { type, destination },
      parcel: { bytes: Buffer.from(packer.writer.take()), fds },
      sent,
    });
  }

  #release({ serial, message, parcel, sent }: Held, outbox: Outbox): void {
    this.#backlog.take(serial);
    outbox.writeParcel(parcel);
    if (sent === undefined) this.#count(message, serial);
    else sent.resolve(outbox.room());
  }
}
