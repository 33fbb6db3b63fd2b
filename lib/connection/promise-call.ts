import type { Message } from '../wire/message.js';
import { checkSignal } from './abort.js';
import { callMessage, type CallOptions, checkCallOptions, type MethodCall, type ReplyHandler } from './call.js';
import type { Connection } from './connection.js';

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
      this.reject(error);
    }
  }

  reject(error: unknown): void {
    // A signal's reason belongs to the user and is shared by calls, so its stack stays as it is.
    const isReason = this.#signal?.aborted === true && error === this.#signal.reason;
    this.#resolve(isReason ? Promise.reject(error) : rejectFromAwaiter(error));
  }
}

/** Makes a call, and resolves with what `read` makes of the reply, or with `undefined` if none was wanted. */
export function promiseCall<T>(
  connection: Connection,
  call: MethodCall,
  options: CallOptions,
  read: (reply: Message) => T,
): Promise<T | undefined> {
  return new Promise((resolve) => {
    checkCallOptions(options);
    if (options.noReply === true) {
      checkSignal(options.signal);
      resolve(connection.send(callMessage(call, options)) as Promise<undefined>);
    } else {
      connection.request(call, options, new PromisedReply(resolve, read, options.signal));
    }
  });
}
