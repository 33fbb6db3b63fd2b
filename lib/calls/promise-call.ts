import { checkSignal } from '../base/abort.js';
import { checkTimeout, withTimeout } from '../base/timeout.js';
import { CallTimeoutError } from '../errors.js';
import { WRITABLE } from '../link/outbox.js';
import { closeAllFds } from '../transport/unix-fd.js';
import { describeMember, type Message, type MessageInit } from '../wire/message.js';
import { callMessage, type CallOptions, checkCallOptions, type MethodCall, type ReplyHandler } from './call.js';

/** Someone on whose behalf calls are made. */
export interface Caller {
  /** Throws if nothing was sent, and otherwise `handler` gets the outcome. */
  request(call: MethodCall, options: CallOptions, handler: ReplyHandler): void;
  /** Resolves when the socket has room for more. */
  send(message: MessageInit): Promise<void>;
  /** Takes back the message behind a result of `send`, if it still waits. */
  withdraw(sent: Promise<void>): void;
}

/**
 * Rejects with `error`, whose stack then names the code that awaits the result. V8 finds that code by following the
 * promises that wait on the running async function, so a call that succeeds never pays for a stack.
 */
async function rejectFromAwaiter(error: unknown): Promise<never> {
  // The caller's promise takes one turn to start waiting on ours, and that turn is queued behind our first.
  await Promise.resolve();
  await Promise.resolve();
  if (error instanceof Error) Error.captureStackTrace(error);
  throw error;
}

/** Settles a promise with what `read` makes of a call's reply. */
class PromisedReply<T> implements ReplyHandler {
  readonly #resolve: (result: T | Promise<T>) => void;
  readonly #read: (reply: Message) => T;
  readonly #signal: AbortSignal | undefined;

  constructor(resolve: (result: T | Promise<T>) => void, read: (reply: Message) => T, signal: AbortSignal | undefined) {
    this.#resolve = resolve;
    this.#read = read;
    this.#signal = signal;
  }

  resolve(reply: Message): void {
    try {
      this.#resolve(this.#read(reply));
    } catch (error) {
      closeAllFds(reply);
      this.reject(error);
    }
  }

  reject(error: unknown): void {
    // A signal's reason belongs to the user and is shared by calls, so its stack stays as it is.
    const isReason = this.#signal?.aborted === true && error === this.#signal.reason;
    this.#resolve(isReason ? Promise.reject(error) : rejectFromAwaiter(error));
  }
}

/** Sends a call that wants no reply, and waits for room as long as the call's options allow. */
async function callWithoutReply(caller: Caller, call: MethodCall, options: CallOptions): Promise<void> {
  const patience = { timeout: checkTimeout(options.timeout), signal: options.signal };
  checkSignal(options.signal);
  const room = caller.send(callMessage(call, options));
  if (room === WRITABLE) return;
  const text = `no room to send ${describeMember(call, call.destination)} within ${patience.timeout} ms`;
  try {
    await withTimeout(room, patience, () => new CallTimeoutError(text));
  } finally {
    caller.withdraw(room);
  }
}

/** Makes a call, and resolves with what `read` makes of the reply. With `noReply` it resolves with `undefined` instead. */
export function promiseCall<T>(
  caller: Caller,
  call: MethodCall,
  options: CallOptions,
  read: (reply: Message) => T,
): Promise<T> {
  return new Promise((resolve) => {
    checkCallOptions(options);
    if (options.noReply === true) resolve(callWithoutReply(caller, call, options) as Promise<T>);
    else caller.request(call, options, new PromisedReply(resolve, read, options.signal));
  });
}
