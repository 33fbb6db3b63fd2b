import { now } from '../../base/timers.js';
import type { MethodCall } from '../../calls/call.js';
import { isStandardError } from '../../calls/standard-errors.js';
import { messageOf, ProtocolError } from '../../errors.js';
import type { Message } from '../../wire/message.js';
import { publishSkipped, warnOnce } from '../warnings.js';
import type { Owner } from './owner-follower.js';
import { classifyReadError, type Failure } from './read-failure.js';

/** A failed read is tried again after 25 ms plus as long as reads have been failing, less up to a quarter at random. */
const FIRST_DELAY = 25;
const MAX_DELAY = 10_000;

/** After this many milliseconds, a failure no longer looks like one that passes by itself. */
const PATIENCE = 4000;

export interface Read {
  readonly call: MethodCall;
  done(result: unknown): void;
  /** Returns true if the failure is as good as an answer. Otherwise there is another read after a while. */
  failed?(failure: Failure): boolean;
}

/** Keeps one read in flight for as long as `next` has one. It is told how many have failed in a row, and how. */
export class ReadLoop {
  readonly #owner: Owner;
  readonly #next: (failures: number, last: Failure | undefined) => Read | undefined;
  #isBusy = false;
  #failures = 0;
  #failingSince = 0;
  #last: Failure | undefined;
  #cancelRetry: (() => void) | undefined;

  constructor(owner: Owner, next: (failures: number, last: Failure | undefined) => Read | undefined) {
    this.#owner = owner;
    this.#next = next;
  }

  /** There is news, so there may be something to read. */
  wake(): void {
    this.#cancelRetry?.();
    this.#start();
  }

  readonly #start = (): void => {
    if (this.#isBusy) return;
    this.#isBusy = true;
    this.#owner.reads.acquire((done) => this.#read(done));
  };

  #read(done: () => void): void {
    const { lifetime, remote } = this.#owner;
    const read = lifetime.hasEnded ? undefined : this.#next(this.#failures, this.#last);
    const settle = (outcome?: () => void): void => {
      this.#isBusy = false;
      done();
      if (!lifetime.hasEnded) outcome?.();
    };
    if (read === undefined) return settle(() => (this.#failures = 0));
    const goOn = (): void => {
      this.#failures = 0;
      this.wake();
    };
    const resolve = ({ body }: Message): void => settle(() => (read.done(body[0]), goOn()));
    const reject = (error: unknown): void =>
      settle(() => (read.failed?.(classifyReadError(error)) ? goOn() : this.#retry(read.call, error)));
    try {
      // It goes to the name, since some services answer to no other. The bus tells of a new owner before that can answer.
      remote.handle.request(read.call, { timeout: remote.options.timeout, autoStart: false }, { resolve, reject });
    } catch (error) {
      reject(error);
    }
  }

  #retry(call: MethodCall, error: unknown): void {
    const { remote } = this.#owner;
    const failure = (this.#last = classifyReadError(error));
    if (this.#failures++ === 0) this.#failingSince = now();
    const elapsed = now() - this.#failingSince;
    const lasts = elapsed >= PATIENCE && failure !== 'busy';
    const isLacking = failure === 'absent' || failure === 'gone';
    const isSuspect = isLacking || error instanceof ProtocolError || isStandardError(error, 'AccessDenied');
    if (this.#owner.failIfMisconfigured(error, isSuspect, lasts)) return;
    const [name, property] = call.body as (string | undefined)[];
    const what = [name ?? call.member, property].filter(Boolean).join('.');
    publishSkipped(remote, { path: call.path, interface: name, property, error });
    if (lasts)
      warnOnce(
        remote,
        `read ${what}`,
        `reading ${what} at ${call.path} keeps failing, so it may be out of date: ${messageOf(error)}`,
      );
    const delay = Math.min(FIRST_DELAY + elapsed, MAX_DELAY);
    this.#cancelRetry = this.#owner.after(delay * (1 - Math.random() / 4), this.#start);
  }
}
