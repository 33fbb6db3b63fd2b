import { Lifetime } from '../../base/lifetime.js';
import { Timer } from '../../base/timers.js';
import { Semaphore } from '../../base/semaphore.js';
import { standardError } from '../../calls/standard-errors.js';
import type { SocketState } from '../../connection/socket-state.js';
import type { MatchRuleFields } from '../../match/rule-fields.js';
import type { Sink } from '../../streams/stream.js';
import type { Message } from '../../wire/message.js';
import { canChangeOwner, isUniqueName } from '../../wire/names.js';
import { type Remote, ruleFrom, startServiceCall } from '../remote.js';

/** How many reads one mirror has in flight, so that a large tree leaves room under a system bus's 128. */
const MAX_READS = 32;

/** One owner of a name, as one mirror sees it. All that the mirror knows of it is thrown away with it. */
export class Owner {
  readonly lifetime = new Lifetime();
  readonly reads = new Semaphore(MAX_READS);
  readonly remote: Remote;
  readonly #fail: (error: unknown) => void;
  /** Whether it was there when the mirror started. One that comes later may not have exported its objects yet. */
  readonly #wasThere: boolean;
  #isRunning: boolean;

  /** `before` is the last owner, or `null` if there was a time without any. */
  constructor(remote: Remote, fail: (error: unknown) => void, before: Owner | null | undefined) {
    this.remote = remote;
    this.#fail = fail;
    this.#wasThere = before === undefined;
    this.#isRunning = before ? before.#isRunning : false;
  }

  /** The mirror has a state, so its definition and target are right. */
  noteState(): void {
    this.#isRunning = true;
  }

  /**
   * Ends the mirror and returns true, if it never had a state and the error points to a mistake of the user's: an error
   * that `lasts`, or one that `isSuspect` and comes from the owner that was there from the start.
   */
  failIfMisconfigured(error: unknown, isSuspect: boolean, lasts = false): boolean {
    const isMistake = !this.#isRunning && (lasts || (isSuspect && this.#wasThere));
    if (isMistake) this.#fail(error);
    return isMistake;
  }

  /** Calls back after a delay, unless the owner leaves first. Returns the function that cancels that. */
  after(delay: number, action: () => void): () => void {
    const cancel = (): void => {
      timer.cancel();
      unbind();
    };
    const timer = new Timer(delay, () => (cancel(), action())).unref();
    const unbind = this.lifetime.onEnd(() => timer.cancel());
    return cancel;
  }
}

/**
 * Follows whoever owns a remote's name, until the sink ends. `mirror` starts on each owner, and returns what takes its
 * signals. The rules are on their way to the bus by then, so no change can fall between them and a read.
 */
export function followOwners(
  remote: Remote,
  sink: Sink<never>,
  rules: readonly MatchRuleFields[],
  mirror: (owner: Owner) => (signal: Message) => void,
): void {
  const { destination, handle, options } = remote;
  let last: Owner | null | undefined;
  let take: ((signal: Message) => void) | undefined;
  const replace = (hasOwner: boolean): void => {
    take = undefined;
    last?.lifetime.end();
    if (hasOwner && !sink.isClosed) take = mirror((last = new Owner(remote, sink.error, last)));
    last ??= null;
  };
  const join = (socketState: SocketState | undefined): (() => void) | undefined => {
    if (socketState === undefined || socketState.peer !== undefined || destination === undefined) {
      replace(socketState !== undefined);
      return undefined;
    }
    // A bus may have started none of its services yet. If it cannot start this one, we wait for someone else to.
    let mayStart = options.autoStart !== false && canChangeOwner(destination);
    const changed = (owner: string | undefined): void => {
      replace(owner !== undefined);
      if (owner === undefined && mayStart) socketState.callWithoutReply(startServiceCall(destination));
      if (owner === undefined && isUniqueName(destination))
        sink.error(standardError('ServiceUnknown', `${destination} has left the bus`));
      mayStart = false;
    };
    return socketState.owners.watch(destination, { changed, failed: sink.error });
  };

  let unconfirmed = rules.length;
  const ready = (): void => (--unconfirmed === 0 ? sink.ready() : undefined);
  const listener = { next: (signal: Message) => take?.(signal), error: sink.error, ready };
  for (const rule of rules) sink.add(handle.connection.subscriptions.add(ruleFrom(remote, rule), listener));
  sink.add(handle.connection.sockets.follow(join));
  sink.add(() => last?.lifetime.end());
}
