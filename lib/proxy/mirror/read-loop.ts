import type { Semaphore } from '../../base/semaphore.js';
import { now, Timer } from '../../base/timers.js';
import type { MethodCall } from '../../calls/call.js';
import { messageOf } from '../../errors.js';
import type { Message } from '../../wire/message.js';
import { publishSkipped, warnOnce } from '../warnings.js';
import type { OwnerFollower } from './owner-follower.js';
import {
  classifyReadError,
  type FailureKind,
  isPersistent,
  type ReadFailure,
  suggestsMistake,
} from './read-failure.js';

/** A retry waits `FIRST_DELAY` plus the time since the first failure, up to `MAX_DELAY`. Both are milliseconds. */
const FIRST_DELAY = 25;
const MAX_DELAY = 10_000;

/** A call that a mirror wants made, such as `GetAll`, and what to do with its outcome. */
export interface ReadRequest {
  readonly call: MethodCall;
  onReply(result: unknown): void;
  /** Returns true if this reply does not settle why the previous read failed. The loop then retries after a delay. */
  isInconclusive?(result: unknown): boolean;
  /** Returns true if the error answers the question, as `UnknownProperty` can. Otherwise the read is retried. */
  onError?(kind: FailureKind): boolean;
}

/** Returns the read to make now, or `undefined` if there is nothing to read. */
type NextRead = (failure: ReadFailure | undefined) => ReadRequest | undefined;

/** Makes a mirror's reads one at a time until it wants no more, and retries after a failure. */
export class ReadLoop {
  readonly #follower: OwnerFollower;
  readonly #nextRead: NextRead;
  readonly #limit: Semaphore | undefined;
  #isReading = false;
  #isStopped = false;
  #failure: ReadFailure | undefined;
  #retryTimer: Timer | undefined;

  /** Loops that share a `limit` wait for it before each read. */
  constructor(follower: OwnerFollower, nextRead: NextRead, limit?: Semaphore) {
    this.#follower = follower;
    this.#nextRead = nextRead;
    this.#limit = limit;
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** Starts the next read without waiting for a retry to be due, unless a read is in flight. */
  wake(): void {
    this.#retryTimer?.cancel();
    if (this.#isReading) return;
    this.#isReading = true;
    if (this.#limit === undefined) this.#read();
    else this.#limit.run((release) => this.#read(release));
  }

  /** Makes no more reads, and ignores the outcome of a read that is in flight. */
  stop(): void {
    this.#isStopped = true;
    this.#retryTimer?.cancel();
  }

  #read(release?: () => void): void {
    const read = this.#isStopped ? undefined : this.#nextRead(this.#failure);
    if (read === undefined) {
      this.#failure = undefined;
      return this.#endRead(release);
    }
    const resolve = ({ body }: Message): void => {
      this.#endRead(release);
      if (this.#isStopped) return;
      if (this.#failure !== undefined && read.isInconclusive?.(body[0])) return this.#retryLater(this.#failure);
      read.onReply(body[0]);
      this.#readOn();
    };
    const reject = (error: unknown): void => {
      this.#endRead(release);
      if (this.#isStopped) return;
      if (read.onError?.(classifyReadError(error))) this.#readOn();
      else this.#handleFailure(read.call, error);
    };
    const { handle, options } = this.#follower.remote;
    try {
      // The call goes to the well-known name, since some services do not answer to their unique name. A new owner
      // is never mistaken for the old one, because the bus reports the change before the new owner can reply.
      handle.request(read.call, { timeout: options.timeout, autoStart: false }, { resolve, reject });
    } catch (error) {
      reject(error);
    }
  }

  #endRead(release: (() => void) | undefined): void {
    this.#isReading = false;
    release?.();
  }

  #readOn(): void {
    this.#failure = undefined;
    this.wake();
  }

  #handleFailure(call: MethodCall, error: unknown): void {
    const { remote, hasHadState, isInitialOwner } = this.#follower;
    const { count = 0, since = now() } = this.#failure ?? {};
    const failure = { member: call.member, kind: classifyReadError(error), count: count + 1, since };
    this.#failure = failure;
    const persists = isPersistent(failure);
    if (!hasHadState && (persists || (isInitialOwner && suggestsMistake(error)))) return this.#follower.error(error);

    this.#retryLater(failure);
    const [name, property] = call.body as (string | undefined)[];
    publishSkipped(remote, { path: call.path, interface: name, property, error });
    if (!persists) return;
    const what = [name ?? call.member, property].filter(Boolean).join('.');
    const text = `reading ${what} at ${call.path} keeps failing, so it may be out of date: ${messageOf(error)}`;
    warnOnce(remote, `read ${what}`, text);
  }

  #retryLater({ since }: ReadFailure): void {
    const delay = Math.min(FIRST_DELAY + now() - since, MAX_DELAY) * (1 - Math.random() / 4);
    this.#retryTimer = new Timer(delay, () => this.wake()).unref();
  }
}
