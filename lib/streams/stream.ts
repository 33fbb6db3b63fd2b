import { inspect, type InspectOptions } from 'node:util';
import type { Observer, Subscriber, TeardownLogic } from 'rxjs';
import { Observable } from '../base/rx.js';
import { reportIfThrows, reportUnhandled } from '../base/unhandled.js';
import { ConnectionClosedError, OverflowError } from '../errors.js';
import { type AfterOptions, firstAfter } from './after.js';
import { BoundedQueue, type QueueOutcome, iterate, type QueueOptions, type StreamQueue } from './stream-queue.js';

/**
 * An RxJS Observable that also works with `for await`. It is cold: each subscriber or iterator requests what it needs
 * from the bus, such as a match rule, when it starts, and releases that when it stops.
 */
export interface Stream<T> extends Observable<T>, AsyncIterable<T> {
  /** Subscribes at once, and resolves with the iterator when the bus has confirmed the subscription. */
  open(options?: QueueOptions): Promise<StreamQueue<T>>;
  /**
   * Subscribes, waits for the bus to confirm that, and runs `action`. Resolves with the first value that `until`
   * accepts, even if that value arrived before the action's result. Rejects if the action rejects, or if the service
   * that feeds the stream leaves the bus.
   *
   * The current value of a watch counts as a value. If the service leaves or is replaced, the error is
   * `ServiceUnknown`. If our socket is lost, it is `ConnectionClosedError`, since the value could have been missed.
   *
   * @example
   * await manager.$signals.JobRemoved.after(() => manager.StartUnit(name, 'replace'), {
   *   until: ([, job], started) => job === started,
   * });
   */
  after<R>(action: () => R, options?: AfterOptions<T, Awaited<R>>): Promise<T>;
  /** Subscribes at once, with the default `QueueOptions`. This is what `for await` calls. */
  [Symbol.asyncIterator](): StreamQueue<T>;
}

const doNothing = (): void => undefined;

/** One subscriber, as a source sees it. Its methods never throw, even where RxJS would for a failing `finalize`. */
export class Sink<T> implements Observer<T> {
  /** The source calls this once no later event can be missed. That resolves `open()`. */
  readonly ready: () => void;
  readonly #subscriber: Subscriber<T>;

  constructor(subscriber: Subscriber<T>, ready: () => void = doNothing) {
    this.#subscriber = subscriber;
    this.ready = ready;
  }

  get isClosed(): boolean {
    return this.#subscriber.closed;
  }

  next(value: T): void {
    try {
      this.#subscriber.next(value);
    } catch (error) {
      reportUnhandled(error);
    }
  }

  readonly error = (error: unknown): void => reportIfThrows(() => this.#subscriber.error(error));

  complete(): void {
    reportIfThrows(() => this.#subscriber.complete());
  }

  /** Runs `teardown` when the subscriber stops, for whatever reason. */
  add(teardown: TeardownLogic): void {
    this.#subscriber.add(teardown);
  }
}

/** Starts the work for one subscriber. */
export type Source<T> = (sink: Sink<T>) => void;

export interface StreamOptions {
  /** Returns what `console.log` shows, such as `{ watchName: 'org.bluez' }`. It is called only to print the stream. */
  readonly describe?: () => object;
  /** Errors its sink when the service that feeds the stream leaves the bus. Only `after` subscribes to this. */
  readonly serviceLoss?: Source<never>;
}

class SourceStream<T> extends Observable<T> implements Stream<T> {
  readonly #start: Source<T>;
  readonly #options: StreamOptions;

  constructor(start: Source<T>, options: StreamOptions = {}) {
    super((subscriber) => start(new Sink(subscriber)));
    this.#start = start;
    this.#options = options;
  }

  [inspect.custom](_depth: number, options: InspectOptions): string {
    const description = this.#options.describe?.() ?? {};
    return `Stream ${inspect(description, { ...options, depth: 2, compact: true, breakLength: Infinity })}`;
  }

  [Symbol.asyncIterator](): StreamQueue<T> {
    return iterate(this);
  }

  after<R>(action: () => R, options: AfterOptions<T, Awaited<R>> = {}): Promise<T> {
    const stream = new SourceStream<T>((sink) => {
      this.#options.serviceLoss?.(sink);
      this.#start(sink);
    });
    return firstAfter((signal) => stream.open({ signal }), action, options);
  }

  async open(options: QueueOptions = {}): Promise<StreamQueue<T>> {
    let queue!: StreamQueue<T>;
    await new Promise<void>((ready, reject) => {
      const onEnd = (outcome: QueueOutcome): void => {
        if (outcome === undefined)
          reject(new ConnectionClosedError('the connection was closed before the stream opened'));
        // After an early overflow the reader still gets the queued values, and then the error.
        else if (outcome.error instanceof OverflowError) ready();
        else reject(outcome.error);
      };
      const values = new Observable<T>((subscriber) => this.#start(new Sink(subscriber, ready)));
      queue = new BoundedQueue(values, options, onEnd);
    });
    return queue;
  }
}

/** Makes a stream that runs `source` for each subscriber. */
export function streamOf<T>(source: Source<T>, options?: StreamOptions): Stream<T> {
  return new SourceStream(source, options);
}
