import { Timer } from '../base/timers.js';
import { busCall, type MethodCall, type ReplyHandler } from '../calls/call.js';
import { isStandardError, standardError } from '../calls/standard-errors.js';
import type { Session } from '../connection/session.js';
import type { MatchRule } from '../match/match-rule.js';
import type { Message } from '../wire/message.js';
import { isTransferable, isUniqueName } from '../wire/names.js';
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
    const { sessions, subscriptions } = this.#remote.handle.connection;
    let unconfirmed = this.#state.rules.length;
    const ready = (): void => {
      if (--unconfirmed === 0) this.#state.ready();
    };
    for (const rule of this.#state.rules) {
      this.#releases.push(
        subscriptions.add(rule, { next: (message) => this.#state.signal(message), error: this.fail, ready }),
      );
    }
    this.#releases.push(sessions.follow((session) => this.#join(session)));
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

  /** Finds the owner anew on each socket. */
  #join(session: Session | undefined): (() => void) | undefined {
    const { destination, options } = this.#remote;
    if (session === undefined || session.peer !== undefined || destination === undefined) {
      this.#follow(session && { owner: destination });
      return undefined;
    }
    // A bus may have started none of its services yet. If it cannot start this one, we wait for someone else to.
    let mayStart = options.autoStart !== false && isTransferable(destination);
    const changed = (owner: string | undefined): void => {
      this.#follow(owner === undefined ? undefined : { owner });
      if (owner === undefined && mayStart) session.notify(startServiceCall(destination));
      if (owner === undefined && isUniqueName(destination))
        this.fail(standardError('ServiceUnknown', `${destination} has left the bus`));
      mayStart = false;
    };
    return session.owners.watch(destination, { changed, failed: this.fail });
  }

  #follow(term: Term | undefined): void {
    const isFirst = this.#isFirstOwner;
    const hadOwner = this.#term !== undefined;
    this.#isFirstOwner = false;
    this.#retry?.cancel();
    this.#term = term;
    if (hadOwner) this.#state.reset();
    if (this.#term !== undefined) this.#read(!isFirst, 0);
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
}

export function startServiceCall(name: string): MethodCall {
  return { ...busCall('StartServiceByName', [], 'u'), signature: 'su', body: [name, 0] };
}

/** Whether a call failed because its callee left the bus, which the bus is about to announce. */
export function isLeaving(error: unknown): boolean {
  return isStandardError(error, 'NoReply', 'ServiceUnknown', 'NameHasNoOwner');
}
