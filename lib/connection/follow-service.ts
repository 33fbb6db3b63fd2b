import type { Observable } from 'rxjs';
import { LONGEST_RETRY_DELAY, retryDelay } from '../base/backoff.js';
import { checkKeys } from '../base/options.js';
import { Subscription } from '../base/rx.js';
import { isServiceUnavailable } from '../base/service-errors.js';
import { show } from '../base/show.js';
import { inMicrotask, now, Timer } from '../base/timers.js';
import { reportIfThrows } from '../base/unhandled.js';
import { startServiceCall } from '../calls/call.js';
import { promiseCall } from '../calls/promise-call.js';
import { MarshalError } from '../errors.js';
import type { Sink, Stream } from '../streams/stream.js';
import { ANY_BUS_NAME, checkName } from '../wire/names.js';
import type { Handle } from './handle.js';
import type { SocketState } from './socket-state.js';

/** The options of `bus.followService`. */
export interface FollowServiceOptions {
  /**
   * Asks the bus to start the service if it is not running, when you subscribe and after each reconnection. The stream
   * waits for the bus's answer, so a service that starts on demand does not look absent. The default is `false`.
   *
   * A service that exits later is not started again.
   */
  readonly start?: boolean | undefined;
}

type Each<T> = (owner: string) => Observable<T>;

export function followService<T>(
  handle: Handle,
  name: string,
  each: Each<T>,
  options: FollowServiceOptions,
): Stream<T | undefined> {
  checkName(name, ANY_BUS_NAME, 'name');
  handle.checkBus('followService');
  if (typeof each !== 'function') throw new MarshalError(`followService: expected a function, got ${show(each)}`);
  checkKeys(options, ['start'], 'followService options');
  const { start = false } = options;
  if (typeof start !== 'boolean') throw new MarshalError(`start: expected a boolean, got ${show(start)}`);
  const scope = handle.scopedTo(name);
  return scope.stream((sink) => new ServiceFollower(scope, name, each, sink).follow(start), {
    describe: () => ({ followService: name }),
  });
}

/** Runs `each` for one subscriber of `followService`. */
class ServiceFollower<T> {
  readonly #handle: Handle;
  readonly #name: string;
  readonly #each: Each<T>;
  readonly #sink: Sink<T | undefined>;
  /** What is in progress: a subscription to `each`, the wait for a retry, or a request to start the service. */
  #step = new Subscription();
  #isLastValueUndefined = false;

  constructor(handle: Handle, name: string, each: Each<T>, sink: Sink<T | undefined>) {
    this.#handle = handle;
    this.#name = name;
    this.#each = each;
    this.#sink = sink;
  }

  follow(start: boolean): void {
    const { currentSocket } = this.#handle.connection;
    const followSocket = (socketState: SocketState | undefined): (() => void) | undefined => {
      const step = this.#nextStep();
      if (socketState !== undefined) return this.#watchOwner(socketState, start);
      // This may be the first value, which must not be emitted before `subscribe` has returned.
      inMicrotask(() => step.closed || this.#emitAbsent());
      return undefined;
    };
    this.#sink.add(() => this.#step.unsubscribe());
    this.#sink.add(currentSocket.follow(followSocket));
  }

  #watchOwner(socketState: SocketState, start: boolean): () => void {
    let mayStart = start;
    const changed = (owner: string | undefined): void => {
      if (owner !== undefined) this.#subscribe(owner, 0);
      else if (mayStart) this.#startService();
      else this.#waitForOwner();
      mayStart = false;
    };
    return socketState.owners.watch(this.#name, { changed, failed: this.#sink.error });
  }

  #waitForOwner(): void {
    this.#nextStep();
    this.#emitAbsent();
  }

  /** If the service starts, the bus announces its owner before it replies, and that ends this step. */
  #startService(): void {
    const step = this.#nextStep();
    const controller = new AbortController();
    step.add(() => controller.abort());
    promiseCall(this.#handle, startServiceCall(this.#name), { signal: controller.signal }, () => undefined).catch(
      () => step.closed || this.#emitAbsent(),
    );
  }

  #subscribe(owner: string, earlierFailures: number): void {
    const step = this.#nextStep();
    const startTime = now();
    const fail = (error: unknown): void => {
      if (step.closed) return;
      if (!isServiceUnavailable(error)) return this.#sink.error(error);
      const failures = now() - startTime > LONGEST_RETRY_DELAY ? 1 : earlierFailures + 1;
      const timer = new Timer(retryDelay(failures), () => this.#subscribe(owner, failures)).unref();
      step.add(() => timer.cancel());
      this.#emitAbsent();
    };
    if (step.closed) return;
    try {
      step.add(this.#valuesOf(owner).subscribe({ next: (value) => this.#emit(value), error: fail }));
    } catch (error) {
      fail(error);
    }
  }

  #valuesOf(owner: string): Observable<T> {
    const each = this.#each;
    const values = each(owner);
    if (typeof (values as { subscribe?: unknown } | undefined)?.subscribe === 'function') return values;
    throw new MarshalError(`followService: expected the function to return an Observable, got ${show(values)}`);
  }

  /** Ends the step in progress. The new step is closed from the start if the subscriber has left. */
  #nextStep(): Subscription {
    const previous = this.#step;
    const step = (this.#step = new Subscription());
    reportIfThrows(() => previous.unsubscribe());
    if (this.#sink.isClosed) step.unsubscribe();
    return step;
  }

  #emitAbsent(): void {
    if (!this.#isLastValueUndefined) this.#emit(undefined);
  }

  #emit(value: T | undefined): void {
    this.#isLastValueUndefined = value === undefined;
    this.#sink.ready();
    this.#sink.next(value);
  }
}
