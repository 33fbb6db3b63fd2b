import { diagnostics } from '../calls/diagnostics.js';
import type { PendingCalls } from '../calls/pending-calls.js';
import { isTracing, traceReceived } from '../calls/trace.js';
import type { Recipient } from '../link/inbox.js';
import type { Subscriptions } from '../routing/subscriptions.js';
import { currentMessage } from '../streams/stream-queue.js';
import type { Frame } from '../wire/frame.js';
import { type Header, isReply, type Message } from '../wire/message.js';
import { UnreadableBodyError } from '../wire/reader.js';
import type { OwnNames } from './own-names.js';
import type { SocketState } from './socket-state.js';

/** Handles a message that arrived on a socket. The frame is released when the handler returns. */
type FrameHandler = (frame: Frame, socketState: SocketState) => void;

/** Passes each incoming message of a connection to its subscribers, its pending call or the exported objects. */
export class Delivery {
  readonly #calls: PendingCalls;
  readonly #subscriptions: Subscriptions;
  readonly #names: OwnNames;
  /** The array is replaced on each change, so a delivery in progress continues with the old array. */
  #taps: readonly ((message: Message) => void)[] = [];
  #answer: FrameHandler | undefined;
  #intercept: FrameHandler | undefined;

  constructor(calls: PendingCalls, subscriptions: Subscriptions, names: OwnNames) {
    this.#calls = calls;
    this.#subscriptions = subscriptions;
    this.#names = names;
  }

  /**
   * Calls `tap` with every message. The message's descriptors are closed after the delivery, so that a logger cannot
   * keep a descriptor such as a logind inhibitor lock open.
   */
  addTap(tap: (message: Message) => void): () => void {
    this.#taps = [...this.#taps, tap];
    return () => (this.#taps = this.#taps.filter((other) => other !== tap));
  }

  /** Sets the handler of the method calls that are addressed to us. Without a handler, calls get no reply. */
  answerWith(answer: FrameHandler): void {
    this.#answer = answer;
  }

  /** Sends every message to `intercept` instead of delivering it. A monitor uses this. */
  interceptWith(intercept: FrameHandler): void {
    this.#intercept = intercept;
  }

  recipientFor(socketState: SocketState): Recipient {
    return {
      waitCondition: (frame) => {
        try {
          return this.#subscriptions.waitCondition(frame, socketState.owners);
        } catch {
          // A malformed body is reported later, when the message is delivered.
          return undefined;
        }
      },
      preview: (frame) => socketState.owners.preview(frame),
      deliver: (frame) => {
        currentMessage.size = frame.size;
        try {
          if (isTracing) traceReceived(socketState.uniqueName, frame);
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
    // Read first, so that a subscription made during this delivery does not receive this message.
    const { lastId } = this.#subscriptions;
    const isBus = socketState.peer === undefined;
    const isForUs = !isBus || isAddressedToUs(socketState, header);
    if (isBus && header.type === 'signal') {
      owners.observe(frame);
      if (isForUs) this.#names.observe(frame);
    }
    try {
      if (diagnostics.received.hasSubscribers) {
        diagnostics.received.publish({ connection: socketState.uniqueName, message: frame.message });
      }
      for (const tap of this.#taps) tap(frame.message);
      this.#subscriptions.route(frame, lastId, owners);
    } catch (error) {
      if (!(error instanceof UnreadableBodyError)) throw error;
      diagnostics.unreadable.publish({ connection: socketState.uniqueName, header, error });
    }
    if (!isForUs) return;
    if (header.type === 'method_call') this.#answer?.(frame, socketState);
    if (!isReply(header)) return;
    const call = this.#calls.settle(frame, !isBus);
    if (!isBus || call === undefined) return;
    owners.noteReplySender(call.message.destination, header.sender);
    if (call.handle !== undefined) this.#names.noteReply(call.message, frame);
  }
}

/**
 * Whether a message is a broadcast or is for us, since an eavesdropping rule also brings messages for others. Until
 * `Hello` is answered we have no name to compare, and every message is for us.
 */
function isAddressedToUs(socketState: SocketState, { destination }: Header): boolean {
  return destination === undefined || socketState.isOurs(destination) || socketState.uniqueName === '';
}
