import { checkAbortSignal, onAbort } from '../base/abort.js';
import { Fifo } from '../base/fifo.js';
import { checkChoice, checkCount, checkKeys } from '../base/options.js';
import { Observable, Subscription } from '../base/rx.js';
import { reportIfThrows } from '../base/unhandled.js';
import { OverflowError } from '../errors.js';
import { closeUnreadFds } from '../transport/unix-fd.js';

const OVERFLOWS = ['error', 'drop-oldest', 'drop-newest'] as const;
const DEFAULT_CAPACITY = 65_536;
const DEFAULT_BYTES = 64 * 1024 * 1024;

/**
 * The size of the message that is being delivered, or 0. A queue counts it against `queueBytes` for each value that
 * arrives meanwhile. The size cannot travel with the value, because a user's `pipe` may lie in between.
 */
export const currentMessage = { size: 0 };

/** The limits of an iterator's queue, for `stream.open` and `iterate`. */
export interface QueueOptions {
  /** How many values may wait to be read: 65,536 by default. `Infinity` is allowed. */
  readonly queue?: number | undefined;
  /**
   * The limit on the total size of the messages that the queued values came from: 64 MiB by default. An empty queue
   * accepts a message of any size.
   *
   * A value that an operator has delayed has no size.
   */
  readonly queueBytes?: number | undefined;
  /**
   * What happens when a value arrives at a full queue. With `'error'`, the default, the iterator unsubscribes, yields
   * the queued values and throws `OverflowError`. The other two discard a value, and count it in `dropped`.
   */
  readonly overflow?: (typeof OVERFLOWS)[number] | undefined;
  /** Unsubscribes, discards what is queued, and makes the iterator throw the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

/** An async iterator with a subscription and a queue of its own. `break`, `return()` and disposal unsubscribe. */
export interface StreamQueue<T> extends AsyncIterableIterator<T>, AsyncDisposable, Disposable {
  /** How many values a `'drop-oldest'` or `'drop-newest'` queue has discarded. */
  readonly dropped: number;
  /** Resolves with the oldest queued value, or waits for one. A stream's error comes after the values before it. */
  next(): Promise<IteratorResult<T, undefined>>;
  /** Unsubscribes, and discards the queued values. */
  return(): Promise<IteratorResult<T, undefined>>;
  /** Returns this iterator, for `for await`. */
  [Symbol.asyncIterator](): StreamQueue<T>;
}

/** How a queue ended: with an error to throw after its values, or without one. */
export type QueueOutcome = { readonly error: unknown } | undefined;

type Result<T> = IteratorResult<T, undefined>;

/** Queues the values that an Observable has emitted and the reader has not yet taken. */
export class BoundedQueue<T> implements StreamQueue<T> {
  readonly #values = new Fifo<T>();
  /** For each value, the size of the message that it came from. */
  readonly #sizes = new Fifo<number>();
  readonly #readers = new Fifo<(result: Result<T> | Promise<Result<T>>) => void>();
  readonly #subscription = new Subscription();
  readonly #capacity: number;
  readonly #maxBytes: number;
  readonly #overflow: (typeof OVERFLOWS)[number];
  readonly #onEnd: ((outcome: QueueOutcome) => void) | undefined;
  /** The signal outlives the subscription, since it also discards values that wait after the source has ended. */
  readonly #removeAbortListener: (() => void) | undefined;
  #outcome: QueueOutcome;
  #dropped = 0;
  #bytes = 0;

  constructor(source: Observable<T>, options: QueueOptions, onEnd?: (outcome: QueueOutcome) => void) {
    checkKeys(options, ['queue', 'queueBytes', 'overflow', 'signal'], 'iterator options');
    const { queue = DEFAULT_CAPACITY, queueBytes = DEFAULT_BYTES, overflow = 'error', signal } = options;
    this.#capacity = checkCount(queue, 'queue');
    this.#maxBytes = checkCount(queueBytes, 'queueBytes');
    this.#overflow = checkChoice(overflow, OVERFLOWS, 'overflow');
    this.#onEnd = onEnd;
    checkAbortSignal(signal);
    if (signal !== undefined) this.#removeAbortListener = onAbort(signal, () => this.#cancel({ error: signal.reason }));

    // The subscriber is stored before the source runs, so that an overflow can stop a source that emits synchronously.
    new Observable<T>((subscriber) => {
      this.#subscription.add(subscriber);
      source.subscribe(subscriber);
    }).subscribe({
      next: (value) => this.#push(value),
      error: (error: unknown) => this.#end({ error }),
      complete: () => this.#end(undefined),
    });
  }

  get dropped(): number {
    return this.#dropped;
  }

  next(): Promise<Result<T>> {
    if (this.#values.size > 0) return Promise.resolve({ done: false, value: this.#shift() });
    if (this.#subscription.closed) return this.#finish();
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  return(): Promise<Result<T>> {
    this.#cancel(undefined);
    return this.#finish();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.dispose](): void {
    this.#cancel(undefined);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  #push(value: T): void {
    const reader = this.#readers.shift();
    if (reader !== undefined) return reader({ done: false, value });
    const { size } = currentMessage;
    while (this.#values.size >= this.#capacity || (this.#values.size > 0 && this.#bytes + size > this.#maxBytes)) {
      if (this.#overflow === 'error') return this.#overflowWith(value);
      this.#dropped++;
      if (this.#overflow === 'drop-newest') return closeUnreadFds(value);
      closeUnreadFds(this.#shift());
    }
    this.#values.push(value);
    this.#sizes.push(size);
    this.#bytes += size;
  }

  #shift(): T {
    this.#bytes -= this.#sizes.shift() ?? 0;
    return this.#values.shift() as T;
  }

  #overflowWith(value: T): void {
    closeUnreadFds(value);
    const isCount = this.#values.size >= this.#capacity;
    const limit = isCount ? `${this.#capacity} values` : `${this.#maxBytes} bytes`;
    const advice = `read faster, raise "${isCount ? 'queue' : 'queueBytes'}", or set "overflow" to drop some`;
    this.#end({ error: new OverflowError(`more than ${limit} waited to be read; ${advice}`) });
  }

  #cancel(outcome: QueueOutcome): void {
    this.#removeAbortListener?.();
    while (this.#values.size > 0) closeUnreadFds(this.#shift());
    this.#end(outcome);
  }

  #end(outcome: QueueOutcome): void {
    this.#outcome = outcome;
    reportIfThrows(() => this.#subscription.unsubscribe());
    if (this.#values.size === 0) this.#removeAbortListener?.();
    this.#onEnd?.(outcome);
    while (this.#readers.size > 0) this.#readers.shift()?.(this.#finish());
  }

  /** An error is thrown once, as by a generator. After that the iterator is done. */
  #finish(): Promise<Result<T>> {
    const outcome = this.#outcome;
    this.#outcome = undefined;
    this.#removeAbortListener?.();
    return outcome === undefined ? Promise.resolve({ done: true, value: undefined }) : Promise.reject(outcome.error);
  }
}

/**
 * Subscribes to any Observable at once, and returns the same kind of iterator that a `Stream` has.
 *
 * @example
 * for await (const body of iterate(bus.signals(rule).pipe(map((message) => message.body)), { queue: 100 })) { ... }
 */
export function iterate<T>(source: Observable<T>, options: QueueOptions = {}): StreamQueue<T> {
  return new BoundedQueue(source, options);
}
