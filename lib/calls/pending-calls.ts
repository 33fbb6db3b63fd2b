import { onAbort } from '../base/abort.js';
import type { ErrorFactory } from '../base/lifetime.js';
import { now } from '../base/timers.js';
import { CallTimeoutError } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import { describeMember, type MessageInit } from '../wire/message.js';
import { BUS_NAME } from '../wire/names.js';
import { withCall } from './call-errors.js';
import type { ReplyHandler } from './call.js';
import { Deadlines } from './deadlines.js';
import { publishCall } from './diagnostics.js';
import { mayAnswer, readReply } from './replies.js';
import { SerialTable } from './serial-table.js';
import { isStandardError } from '../base/standard-errors.js';

/** A call that has been sent, or is queued to be sent. */
export interface SentCall {
  readonly serial: number;
  readonly message: MessageInit;
  /** The signature that the reply must have, if the caller gave one. */
  readonly returns: string | undefined;
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  readonly handler: ReplyHandler;
  /** The handle that made the call. It is `undefined` for the connection's own calls, such as `AddMatch`. */
  readonly handle: object | undefined;
}

interface PendingCall {
  readonly serial: number;
  readonly call: SentCall;
  readonly handler: ReplyHandler;
  readonly deadline: number;
  stopListening: (() => void) | undefined;
}

/**
 * Called when a call stops being pending, and again if its reply comes after that. `freesSlot` is true when the bus
 * no longer counts the call against its limit.
 */
type OnSettled = (serial: number, freesSlot: boolean) => void;

/** The calls that await a reply, keyed by serial. Each call settles exactly once. */
export class PendingCalls {
  readonly #calls = new SerialTable<PendingCall>();
  readonly #deadlines = new Deadlines(
    () => this.#calls.all(),
    (pending) => this.#timeOut(pending),
  );
  readonly #onSettled: OnSettled;
  readonly #onResize: () => void;

  constructor(onSettled: OnSettled, onResize: () => void) {
    this.#onSettled = onSettled;
    this.#onResize = onResize;
  }

  get size(): number {
    return this.#calls.size;
  }

  /** Returns the serial for the next outgoing message of any type. No pending call has that serial. */
  nextSerial(): number {
    return this.#calls.next();
  }

  /** Whether a call with this serial can be added. */
  isFree(serial: number): boolean {
    return this.#calls.isFree(serial);
  }

  /** `connection` is our unique name, for diagnostics. */
  add(call: SentCall, connection: string): void {
    const { serial, signal } = call;
    const handler = publishCall(connection, call.message, serial, call.handler);
    const pending: PendingCall = { serial, call, handler, deadline: now() + call.timeout, stopListening: undefined };
    this.#calls.add(pending);
    this.#deadlines.schedule(pending.deadline);
    this.#onResize();
    if (signal !== undefined) pending.stopListening = onAbort(signal, () => this.#reject(pending, signal.reason));
  }

  /** Settles the call that a reply answers, and returns that call. A late or forged reply settles nothing. */
  settle(frame: Frame, isFromPeer: boolean): SentCall | undefined {
    const { replySerial = 0, sender } = frame.header;
    const pending = this.#calls.get(replySerial);
    if (pending === undefined) {
      this.#onSettled(replySerial, true);
      return undefined;
    }
    const { message, returns } = pending.call;
    if (!isFromPeer && !mayAnswer(frame.header, message.destination)) return undefined;
    const outcome = readReply(frame, message, returns);
    // If the bus is full, freeing the slot at once would get every queued call refused too, one after another.
    const isBusFull = sender === BUS_NAME && isStandardError(outcome, 'LimitsExceeded');
    this.#remove(pending, !isBusFull);
    if (outcome instanceof Error) pending.handler.reject(withCall(outcome, message));
    else pending.handler.resolve(outcome);
    return pending.call;
  }

  /** Rejects every call, or the calls that pass `test`, oldest first and each with an error of its own. */
  rejectAll(makeError: ErrorFactory, test: (call: SentCall) => boolean = () => true): void {
    const chosen = this.#calls.all().filter(({ call }) => test(call));
    chosen.sort((a, b) => a.serial - b.serial);
    for (const pending of chosen) this.#reject(pending, withCall(makeError(), pending.call.message));
    if (this.#calls.size === 0) this.#deadlines.stop();
  }

  #timeOut(pending: PendingCall): void {
    const { message, timeout } = pending.call;
    const text = `no reply to ${describeMember(message, message.destination)} within ${timeout} ms`;
    this.#reject(pending, withCall(new CallTimeoutError(text), message));
  }

  #reject(pending: PendingCall, error: unknown): void {
    if (this.#calls.get(pending.serial) !== pending) return;
    this.#remove(pending, false);
    pending.handler.reject(error);
  }

  #remove(pending: PendingCall, freesSlot: boolean): void {
    this.#calls.delete(pending);
    pending.stopListening?.();
    this.#onSettled(pending.serial, freesSlot);
    this.#onResize();
  }
}
