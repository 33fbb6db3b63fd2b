import { createDeferred } from '../../base/deferred.js';
import type { Lifetime } from '../../base/lifetime.js';
import { Timer } from '../../base/timers.js';
import type { OpenCall } from './open-calls.js';

/** A set of incoming calls whose replies `bus.close` waits for. A call leaves the set when it is answered. */
export class AwaitedCalls {
  readonly #calls = new Set<OpenCall>();
  #onEmpty: (() => void) | undefined;

  get isEmpty(): boolean {
    return this.#calls.size === 0;
  }

  add(call: OpenCall): void {
    this.#calls.add(call);
    call.onAnswered(() => this.delete(call));
  }

  delete(call: OpenCall): void {
    if (this.#calls.delete(call) && this.isEmpty) this.#onEmpty?.();
  }

  /** Resolves when the set is empty, the timeout has passed, or the socket that the calls came over has ended. */
  async wait(socketLifetime: Lifetime, timeout: number): Promise<void> {
    if (this.isEmpty) return;
    const { promise, resolve } = createDeferred();
    const stopWaiting = (): void => resolve();
    this.#onEmpty = stopWaiting;
    const timer = new Timer(timeout, stopWaiting);
    const stopListening = socketLifetime.onEnd(stopWaiting);
    await promise;
    timer.cancel();
    stopListening();
  }
}
