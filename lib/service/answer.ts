import { type Eventual, isPromise } from '../base/eventual.js';
import { show } from '../base/show.js';
import { errorMessage, expectsReply, returnMessage } from '../calls/replies.js';
import { standardError } from '../calls/standard-errors.js';
import type { Connection } from '../connection/connection.js';
import type { Handle } from '../connection/handle.js';
import { DBusError } from '../errors.js';
import { WrongVariantError } from '../schema/in-variant.js';
import { closeAll, closeUnclaimed } from '../transport/unix-fd.js';
import type { Frame } from '../wire/frame.js';
import type { Header, Message, MessageInit } from '../wire/message.js';
import { UnreadableBodyError } from '../wire/reader.js';
import type { Announcer } from './announcer.js';
import type { Binding } from './binding.js';
import { Context } from './context.js';
import type { PathPattern } from './path-pattern.js';

/** Calls that may wait for their handlers at once, and the bytes of their messages. More get `LimitsExceeded`. */
export const MAX_HANDLERS = 10_000;
export const MAX_HANDLER_BYTES = 256 * 1024 * 1024;

/** What all the answers on one connection share. */
export class Answers {
  readonly connection: Connection;
  readonly announcer: Announcer;
  waiting = 0;
  waitingBytes = 0;

  constructor(connection: Connection, announcer: Announcer) {
    this.connection = connection;
    this.announcer = announcer;
  }

  get isFull(): boolean {
    return this.waiting >= MAX_HANDLERS || this.waitingBytes >= MAX_HANDLER_BYTES;
  }
}

/** The one reply that an incoming call is owed. It follows the announcements of whatever the call changed. */
export class Answer {
  readonly header: Header;
  readonly path: string;
  /** The export whose author hears of a fault, and the member that it is put down to. */
  binding: Binding | undefined;
  member: string;
  /** Runs once the reply is on its way. */
  afterwards: (() => void) | undefined;
  readonly #answers: Answers;
  readonly #startedAt: number;
  readonly #size: number;
  readonly #epoch: number;
  #message: Message | undefined;
  /** Dropped once the body has been read, so that a slow handler does not keep the socket's buffer. */
  #frame: Frame | undefined;
  #contexts: Context[] | undefined;
  #isWaiting = false;

  constructor(answers: Answers, frame: Frame) {
    this.header = frame.header;
    this.path = frame.header.path ?? '/';
    this.member = frame.header.member ?? '';
    this.#answers = answers;
    this.#startedAt = answers.announcer.clock;
    this.#size = frame.size;
    this.#epoch = answers.connection.epoch;
    this.#frame = frame;
  }

  /** The call's message, for one handler. Throws `InvalidArgs` if it has another signature than the given one. */
  take(signature: string = this.header.signature): Message {
    const frame = this.#frame as Frame;
    this.#frame = undefined;
    if (this.header.signature !== signature) {
      throw standardError('InvalidArgs', `${this.member} takes ${show(signature)}, got ${show(this.header.signature)}`);
    }
    try {
      return (this.#message = frame.messageFor('subscriber'));
    } catch (error) {
      if (!(error instanceof UnreadableBodyError)) this.#answers.connection.lose(error);
      throw standardError('InvalidArgs', (error as Error).message);
    }
  }

  contextFor({ handle, pattern }: { handle: Handle; pattern: PathPattern }, message: Message): Context {
    const context = new Context(handle, pattern, message);
    if (this.#contexts === undefined) this.#contexts = [context];
    else this.#contexts.push(context);
    return context;
  }

  /** Counts the call as one in flight, until it is answered. */
  wait(): void {
    if (this.#isWaiting) return;
    this.#isWaiting = true;
    this.#answers.waiting++;
    this.#answers.waitingBytes += this.#size;
  }

  /** Replies when `result` is there. `toBody` runs at the last moment, and may throw. */
  give<T>(result: Eventual<T>, signature: string, toBody: (result: T) => readonly unknown[]): void {
    if (isPromise(result)) {
      this.wait();
      Promise.resolve(result).then(
        (value) => this.give(value, signature, toBody),
        (error: unknown) => this.fail(error),
      );
      return;
    }
    const announced = this.#answers.announcer.flush(this.#startedAt);
    if (announced !== undefined) {
      this.wait();
      void announced.then(() => this.#return(result, signature, toBody));
    } else {
      this.#return(result, signature, toBody);
    }
  }

  fail(error: unknown): void {
    const announced = this.#answers.announcer.flush(this.#startedAt);
    if (announced !== undefined) {
      this.wait();
      void announced.then(() => this.#refuse(error));
    } else {
      this.#refuse(error);
    }
  }

  /** Sends a finished reply. If that throws, the call is still unanswered. */
  send(reply: MessageInit): void {
    const { connection } = this.#answers;
    if (expectsReply(this.header) && connection.epoch === this.#epoch) connection.post(reply);
    if (reply.type === 'error') closeUnclaimed(this.#message);
    if (this.#contexts !== undefined) for (const context of this.#contexts) Context.finish(context);
    this.afterwards?.();
    if (!this.#isWaiting) return;
    this.#isWaiting = false;
    this.#answers.waiting--;
    this.#answers.waitingBytes -= this.#size;
  }

  #return<T>(result: T, signature: string, toBody: (result: T) => readonly unknown[]): void {
    try {
      this.send(returnMessage(this.header, signature, toBody(result)));
    } catch (error) {
      this.#refuse(error);
    }
    closeAll(result);
  }

  #refuse(error: unknown): void {
    let fault = error;
    if (error instanceof DBusError) {
      try {
        return this.send(errorMessage(this.header, error));
      } catch (unsendable) {
        fault = unsendable;
      }
    }
    // The text of an exception may hold anything, so none of it goes to the caller.
    this.send(
      errorMessage(
        this.header,
        standardError('Failed', `${this.header.member ?? 'the call'} failed inside the service`),
      ),
    );
    this.binding?.report(fault, this.path, this.member);
  }
}

/** Runs the decoding of a caller's values. What a mapping refuses is the caller's fault. */
export function decodeArguments<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof DBusError
      ? error
      : standardError('InvalidArgs', error instanceof WrongVariantError ? error.message : 'an argument is not valid');
  }
}
