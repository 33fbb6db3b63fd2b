import { createDeferred } from '../base/deferred.js';
import { checkKeys } from '../base/options.js';
import { isPlainObject } from '../base/plain-object.js';
import { checkTimeout } from '../base/timeout.js';
import { afterTurn } from '../base/timers.js';
import { busCall } from '../calls/call.js';
import { CloseHooks } from '../connection/close-hooks.js';
import { Handle } from '../connection/handle.js';
import type { SocketState } from '../connection/socket-state.js';
import { Peer } from '../schema/standard-interfaces.js';
import { AwaitedCalls } from './dispatch/awaited-calls.js';
import { currentCall } from './dispatch/current-call.js';
import type { DispatchContext } from './dispatch/incoming-call.js';
import { Service } from './service.js';

/** The least number of milliseconds that a handler has to return, after it has closed the bus. */
const LAST_REPLY_TIMEOUT = 5000;

const PING = { ...busCall('Ping', [], ''), interface: Peer.name };

/** The options of `bus.close`. */
export interface CloseOptions {
  /**
   * Milliseconds to wait for running handlers to reply. The default is 0, and `Infinity` is allowed. Meanwhile the bus
   * works as before, but new calls to its exports get `ServiceUnknown`.
   *
   * A handler that is still running after this time has its `signal` aborted. A second `close` waits for this drain.
   */
  readonly drain?: number | undefined;
}

/** `process.on('SIGTERM', close)` passes a string, so anything but a plain object is ignored. */
function drainOf(options: unknown): number {
  if (!isPlainObject(options)) return 0;
  checkKeys(options, ['drain'], 'close options');
  return checkTimeout((options as CloseOptions).drain ?? 0, 'drain');
}

const nextTurn = (): Promise<void> => new Promise((resolve) => afterTurn(resolve));

/**
 * Implements `bus.close`. It refuses new calls, drains the running handlers, runs the `beforeClose` hooks, sends the
 * queued announcements and then closes the handle. A step with nothing to wait for is synchronous.
 */
export class BusCloser {
  readonly hooks = new CloseHooks();
  readonly #handle: Handle;
  /** The calls whose handlers have called `close`. */
  readonly #callsThatCalledClose = new AwaitedCalls();
  /** The other calls that the drain waits for. */
  readonly #drainedCalls = new AwaitedCalls();
  /** Resolves when everything but the socket is closed. The socket then stays only for `#callsThatCalledClose`. */
  readonly #closedExceptSocket = createDeferred();
  #closed: Promise<void> | undefined;

  constructor(handle: Handle) {
    this.#handle = handle;
  }

  async close(options: CloseOptions | undefined): Promise<void> {
    const drain = drainOf(options);
    const handle = this.#handle;
    const context = Service.of(handle.connection).dispatchContext;
    const call = currentCall();
    const closingCall = call?.handle === handle ? call : undefined;
    if (closingCall !== undefined) this.#callsThatCalledClose.add(closingCall);
    handle.connection.handles.markClosing(handle);
    this.#closed ??=
      context && (closingCall || drain > 0) ? this.#closeAfterReplies(context, drain) : this.#closeHandle();
    if (closingCall === undefined) return this.#closed;

    this.#drainedCalls.delete(closingCall);
    await nextTurn();
    if (!closingCall.isHandling) return this.#closed;
    // The handler may be awaiting this promise. So the drain must not wait for the serial calls behind that handler,
    // and this promise must not wait for the socket.
    const { semaphore } = closingCall;
    for (const other of context?.openCalls.servedBy(handle) ?? [])
      if (semaphore !== undefined && other.semaphore === semaphore) this.#drainedCalls.delete(other);
    return Promise.race([this.#closed, this.#closedExceptSocket.promise]);
  }

  async #closeAfterReplies({ openCalls, socketState }: DispatchContext, drain: number): Promise<void> {
    if (drain > 0) for (const call of openCalls.servedBy(this.#handle)) this.#drainedCalls.add(call);
    await this.#drainedCalls.wait(socketState.lifetime, drain);
    // A handler that does not await `close` usually returns within this turn.
    if (!this.#callsThatCalledClose.isEmpty) await nextTurn();
    if (this.#callsThatCalledClose.isEmpty) return this.#closeHandle();
    return this.#closeHandleBeforeSocket(socketState, Math.max(drain, LAST_REPLY_TIMEOUT));
  }

  /** Closes the handle, but keeps the socket open until the handlers that called `close` have replied. */
  async #closeHandleBeforeSocket(socketState: SocketState, timeout: number): Promise<void> {
    const { connection } = this.#handle;
    await this.hooks.run(this.#handle);
    const keepsSocketOpen = Handle.of(connection);
    connection.handles.markClosing(keepsSocketOpen);
    await this.#closeAfterAnnouncements();
    // Once the bus has answered a ping, it has also handled the release of our names and all else that we sent.
    const onPong = (): void => this.#closedExceptSocket.resolve();
    socketState.request(PING, { resolve: onPong, reject: onPong }, LAST_REPLY_TIMEOUT);
    await this.#callsThatCalledClose.wait(socketState.lifetime, timeout);
    Service.of(connection).announcer.flushWithoutWaiting();
    return keepsSocketOpen.close();
  }

  #closeHandle(): Promise<void> {
    return this.hooks.run(this.#handle)?.then(() => this.#closeAfterAnnouncements()) ?? this.#closeAfterAnnouncements();
  }

  async #closeAfterAnnouncements(): Promise<void> {
    const { announcer } = Service.of(this.#handle.connection);
    announcer.flush();
    if (!announcer.isEmpty) await new Promise<void>((resolve) => announcer.afterQueued(resolve));
    // What was queued during that wait gets no wait of its own, or a busy service could never close.
    announcer.flushWithoutWaiting();
    return this.#handle.close();
  }
}
