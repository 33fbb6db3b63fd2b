import { checkAbortSignal } from '../base/abort.js';
import { checkTimeout, withTimeout } from '../base/timeout.js';
import { CallTimeoutError, ConnectionClosedError } from '../errors.js';
import { WRITABLE } from '../link/outbox.js';
import { closeAllFds } from '../transport/unix-fd.js';
import { describeMember, type Message, type MessageInit } from '../wire/message.js';
import { rejectSent, rejectUnsent } from './call-errors.js';
import { callMessage, type CallOptions, checkCallOptions, type MethodCall, type ReplyHandler } from './call.js';
import { isTracing } from './trace.js';

/** What `promiseCall` needs of a `Handle`. */
export interface Caller {
  /** Sends a call, whose reply or error goes to `handler`. Throws if the call cannot be sent. */
  request(call: MethodCall, options: CallOptions, handler: ReplyHandler): void;
  /** Sends a message that gets no reply, and resolves when the socket is writable again. */
  send(message: MessageInit): Promise<void>;
  /** Cancels a message if it is still queued. `sent` is the promise that `send` returned for the message. */
  withdraw(sent: Promise<void>): void;
}

/** An abort reason belongs to the user, and several calls may share it, so a call rejects with it unchanged. */
function isAbortReason(error: unknown, options: CallOptions | null): boolean {
  return options?.signal?.aborted === true && error === options.signal.reason;
}

/** The promise of a call that awaits a reply. `read` turns the reply into the promise's value. */
class PromisedReply<T> implements ReplyHandler {
  readonly promise: Promise<T>;
  readonly #call: MethodCall;
  readonly #options: CallOptions;
  readonly #read: (reply: Message) => T;
  /** Capturing a stack would add a large part to the cost of every call, so it is done only while tracing. */
  readonly #origin = isTracing ? new Error('the call was made here') : undefined;
  #resolve!: (result: T | Promise<T>) => void;

  constructor(call: MethodCall, options: CallOptions, read: (reply: Message) => T) {
    this.promise = new Promise((resolve) => (this.#resolve = resolve));
    this.#call = call;
    this.#options = options;
    this.#read = read;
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
    if (isAbortReason(error, this.#options)) this.#resolve(Promise.reject(error));
    else this.#resolve(rejectSent(error, this.#call, this.#origin));
  }
}

/** Sends a call that wants no reply. If the socket is not writable, it waits as long as the call's options allow. */
function callWithoutReply(caller: Caller, call: MethodCall, options: CallOptions): Promise<void> {
  const timeout = checkTimeout(options.timeout);
  checkAbortSignal(options.signal);
  const sent = caller.send(callMessage(call, options));
  if (sent === WRITABLE) return sent;
  const text = `no room to send ${describeMember(call, call.destination)} within ${timeout} ms`;
  return withTimeout(sent, { timeout, signal: options.signal }, () => new CallTimeoutError(text)).catch(
    (error: unknown) => {
      caller.withdraw(sent);
      if (isAbortReason(error, options)) throw error;
      // All senders that waited for one socket share its error, and each call needs an error of its own.
      // Passing `error` as the options copies its `cause`, if it has one.
      const own = error instanceof ConnectionClosedError ? new ConnectionClosedError(error.message, error) : error;
      return rejectSent(own, call);
    },
  );
}

/** Makes a call, and resolves with what `read` returns for the reply. With `noReply` it resolves with `undefined`. */
export function promiseCall<T>(
  caller: Caller,
  call: MethodCall,
  options: CallOptions,
  read: (reply: Message) => T,
): Promise<T> {
  try {
    checkCallOptions(options);
    if (options.noReply === true) return callWithoutReply(caller, call, options) as Promise<T>;
    const reply = new PromisedReply(call, options, read);
    caller.request(call, options, reply);
    return reply.promise;
  } catch (error) {
    return isAbortReason(error, options) ? Promise.reject(error) : rejectUnsent(error, call);
  }
}
