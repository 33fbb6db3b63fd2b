import type { AsyncResource } from 'node:async_hooks';
import { isPromise, type MaybePromise } from '../../base/maybe-promise.js';
import type { Semaphore } from '../../base/semaphore.js';
import { show } from '../../base/show.js';
import { errorReply, expectsReply, methodReturn } from '../../calls/replies.js';
import { standardError } from '../../base/standard-errors.js';
import type { Handle } from '../../connection/handle.js';
import type { OpenHandles } from '../../connection/open-handles.js';
import type { SocketState } from '../../connection/socket-state.js';
import { DBusError } from '../../errors.js';
import type { ArgumentList } from '../../schema/argument-list.js';
import { WrongVariantError } from '../../schema/in-variant.js';
import { closeEach, closeUnreadFds, sentFdsOf } from '../../transport/unix-fd.js';
import type { Frame } from '../../wire/frame.js';
import type { Header, Message, MessageInit } from '../../wire/message.js';
import { UnreadableBodyError } from '../../wire/reader.js';
import type { Announcer } from '../changes/announcer.js';
import type { ChangeRecorder } from '../changes/change-recorder.js';
import type { CallTarget } from '../objects/call-target.js';
import type { ErrorContext } from '../service-types.js';
import type { Backpressure } from './backpressure.js';
import { runInCallContext } from './current-call.js';
import type { OpenCall, OpenCalls } from './open-calls.js';

/** What the incoming calls of one socket share. */
export interface DispatchContext {
  readonly socketState: SocketState;
  readonly openCalls: OpenCalls;
  readonly backpressure: Backpressure;
  readonly handles: OpenHandles;
  readonly announcer: Announcer;
  readonly recorder: ChangeRecorder;
  /** The async context in which the connection was opened. */
  readonly asyncContext: AsyncResource;
}

export const closingError = (): DBusError => standardError('ServiceUnknown', 'the service is closing');

/** A reply with one of these types can be large. Any other reply is as small as the error that could replace it. */
const VARIABLE_SIZE = /[asov]/;

/** A method call that has arrived, and that gets exactly one reply. */
export class IncomingCall implements OpenCall {
  readonly header: Header;
  readonly path: string;
  readonly size: number;
  readonly context: DispatchContext;
  semaphore: Semaphore | undefined;
  /** Dropped once the body has been read, so that a slow handler does not keep the socket's buffer. */
  #frame: Frame | undefined;
  #message: Message | undefined;
  #target: CallTarget | undefined;
  /** The method or property that errors are reported under. */
  #member: string;
  #stage: 'waiting' | 'handling' | 'replying' | 'answered' = 'waiting';
  /** The announcer's `queuedCount` when the handler started. The reply follows whatever is queued after that. */
  #queuedCountAtStart = Infinity;
  #answerCallbacks: (() => void)[] | undefined;

  constructor(context: DispatchContext, frame: Frame) {
    this.header = frame.header;
    this.path = frame.header.path ?? '/';
    this.size = frame.size;
    this.context = context;
    this.#frame = frame;
    this.#member = frame.header.member ?? '';
  }

  get socketState(): SocketState {
    return this.context.socketState;
  }

  get isOwn(): boolean {
    return this.socketState.peer === undefined && this.header.sender === this.socketState.uniqueName;
  }

  get handle(): Handle | undefined {
    return this.#target?.handle;
  }

  get isHandling(): boolean {
    return this.#stage === 'handling';
  }

  get isAnswered(): boolean {
    return this.#stage === 'answered';
  }

  /** Sets the export that serves the call, and that is told of the call's errors under the name `member`. */
  assignTo(target: CallTarget, member: string = this.#member): void {
    this.#target = target;
    this.#member = member;
  }

  /** Throws if the service is closing or has too many calls. Our own calls pass, because a handler may await them. */
  checkAdmission(): void {
    const { handles } = this.context;
    const isClosing = this.handle === undefined ? handles.areAllClosing : handles.isClosing(this.handle);
    if (isClosing && !this.isOwn) throw closingError();
    this.#checkRoom();
  }

  /** Counts memory that the library holds for the reply. It throws `LimitsExceeded` if the service has no room left. */
  reserve(bytes: number): void {
    this.countAsOpen();
    this.context.openCalls.addBytes(this, bytes);
    this.#checkRoom();
  }

  /** Decodes the message. Call this only once. It throws `InvalidArgs` if the message has another signature. */
  readMessage(signature: string = this.header.signature): Message {
    const frame = this.#frame as Frame;
    this.#frame = undefined;
    if (this.header.signature !== signature) {
      throw standardError(
        'InvalidArgs',
        `${this.#member} takes ${show(signature)}, got ${show(this.header.signature)}`,
      );
    }
    try {
      return (this.#message = frame.messageFor('subscriber'));
    } catch (error) {
      if (!(error instanceof UnreadableBodyError)) this.socketState.lose(error);
      throw standardError('InvalidArgs', (error as Error).message);
    }
  }

  /**
   * Runs `handler` once the socket has room for a reply, and after the earlier calls of `semaphore` if there is one.
   * If the export or the socket closes while the call waits, the call is refused.
   */
  runWhenAllowed(handler: () => void, semaphore?: Semaphore): void {
    const { backpressure, socketState } = this.context;
    if (semaphore === undefined && !backpressure.isBlocked) return this.#run(handler);

    this.semaphore = semaphore;
    this.countAsOpen();
    const refuseWith = (makeError: () => DBusError) => (): void => {
      if (this.#stage === 'waiting') this.fail(makeError());
    };
    const objectGone = (): DBusError =>
      standardError('UnknownObject', `there is no longer an object at ${show(this.path)}`);
    this.onAnswered(socketState.lifetime.onEnd(refuseWith(closingError)));
    if (this.#target !== undefined) this.onAnswered(this.#target.lifetime.onEnd(refuseWith(objectGone)));

    const runWhenThereIsRoom = (): void => {
      if (backpressure.isBlocked) backpressure.wait(this.header.sender, () => this.#run(handler));
      else this.#run(handler);
    };
    if (semaphore === undefined) return runWhenThereIsRoom();
    semaphore.run((release) => {
      this.onAnswered(release);
      runWhenThereIsRoom();
    });
  }

  /** Counts the call as open until it is answered. A call needs this if it is not answered as it arrives. */
  countAsOpen(): void {
    this.context.openCalls.add(this);
  }

  onAnswered(callback: () => void): void {
    if (this.isAnswered) callback();
    else (this.#answerCallbacks ??= []).push(callback);
  }

  /** Calls `next` with a value, at once or when its promise resolves. A rejection or an exception fails the call. */
  whenResolved<T>(value: MaybePromise<T>, next: (value: T) => void): void {
    if (!isPromise(value)) return next(value);
    this.countAsOpen();
    Promise.resolve(value).then(
      (resolved) => this.#attempt(() => next(resolved)),
      (error: unknown) => this.fail(error),
    );
  }

  /** Replies with a handler's result. */
  replyWith(result: MaybePromise<unknown>, results: ArgumentList): void {
    this.whenResolved(result, (value) => {
      const reply = methodReturn(this.header, results.signature, results.encodeResult(value));
      this.reply(reply);
      closeEach(sentFdsOf(value, reply));
    });
  }

  /**
   * Encodes a reply at once. If anything was queued while the handler ran, or if `followsQueue` is set, the reply is
   * sent behind the announcer's queue. If this throws, the call is still unanswered.
   */
  reply(reply: MessageInit, followsQueue = false): void {
    const { announcer, backpressure } = this.context;
    if (this.#isRefusedForItsSize(reply))
      return this.fail(standardError('LimitsExceeded', 'the service has too many unsent replies for this caller'));
    const isWanted = expectsReply(this.header);
    if (announcer.isEmpty || !(followsQueue || announcer.queuedCount > this.#queuedCountAtStart)) {
      if (isWanted) backpressure.reply(reply);
      return this.#finish(reply);
    }
    const send = isWanted ? backpressure.prepareReply(reply) : undefined;
    this.#stage = 'replying';
    this.countAsOpen();
    announcer.afterQueued(() => {
      send?.();
      this.#finish(reply);
    });
  }

  /** Replies with a `DBusError`. Any other exception goes to the export's `onError`, and the caller gets `Failed`. */
  fail(error: unknown): void {
    if (!(error instanceof DBusError)) return this.#failInternally(error);
    try {
      this.reply(errorReply(this.header, error));
    } catch (encodingError) {
      return this.#failInternally(encodingError);
    }
    const reachesCaller = expectsReply(this.header) && this.socketState.link.socket.writable;
    if (!reachesCaller) this.#target?.errors.reportUndelivered(error, this.#errorContext());
  }

  /** Ends the call without a reply. */
  dismiss(): void {
    this.#finish();
  }

  #checkRoom(): void {
    if (!this.context.openCalls.hasRoomFor(this.header.sender) && !this.isOwn)
      throw standardError('LimitsExceeded', 'the service has too many calls in progress');
  }

  #run(handler: () => void): void {
    if (this.#stage !== 'waiting') return;
    this.#stage = 'handling';
    this.#queuedCountAtStart = this.context.announcer.queuedCount;
    runInCallContext(this.context.asyncContext, this, () => this.#attempt(handler));
  }

  #attempt(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }

  #isRefusedForItsSize({ type, signature = '' }: MessageInit): boolean {
    if (this.context.backpressure.hasRoomForReply(this.header.sender)) return false;
    return type === 'method_return' && VARIABLE_SIZE.test(signature) && expectsReply(this.header) && !this.isOwn;
  }

  #failInternally(error: unknown): void {
    // The text of an exception may hold anything, so none of it goes to the caller.
    const failure = standardError('Failed', `${this.header.member ?? 'the call'} failed inside the service`);
    this.reply(errorReply(this.header, failure));
    this.#target?.errors.report(error, this.#errorContext());
  }

  #errorContext(): ErrorContext {
    const interfaceName = this.#target?.interfaceName ?? this.header.interface ?? '';
    return { path: this.path, interface: interfaceName, member: this.#member };
  }

  #finish(reply?: MessageInit): void {
    this.#stage = 'answered';
    if (reply?.type === 'error') closeUnreadFds(this.#message);
    if (this.#answerCallbacks !== undefined) for (const callback of this.#answerCallbacks.splice(0)) callback();
  }
}

/** Runs `decode` on a caller's values. If a user type's `decode` throws, the caller gets `InvalidArgs`. */
export function decodeArguments<T>(decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof DBusError
      ? error
      : standardError('InvalidArgs', error instanceof WrongVariantError ? error.message : 'an argument is not valid');
  }
}
