import { skip } from 'rxjs';
import { Timer } from '../base/timers.js';
import { busCall, callMessage, type MethodCall, type ReplyHandler } from '../calls/call.js';
import { isStandardError, standardError } from '../calls/standard-errors.js';
import type { MatchRule } from '../match/match-rule.js';
import type { Message } from '../wire/message.js';
import { isTransferable } from '../wire/names.js';
import type { Remote } from './remote.js';

/**
 * Many services take their name before they export their objects, so a new owner that does not know the object is asked
 * again: after 25 ms, then twice as long each time, for about six seconds.
 */
const RETRIES = 8;
const FIRST_RETRY_DELAY = 25;

/** Some state of a remote service that is read once and then kept current by signals. */
export interface FollowedState {
  /** The rules of the signals. Their sender is the service. */
  readonly rules: readonly MatchRule[];
  /** Reads the state, and passes a failure to `failed`. It is called for each new owner. */
  read(failed: (error: unknown) => void): void;
  /** Takes a signal, which may come before the state was read. It may throw. */
  signal(message: Message): void;
  /** The owner has left or changed, so what was known is void. */
  reset(): void;
  /** The bus has confirmed the rules. */
  ready(): void;
  /** The following is over. */
  error(error: unknown): void;
}

interface Term {
  /** Where its calls go. */
  readonly owner: string | undefined;
}

/** Follows whoever owns a name. It subscribes first and reads second, so no change can fall between the two. */
export class ServiceFollower {
  readonly #remote: Remote;
  readonly #state: FollowedState;
  readonly #releases: (() => void)[] = [];
  /** Stands for the present owner. An answer to a call that was made under another is dropped. */
  #term: Term | undefined;
  #isFirstOwner = true;
  #retry: Timer | undefined;

  constructor(remote: Remote, state: FollowedState) {
    this.#remote = remote;
    this.#state = state;
  }

  start(): void {
    const { owners, peer, state, subscriptions } = this.#remote.handle.connection;
    let unconfirmed = this.#state.rules.length;
    const ready = (): void => {
      if (--unconfirmed === 0) this.#state.ready();
    };
    for (const rule of this.#state.rules) {
      this.#releases.push(
        subscriptions.add(rule, { next: (message) => this.#state.signal(message), error: this.fail, ready }),
      );
    }
    const { destination } = this.#remote;
    if (peer === undefined && destination !== undefined) {
      const changed = (owner: string | undefined): void => this.#follow(owner === undefined ? undefined : { owner });
      this.#releases.push(owners.watch(destination, { changed, failed: this.fail }));
      // A restarted bus has started none of its services yet.
      const subscription = state
        .pipe(skip(1))
        .subscribe((now) => now === 'connected' && !this.#term && this.#activate());
      this.#releases.push(() => subscription.unsubscribe());
    } else {
      const subscription = state.subscribe((now) =>
        this.#follow(now === 'connected' ? { owner: destination } : undefined),
      );
      this.#releases.push(() => subscription.unsubscribe());
    }
  }

  readonly stop = (): void => {
    this.#term = undefined;
    this.#retry?.cancel();
    for (const release of this.#releases.splice(0)) release();
  };

  readonly fail = (error: unknown): void => {
    this.stop();
    this.#state.error(error);
  };

  /** Calls the present owner, if there is one. The handler hears nothing if that owner has gone by the answer. */
  request(call: MethodCall, handler: ReplyHandler): void {
    const term = this.#term;
    if (term === undefined) return;
    const settle = (action: () => void): void => {
      try {
        if (this.#term === term) action();
      } catch (error) {
        this.fail(error);
      }
    };
    const { handle, options } = this.#remote;
    try {
      handle.request(
        { ...call, destination: term.owner },
        { timeout: options.timeout },
        {
          resolve: (reply) => settle(() => handler.resolve(reply)),
          reject: (error) => settle(() => handler.reject(error)),
        },
      );
    } catch (error) {
      this.fail(error);
    }
  }

  #follow(term: Term | undefined): void {
    const isFirst = this.#isFirstOwner;
    const hadOwner = this.#term !== undefined;
    this.#isFirstOwner = false;
    this.#retry?.cancel();
    this.#term = term;
    if (hadOwner) this.#state.reset();
    if (this.#term !== undefined) this.#read(!isFirst, 0);
    else if (this.#isGoneForGood())
      this.fail(standardError('ServiceUnknown', `${this.#remote.destination ?? ''} has left the bus`));
    else if (isFirst) this.#activate();
  }

  #read(isNewcomer: boolean, retries: number): void {
    this.#state.read((error) => {
      const mayPass =
        isLeaving(error) ||
        (isNewcomer && isStandardError(error, 'UnknownObject', 'UnknownInterface', 'UnknownMethod', 'InvalidArgs'));
      if (!mayPass || retries === RETRIES) this.fail(error);
      else this.#retry = new Timer(FIRST_RETRY_DELAY << retries, () => this.#read(isNewcomer, retries + 1)).unref();
    });
  }

  /** A unique name never comes back, unless it is only our own connection that is away. */
  #isGoneForGood(): boolean {
    const { handle, destination } = this.#remote;
    return destination?.startsWith(':') === true && handle.connection.isNamed;
  }

  /** Asks the bus to start the service. If it cannot, we wait for someone else to. */
  #activate(): void {
    const { handle, destination, options } = this.#remote;
    if (
      options.autoStart === false ||
      destination === undefined ||
      handle.connection.peer ||
      !isTransferable(destination)
    )
      return;
    handle.connection.post(callMessage(startServiceCall(destination), { noReply: true }));
  }
}

export function startServiceCall(name: string): MethodCall {
  return { ...busCall('StartServiceByName', [], 'u'), signature: 'su', body: [name, 0] };
}

/** Whether a call failed because its callee left the bus, which the bus is about to announce. */
export function isLeaving(error: unknown): boolean {
  return isStandardError(error, 'NoReply', 'ServiceUnknown', 'NameHasNoOwner');
}
