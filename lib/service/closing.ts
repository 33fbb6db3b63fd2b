import { createDeferred } from '../base/deferred.js';
import { checkKeys } from '../base/options.js';
import { isPlainObject } from '../base/plain-object.js';
import { afterTurn, Timer } from '../base/timers.js';
import { checkTimeout } from '../base/timeout.js';
import { busCall } from '../calls/call.js';
import { Handle } from '../connection/handle.js';
import { Peer } from '../schema/standard-interfaces.js';
import type { DispatchContext } from './dispatch/incoming-call.js';
import { dispatcherIfAny } from './service.js';
import type { OpenCall } from './dispatch/open-calls.js';
import { CloseHooks } from '../connection/close-hooks.js';

/** How many milliseconds a handler has to return after it has closed the bus, at the least. */
const LAST_REPLY_TIMEOUT = 5000;

const PING = { ...busCall('Ping', [], ''), interface: Peer.name };

/** The options of `bus.close`. */
export interface CloseOptions {
  /**
   * Milliseconds to wait for running handlers to reply. The default is 0, and `Infinity` is allowed. Meanwhile the bus
   * works as before, but new calls to its exports get `ServiceUnknown`.
   */
  readonly drain?: number | undefined;
}

/** `close` is also used as a listener, which is given a signal's name, an error or an event. Those are not options. */
function drainOf(options: unknown): number {
  if (!isPlainObject(options)) return 0;
  checkKeys(options, ['drain'], 'close options');
  return checkTimeout((options as CloseOptions).drain ?? 0, 'drain');
}

/** Calls whose replies someone waits for. */
class AwaitedCalls {
  readonly #calls = new Set<OpenCall>();
  #wake: (() => void) | undefined;

  get isEmpty(): boolean {
    return this.#calls.size === 0;
  }

  add(call: OpenCall): void {
    this.#calls.add(call);
    call.onAnswered(() => this.delete(call));
  }

  delete(call: OpenCall): void {
    if (this.#calls.delete(call) && this.#calls.size === 0) this.#wake?.();
  }

  /** Resolves when none is left, the time has run out, or the socket that they came over is gone. */
  async wait({ socketState }: DispatchContext, timeout: number): Promise<void> {
    if (this.#calls.size === 0) return;
    const { promise, resolve } = createDeferred();
    const wake = (this.#wake = () => resolve());
    const timer = new Timer(timeout, wake);
    const unbind = socketState.lifetime.onEnd(wake);
    await promise;
    timer.cancel();
    unbind();
  }
}

const turn = (): Promise<void> => new Promise((resolve) => afterTurn(resolve));

/** Closes a handle, without losing the replies that must go first. */
export class Closing {
  readonly hooks = new CloseHooks();
  readonly #handle: Handle;
  /** The calls whose handlers asked for the closing, and those that it drains. */
  readonly #closers = new AwaitedCalls();
  readonly #others = new AwaitedCalls();
  /** Resolves if only the socket is left, for the reply of a handler that may be waiting for the closing. */
  readonly #allButSocket = createDeferred();
  #closed: Promise<void> | undefined;

  constructor(handle: Handle) {
    this.#handle = handle;
  }

  async close(options: CloseOptions | undefined): Promise<void> {
    const drain = drainOf(options);
    const desk = dispatcherIfAny(this.#handle.connection)?.desk;
    const closer = desk?.open.running(this.#handle);
    if (closer !== undefined) this.#closers.add(closer);
    this.#closed ??= desk && (closer || drain > 0) ? this.#closeAfterReplies(desk, drain) : this.#closeAfterHooks();
    if (closer === undefined) return this.#closed;

    this.#others.delete(closer);
    await turn();
    if (!closer.isHandling) return this.#closed;
    // The handler may be waiting for this very promise, so the closing can wait neither for it nor for those behind it.
    for (const call of desk?.open.of(this.#handle) ?? [])
      if (call.turns && call.turns === closer.turns) this.#others.delete(call);
    return Promise.race([this.#closed, this.#allButSocket.promise]);
  }

  async #closeAfterReplies(desk: DispatchContext, drain: number): Promise<void> {
    desk.leaving.add(this.#handle);
    if (drain > 0) for (const call of desk.open.of(this.#handle)) this.#others.add(call);
    await this.#others.wait(desk, drain);
    if (!this.#closers.isEmpty) await turn();
    if (this.#closers.isEmpty) return this.#closeAfterHooks();
    const released = this.hooks.run(this.#handle);
    if (released !== undefined) await released;

    // A handle of our own keeps the socket. Once the bus answers, it has taken back our names and all that we sent.
    const keeper = Handle.of(this.#handle.connection);
    await this.#closeNow();
    desk.socketState.request(
      PING,
      { resolve: () => this.#allButSocket.resolve(), reject: () => this.#allButSocket.resolve() },
      LAST_REPLY_TIMEOUT,
    );
    await this.#closers.wait(desk, Math.max(drain, LAST_REPLY_TIMEOUT));
    return keeper.close();
  }

  #closeAfterHooks(): Promise<void> {
    return this.hooks.run(this.#handle)?.then(() => this.#closeNow()) ?? this.#closeNow();
  }

  #closeNow(): Promise<void> {
    // The changes of this tick are among what is queued.
    dispatcherIfAny(this.#handle.connection)?.announcer.flush();
    return this.#handle.close();
  }
}
