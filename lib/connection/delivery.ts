import { diagnostics } from '../calls/diagnostics.js';
import type { Recipient } from '../link/inbox.js';
import { delivering } from '../streams/stream-queue.js';
import type { Frame } from '../wire/frame.js';
import { type Header, isReply, type Message } from '../wire/message.js';
import { UnreadableBodyError } from '../wire/reader.js';
import type { Connection } from './connection.js';

/** Takes each incoming message of a connection to whatever waits for it. */
export class Delivery implements Recipient {
  /**
   * The subscribers of `bus.messages`. It is replaced on each change, so that a delivery goes on with the old list.
   * They are only lent descriptors, or a logger would keep every lock alive.
   */
  taps: readonly ((message: Message) => void)[] = [];
  /** On a monitor, takes every message in place of all else. */
  intercept: ((frame: Frame) => void) | undefined;
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  obstacle(frame: Frame): (() => boolean) | undefined {
    try {
      return this.#connection.subscriptions.obstacle(frame);
    } catch {
      // A bad body is dealt with when the message is delivered.
      return undefined;
    }
  }

  preview(frame: Frame): void {
    this.#connection.owners.preview(frame);
  }

  deliver(frame: Frame): void {
    delivering.size = frame.size;
    try {
      if (this.intercept === undefined) this.#deliver(frame);
      else this.intercept(frame);
    } finally {
      delivering.size = 0;
      frame.release();
    }
  }

  end(fault: unknown): void {
    this.#connection.lose(fault);
  }

  #deliver(frame: Frame): void {
    const connection = this.#connection;
    const { calls, names, owners, subscriptions } = connection;
    const { header } = frame;
    const { lastId } = subscriptions;
    const isBus = connection.peer === undefined;
    const isOurs = !isBus || this.#isForUs(header);
    if (isBus && header.type === 'signal') {
      owners.observe(frame);
      if (isOurs) names.observe(frame);
    }
    try {
      if (diagnostics.received.hasSubscribers) {
        diagnostics.received.publish({ connection: connection.uniqueName, message: frame.message });
      }
      if (this.taps.length > 0) for (const tap of this.taps) tap(frame.message);
      subscriptions.route(frame, lastId);
    } catch (error) {
      if (!(error instanceof UnreadableBodyError)) throw error;
      diagnostics.unreadable.publish({ connection: connection.uniqueName, header, error });
    }
    if (!isOurs) return;
    if (header.type === 'method_call') connection.answerer(frame);
    if (!isReply(header)) return;
    const call = calls.settle(frame, !isBus);
    if (isBus && call !== undefined) {
      owners.noteCallee(call.destination, header.sender);
      names.noteReply(call, frame);
    }
  }

  /** A rule that eavesdrops makes the bus pass on what is addressed to others. */
  #isForUs({ destination }: Header): boolean {
    const { uniqueName, isNamed, names } = this.#connection;
    return destination === undefined || destination === uniqueName || !isNamed || names.owned.has(destination);
  }
}
