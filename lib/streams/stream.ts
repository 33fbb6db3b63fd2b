import { inspect, type InspectOptions } from 'node:util';
import type { Observer, Subscriber, TeardownLogic } from 'rxjs';
import { Observable } from '../base/rx.js';
import { reportIfThrows, reportUnhandled } from '../base/unhandled.js';
import { ConnectionClosedError, OverflowError } from '../errors.js';
import { type AfterOptions, firstAfter } from './after.js';
import { BoundedQueue, type QueueOutcome, iterate, type QueueOptions, type StreamQueue } from './stream-queue.js';

/**
 * An RxJS Observable that also works with `for await`. It is cold: each subscriber or iterator takes what it needs
 * from the bus when it starts, and gives that back when it stops.
 */
export interface Stream<T> extends Observable<T>, AsyncIterable<T> {
  /** Subscribes at once, and resolves with the iterator when the bus has confirmed the subscription. */
  open(options?: QueueOptions): Promise<StreamQueue<T>>;
  /**
   * Subscribes, waits for the bus, runs `action`, and resolves with the first value that fits, also one that came ahead
   * of the action's result. It rejects if the action does, or if the service that the stream listens to leaves.
   *
   * @example
   * await manager.$signals.JobRemoved.after(() => manager.StartUnit(name, 'replace'), {
   *   until: ([, job], started) => job === started,
   * });
   */
  after<R>(action: () => R, options?: AfterOptions<T, Awaited<R>>): Promise<T>;
  [Symbol.asyncIterator](): StreamQueue<T>;
}

const doNothing = (): void => undefined;

/** One subscriber, as a source sees it. RxJS lets a failing `finalize` throw out of a notification; this does not. */
export class Sink<T> implements Observer<T> {
  /** Says that nothing that happens from now on can be missed. */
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

/** Feeds one subscriber. */
export type Source<T> = (sink: Sink<T>) => void;

export interface StreamOptions {
  /** Returns what `console.log` shows, such as `{ watchName: 'org.bluez' }`. It is called only to print the stream. */
  readonly describe?: () => object;
  /** Errors its sink when the service that feeds the stream leaves the bus. Only `after` subscribes to this. */
  readonly serviceLoss?: Source<never>;
}

class SourceStream<T> extends Observable<T> implements Stream<T> {
  readonly #source: Source<T>;
  readonly #options: StreamOptions;

  constructor(source: Source<T>, options: StreamOptions = {}) {
    super((subscriber) => source(new Sink(subscriber)));
    this.#source = source;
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
      this.#source(sink);
    });
    return firstAfter((signal) => stream.open({ signal }), action, options);
  }

  async open(options: QueueOptions = {}): Promise<StreamQueue<T>> {
    let queue!: StreamQueue<T>;
    await new Promise<void>((ready, reject) => {
      const ended = (outcome: QueueOutcome): void => {
        if (outcome === undefined)
          reject(new ConnectionClosedError('the connection was closed before the stream opened'));
        // An early overflow is the reader's to find, behind the values that came first.
        else if (outcome.error instanceof OverflowError) ready();
        else reject(outcome.error);
      };
      queue = new BoundedQueue(
        new Observable<T>((subscriber) => this.#source(new Sink(subscriber, ready))),
        options,
        ended,
      );
    });
    return queue;
  }
}

/** Makes a stream that runs `source` for each subscriber. */
export function streamOf<T>(source: Source<T>, options?: StreamOptions): Stream<T> {
  return new SourceStream(source, options);
}
