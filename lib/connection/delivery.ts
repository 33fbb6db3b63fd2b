import { diagnostics } from '../calls/diagnostics.js';
import type { PendingCalls } from '../calls/pending-calls.js';
import type { Recipient } from '../link/inbox.js';
import type { Subscriptions } from '../routing/subscriptions.js';
import { currentMessage } from '../streams/stream-queue.js';
import type { Frame } from '../wire/frame.js';
import { type Header, isReply, type Message } from '../wire/message.js';
import { UnreadableBodyError } from '../wire/reader.js';
import type { OwnNames } from './own-names.js';
import type { SocketState } from './socket-state.js';

/** Takes a message that came over a session's socket. The frame is only lent. */
export type FrameHandler = (frame: Frame, socketState: SocketState) => void;

/** Takes each incoming message of a connection to whatever waits for it. */
export class Delivery {
  readonly #calls: PendingCalls;
  readonly #subscriptions: Subscriptions;
  readonly #names: OwnNames;
  /** It is replaced on each change, so that a delivery goes on with the old list. */
  #taps: readonly ((message: Message) => void)[] = [];
  #answer: FrameHandler | undefined;
  #intercept: FrameHandler | undefined;

  constructor(calls: PendingCalls, subscriptions: Subscriptions, names: OwnNames) {
    this.#calls = calls;
    this.#subscriptions = subscriptions;
    this.#names = names;
  }

  /** Shows every message to `tap`. It is only lent descriptors, or a logger would keep every lock alive. */
  addTap(tap: (message: Message) => void): () => void {
    this.#taps = [...this.#taps, tap];
    return () => (this.#taps = this.#taps.filter((other) => other !== tap));
  }

  /** Gives every call that is addressed to us to `answer`. Until then, none is answered. */
  answerWith(answer: FrameHandler): void {
    this.#answer = answer;
  }

  /** Gives every message to `intercept`, in place of all else. */
  interceptWith(intercept: FrameHandler): void {
    this.#intercept = intercept;
  }

  recipientFor(socketState: SocketState): Recipient {
    return {
      waitCondition: (frame) => {
        try {
          return this.#subscriptions.waitCondition(frame, socketState.owners);
        } catch {
          // A bad body is dealt with when the message is delivered.
          return undefined;
        }
      },
      preview: (frame) => socketState.owners.preview(frame),
      deliver: (frame) => {
        currentMessage.size = frame.size;
        try {
          if (this.#intercept === undefined) this.#deliver(frame, socketState);
          else this.#intercept(frame, socketState);
        } finally {
          currentMessage.size = 0;
          frame.release();
        }
      },
      end: (error) => socketState.lose(error),
    };
  }

  #deliver(frame: Frame, socketState: SocketState): void {
    const { owners } = socketState;
    const { header } = frame;
    const { lastId } = this.#subscriptions;
    const isBus = socketState.peer === undefined;
    const isOurs = !isBus || isAddressedToUs(socketState, header);
    if (isBus && header.type === 'signal') {
      owners.observe(frame);
      if (isOurs) this.#names.observe(frame);
    }
    try {
      if (diagnostics.received.hasSubscribers) {
        diagnostics.received.publish({ connection: socketState.uniqueName, message: frame.message });
      }
      if (this.#taps.length > 0) for (const tap of this.#taps) tap(frame.message);
      this.#subscriptions.route(frame, lastId, owners);
    } catch (error) {
      if (!(error instanceof UnreadableBodyError)) throw error;
      diagnostics.unreadable.publish({ connection: socketState.uniqueName, header, error });
    }
    if (!isOurs) return;
    if (header.type === 'method_call') this.#answer?.(frame, socketState);
    if (!isReply(header)) return;
    const call = this.#calls.settle(frame, !isBus);
    if (!isBus || call === undefined) return;
    owners.noteCallee(call.message.destination, header.sender);
    if (call.handle !== undefined) this.#names.noteReply(call.message, frame);
  }
}

/** A rule that eavesdrops makes the bus pass on what is addressed to others. */
function isAddressedToUs(socketState: SocketState, { destination }: Header): boolean {
  return destination === undefined || socketState.isOurs(destination) || socketState.uniqueName === '';
}
