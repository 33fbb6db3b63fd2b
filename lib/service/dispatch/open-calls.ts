import type { Semaphore } from '../../base/semaphore.js';
import type { Handle } from '../../connection/handle.js';
import type { Header } from '../../wire/message.js';
import { BYTE_QUOTA, CALL_QUOTA, isWithinQuota } from './quota.js';

/** An incoming call, as the code that counts, drains and closes sees it. */
export interface OpenCall {
  readonly header: Header;
  /** The size of its message in bytes. */
  readonly size: number;
  /** Whether this connection made the call. Such a call counts towards no limit, since the program holds it anyway. */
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
  readonly #calls = new Set<OpenCall>();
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
    const weight = call.isOwn ? 0 : 1;
    this.#calls.add(call);
    this.#count(call, weight);
    call.onAnswered(() => {
      this.#calls.delete(call);
      this.#count(call, -weight);
    });
  }

  /** The calls that a handle serves, and those that the library serves for all handles. */
  of(handle: Handle): OpenCall[] {
    return [...this.#calls].filter((call) => (call.handle ?? handle) === handle);
  }

  #count({ header: { sender }, size }: OpenCall, calls: number): void {
    const share = this.#bySender.get(sender) ?? { calls: 0, bytes: 0 };
    for (const usage of [this.#total, share]) {
      usage.calls += calls;
      usage.bytes += calls * size;
    }
    if (share.calls === 0) this.#bySender.delete(sender);
    else this.#bySender.set(sender, share);
  }
}
