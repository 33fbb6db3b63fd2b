import { type MaybePromise, isPromise } from '../../base/maybe-promise.js';
import { show } from '../../base/show.js';
import { errorReply, expectsReply, methodReturn } from '../../calls/replies.js';
import { standardError } from '../../calls/standard-errors.js';
import type { Handle } from '../../connection/handle.js';
import type { SocketState } from '../../connection/socket-state.js';
import { DBusError } from '../../errors.js';
import type { ArgumentList } from '../../schema/argument-list.js';
import { WrongVariantError } from '../../schema/in-variant.js';
import { closeSentFds, closeUnreadFds } from '../../transport/unix-fd.js';
import type { Frame } from '../../wire/frame.js';
import type { Header, Message, MessageInit } from '../../wire/message.js';
import { UnreadableBodyError } from '../../wire/reader.js';
import type { Announcer } from '../changes/announcer.js';
import type { ExportedInterface } from '../objects/exported-interface.js';
import type { ServedCall } from './call-context.js';
import type { OpenCall, OpenCalls } from './open-calls.js';

/** What the answers on one socket share. */
export interface DispatchContext {
  readonly socketState: SocketState;
  readonly open: OpenCalls;
  readonly announcer: Announcer;
  /** The handles that are closing, and take no new calls. */
  readonly leaving: WeakSet<Handle>;
}

/** The one reply that an incoming call is owed. It follows the announcements of whatever the call changed. */
export class IncomingCall implements OpenCall, ServedCall {
  readonly header: Header;
  readonly path: string;
  readonly size: number;
  readonly #desk: DispatchContext;
  readonly #startedAt: number;
  /** Dropped once the body has been read, so that a slow handler does not keep the socket's buffer. */
  #frame: Frame | undefined;
  #message: Message | undefined;
  #handle: Handle | undefined;
  /** The export whose author hears of a fault, and the member that it is put down to. */
  #exported: ExportedInterface | undefined;
  #member: string;
  #handling: Promise<void> | undefined;
  #stage: 'handling' | 'announcing' | 'answered' = 'handling';
  #afterwards: (() => void)[] | undefined;

  constructor(desk: DispatchContext, frame: Frame) {
    this.header = frame.header;
    this.path = frame.header.path ?? '/';
    this.size = frame.size;
    this.#desk = desk;
    this.#startedAt = desk.announcer.clock;
    this.#frame = frame;
    this.#member = frame.header.member ?? '';
  }

  get socketState(): SocketState {
    return this.#desk.socketState;
  }

  get isOwn(): boolean {
    return this.socketState.peer === undefined && this.header.sender === this.socketState.uniqueName;
  }

  get member(): string {
    return this.#member;
  }

  get handle(): Handle | undefined {
    return this.#handle;
  }

  get turns(): object | undefined {
    return this.#exported?.turns;
  }

  get handling(): Promise<void> | undefined {
    return this.#handling;
  }

  get isHandling(): boolean {
    return this.#stage === 'handling';
  }

  get isAnswered(): boolean {
    return this.#stage === 'answered';
  }

  /** The call's message, for one handler. Throws `InvalidArgs` if it has another signature than the given one. */
  take(signature: string = this.header.signature): Message {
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

  /** Gives the call to a handle. One that is closing throws, unless the call is our own, which a handler may await. */
  admitTo(handle: Handle): void {
    if (this.#desk.leaving.has(handle) && !this.isOwn) throw standardError('ServiceUnknown', 'the service is closing');
    this.#handle = handle;
  }

  /** Puts any fault from now on down to a member of an export. */
  attributeTo(exported: ExportedInterface, member: string = this.#member): void {
    this.#exported = exported;
    this.#member = member;
  }

  /** Runs `serve`, and answers with what it throws. */
  attempt(serve: (answer: IncomingCall) => void): void {
    try {
      this.#desk.open.dispatch<IncomingCall>(this, serve);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Runs `serve` when its export's `order` allows, and answers with what it throws. */
  inTurn(exported: ExportedInterface, serve: (answer: IncomingCall) => void): void {
    if (exported.turns === undefined) return serve(this);
    this.wait();
    exported.turns.run((done) => {
      this.onAnswered(done);
      if (exported.isOpen && !this.socketState.lifetime.hasEnded) this.attempt(serve);
      else this.fail(standardError('UnknownObject', `there is no longer an object at ${show(this.path)}`));
    });
  }

  /** Counts the call as one in flight, until it is answered. */
  wait(): void {
    this.#desk.open.add(this);
  }

  onAnswered(callback: () => void): void {
    if (this.isAnswered) callback();
    else (this.#afterwards ??= []).push(callback);
  }

  /** Replies with a handler's result, which is encoded as soon as it is there. */
  give(result: MaybePromise<unknown>, results: ArgumentList): void {
    if (isPromise(result)) return this.#await(result, (value) => this.give(value, results));
    const reply = methodReturn(this.header, results.signature, results.encodeResult(result));
    this.send(reply);
    closeSentFds(result, reply);
  }

  /** Replies with state that must be no older than any signal before it, so `toBody` runs at the last moment. */
  giveLatest<T>(state: MaybePromise<T>, signature: string, toBody: (state: T) => readonly unknown[]): void {
    if (isPromise(state)) return this.#await(state, (value) => this.giveLatest(value, signature, toBody));
    this.#afterAnnouncements(() =>
      this.attempt(() => this.#sendNow(methodReturn(this.header, signature, toBody(state)))),
    );
  }

  fail(error: unknown): void {
    let fault = error;
    if (error instanceof DBusError) {
      try {
        return this.send(errorReply(this.header, error));
      } catch (unsendable) {
        fault = unsendable;
      }
    }
    // The text of an exception may hold anything, so none of it goes to the caller.
    const failure = standardError('Failed', `${this.header.member ?? 'the call'} failed inside the service`);
    this.send(errorReply(this.header, failure));
    this.#exported?.report(fault, this.path, this.#member);
  }

  /** Encodes a reply, and sends it behind the announcements. If this throws, the call is still unanswered. */
  send(reply: MessageInit): void {
    if (this.#desk.announcer.isQuiet) return this.#sendNow(reply);
    const release = expectsReply(this.header) ? this.socketState.prepareReply(reply).send : undefined;
    this.#stage = 'announcing';
    this.#afterAnnouncements(() => {
      release?.();
      this.#finish(reply);
    });
  }

  /** Ends the call without a reply. */
  dismiss(): void {
    this.#finish();
  }

  #await<T>(result: PromiseLike<T>, next: (value: T) => void): void {
    this.wait();
    this.#handling = Promise.resolve(result).then(
      (value) => this.attempt(() => next(value)),
      (error: unknown) => this.fail(error),
    );
  }

  #afterAnnouncements(action: () => void): void {
    this.#desk.announcer.after(this.#startedAt, action);
    if (!this.isAnswered) this.wait();
  }

  #sendNow(reply: MessageInit): void {
    if (expectsReply(this.header)) this.socketState.reply(reply);
    this.#finish(reply);
  }

  #finish(reply?: MessageInit): void {
    this.#stage = 'answered';
    if (reply?.type === 'error') closeUnreadFds(this.#message);
    if (this.#afterwards !== undefined) for (const callback of this.#afterwards.splice(0)) callback();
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
