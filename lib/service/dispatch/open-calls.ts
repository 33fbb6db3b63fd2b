import type { Semaphore } from '../../base/semaphore.js';
import type { Handle } from '../../connection/handle.js';
import type { Header } from '../../wire/message.js';
import { BYTE_QUOTA, CALL_QUOTA, isWithinQuota } from './quota.js';

/** An incoming call, as the code that counts, drains and closes sees it. */
export interface OpenCall {
  readonly header: Header;
  /** The size of its message in bytes. */
  readonly size: number;
  /** Whether this connection made the call. Such a call is exempt from the limits, because a handler may await it. */
  readonly isOwn: boolean;
  /** The handle whose export serves the call. It is `undefined` if the library serves it, as for `Introspect`. */
  readonly handle: Handle | undefined;
  /** The queue that the call is in, if its export is serial. */
  readonly semaphore: Semaphore | undefined;
  /** Whether its handler has started, and has not yet produced a result. */
  readonly isHandling: boolean;
  /** Calls back once the reply is in the outbox, or at once if the call has been answered. */
  onAnswered(callback: () => void): void;
}

interface Usage {
  calls: number;
  bytes: number;
}

/** The calls of one socket that have no reply yet. A call that is answered as it arrives is never added. */
export class OpenCalls {
  /** The bytes that each call counts for. */
  readonly #calls = new Map<OpenCall, number>();
  readonly #total: Usage = { calls: 0, bytes: 0 };
  readonly #bySender = new Map<string | undefined, Usage>();

  hasRoomFor(sender: string | undefined): boolean {
    if (this.#total.calls === 0) return true;
    const { calls = 0, bytes = 0 } = this.#bySender.get(sender) ?? {};
    return isWithinQuota(CALL_QUOTA, this.#total.calls, calls) && isWithinQuota(BYTE_QUOTA, this.#total.bytes, bytes);
  }

  /** Adds a call until it is answered. Adding it again does nothing. */
  add(call: OpenCall): void {
    if (this.#calls.has(call)) return;
    this.#calls.set(call, call.size);
    this.#count(call, 1, call.size);
    call.onAnswered(() => {
      this.#count(call, -1, -(this.#calls.get(call) ?? 0));
      this.#calls.delete(call);
    });
  }

  /** Counts memory that an open call holds besides its message. */
  addBytes(call: OpenCall, bytes: number): void {
    this.#calls.set(call, (this.#calls.get(call) ?? 0) + bytes);
    this.#count(call, 0, bytes);
  }

  /** The calls that a handle serves, and those that the library serves for all handles. */
  servedBy(handle: Handle): OpenCall[] {
    return [...this.#calls.keys()].filter((call) => (call.handle ?? handle) === handle);
  }

  #count({ header: { sender }, isOwn }: OpenCall, calls: number, bytes: number): void {
    if (isOwn) return;
    const share = this.#bySender.get(sender) ?? { calls: 0, bytes: 0 };
    for (const usage of [this.#total, share]) {
      usage.calls += calls;
      usage.bytes += bytes;
    }
    if (share.calls === 0) this.#bySender.delete(sender);
    else this.#bySender.set(sender, share);
  }
}
