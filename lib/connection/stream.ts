import { Observable, type Subscriber, type TeardownLogic } from 'rxjs';
import { ConnectionClosedError, OverflowError } from '../errors.js';
import { BoundedQueue, iterate, type QueueOptions, type StreamQueue } from './stream-queue.js';

/**
 * An RxJS Observable that also works with `for await`. It is cold: each subscriber or iterator takes what it needs
 * from the bus when it starts, and gives that back when it stops.
 */
export interface Stream<T> extends Observable<T>, AsyncIterable<T> {
  /** Subscribes at once, and resolves with the iterator when the bus has confirmed the subscription. */
  open(options?: QueueOptions): Promise<StreamQueue<T>>;
  [Symbol.asyncIterator](): StreamQueue<T>;
}

/** Feeds one subscriber, and calls `ready` once nothing that happens from then on can be missed. */
export type Source<T> = (subscriber: Subscriber<T>, ready: () => void) => TeardownLogic;

function ignore(): void {
  // A plain subscriber does not wait for readiness.
}

class SourceStream<T> extends Observable<T> implements Stream<T> {
  readonly #feed: Source<T>;

  constructor(feed: Source<T>) {
    super((subscriber) => feed(subscriber, ignore));
    this.#feed = feed;
  }

  [Symbol.asyncIterator](): StreamQueue<T> {
    return iterate(this);
  }

  async open(options: QueueOptions = {}): Promise<StreamQueue<T>> {
    let queue!: StreamQueue<T>;
    await new Promise<void>((ready, reject) => {
      queue = new BoundedQueue(new Observable<T>((subscriber) => this.#feed(subscriber, ready)), options, (ending) => {
        if (ending === undefined)
          reject(new ConnectionClosedError('the connection was closed before the stream opened'));
        // An early overflow is the reader's to find, behind the values that came first.
        else if (ending.error instanceof OverflowError) ready();
        else reject(ending.error);
      });
    });
    return queue;
  }
}

export function createStream<T>(source: Source<T>): Stream<T> {
  return new SourceStream(source);
}

/** The stream of an Observable that needs nothing from the bus, and so is ready at once. */
export function localStream<T>(observable: Observable<T>): Stream<T> {
  return createStream((subscriber, ready) => {
    ready();
    return observable.subscribe(subscriber);
  });
}
