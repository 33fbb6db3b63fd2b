import { onAbort } from '../base/abort.js';
import { show } from '../base/show.js';
import { now } from '../base/timers.js';
import { CallTimeoutError, DBusError, ProtocolError } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import { describeMember, type Header, type Message, type MessageInit } from '../wire/message.js';
import { BUS_NAME, canChangeOwner } from '../wire/names.js';
import { UnreadableBodyError } from '../wire/reader.js';
import type { ReplyHandler } from './call.js';
import { Deadlines } from './deadlines.js';
import { diagnostics, traceCall } from './diagnostics.js';
import { SerialTable } from './serial-table.js';
import { isStandardError } from './standard-errors.js';

/** A call that has been sent. */
export interface SentCall {
  readonly serial: number;
  readonly message: MessageInit;
  readonly returns: string | undefined;
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  readonly handler: ReplyHandler;
  /** The handle that made the call, if it was not the connection itself. */
  readonly handle: object | undefined;
}

/** `isAnswered` says that the bus has one call less to count. It is also called for a reply that came too late. */
type OnSettled = (serial: number, isAnswered: boolean) => void;

interface PendingCall {
  readonly serial: number;
  readonly call: SentCall;
  readonly deadline: number;
  stopListening: (() => void) | undefined;
}

/** Calls that await a reply, keyed by serial. Each settles exactly once. */
export class PendingCalls {
  readonly #calls = new SerialTable<PendingCall>();
  readonly #deadlines = new Deadlines(
    () => this.#calls.all(),
    (pending) => {
      const { message, timeout } = pending.call;
      const text = `no reply to ${describeMember(message, message.destination)} within ${timeout} ms`;
      this.#reject(pending, new CallTimeoutError(text));
    },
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

  /** A serial for any outgoing message, which no pending call has. */
  nextSerial(): number {
    return this.#calls.next();
  }

  /** `connection` is our unique name, for diagnostics. */
  add(call: SentCall, connection: string): void {
    const isTraced = diagnostics.callStart.hasSubscribers || diagnostics.callEnd.hasSubscribers;
    const pending: PendingCall = {
      serial: call.serial,
      call: isTraced ? { ...call, handler: traceCall(connection, call.message, call.serial, call.handler) } : call,
      deadline: now() + call.timeout,
      stopListening: undefined,
    };
    this.#calls.add(pending);
    this.#deadlines.note(pending.deadline);
    this.#onResize();
    const { signal } = call;
    if (signal !== undefined) pending.stopListening = onAbort(signal, () => this.#reject(pending, signal.reason));
  }

  /** Settles the call that a reply answers, and returns that call. A late or foreign reply settles nothing. */
  settle(frame: Frame, isFromPeer: boolean): SentCall | undefined {
    const { replySerial = 0, sender } = frame.header;
    const pending = this.#calls.get(replySerial);
    if (pending === undefined) this.#onSettled(replySerial, true);
    if (pending === undefined || !(isFromPeer || mayAnswer(frame.header, pending.call.message.destination)))
      return undefined;
    const { message, returns, handler } = pending.call;
    const outcome = outcomeOf(frame, message, returns);
    // A bus that is full would refuse the next call too, and so fail all that wait, one after another.
    this.#remove(pending, sender !== BUS_NAME || !isStandardError(outcome, 'LimitsExceeded'));
    if (outcome instanceof Error) handler.reject(outcome);
    else handler.resolve(outcome);
    return pending.call;
  }

  /** Rejects every call, or those that pass `test`, oldest first and each with an error of its own. */
  rejectAll(makeError: () => Error, test: (call: SentCall) => boolean = () => true): void {
    const chosen = this.#calls.all().filter(({ call }) => test(call));
    for (const pending of chosen.sort((a, b) => a.serial - b.serial)) this.#reject(pending, makeError());
    if (this.#calls.size === 0) this.#deadlines.stop();
  }

  #reject(pending: PendingCall, error: unknown): void {
    if (this.#calls.get(pending.serial) !== pending) return;
    this.#remove(pending, false);
    pending.call.handler.reject(error);
  }

  #remove(pending: PendingCall, isAnswered: boolean): void {
    this.#calls.delete(pending);
    pending.stopListening?.();
    this.#onSettled(pending.serial, isAnswered);
    this.#onResize();
  }
}

/** The callee may answer, and the bus may report an error for it. Anyone could be the owner of a well-known name. */
export function mayAnswer({ sender, type }: Header, callee: string | undefined): boolean {
  if (sender === undefined || callee === undefined || sender === callee) return true;
  return canChangeOwner(callee) || (sender === BUS_NAME && type === 'error');
}

function badReply(call: MessageInit, detail: string): ProtocolError {
  return new ProtocolError(`the reply to ${describeMember(call, call.destination)} ${detail}`);
}

function outcomeOf(frame: Frame, call: MessageInit, returns: string | undefined): Message | Error {
  const { errorName, sender, signature, type } = frame.header;
  if (type === 'method_return' && returns !== undefined && signature !== returns) {
    return badReply(call, `has the signature ${show(signature)}, expected ${show(returns)}`);
  }
  try {
    const message = frame.messageFor(type === 'error' ? 'subscriber' : 'caller');
    if (type === 'method_return' || errorName === undefined) return message;
    const { body } = message;
    return new DBusError(errorName, typeof body[0] === 'string' ? body[0] : errorName, { signature, body, sender });
  } catch (error) {
    if (error instanceof UnreadableBodyError) return badReply(call, `cannot be read: ${error.message}`);
    throw error;
  }
}
