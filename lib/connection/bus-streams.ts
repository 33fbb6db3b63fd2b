import { checkKeys } from '../base/options.js';
import { show } from '../base/show.js';
import { inMicrotask } from '../base/timers.js';
import { standardError } from '../base/standard-errors.js';
import { MarshalError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import type { RuleListener } from '../routing/rule-group.js';
import { type Sink, streamOf, type Source, type Stream } from '../streams/stream.js';
import type { Message } from '../wire/message.js';
import { ANY_BUS_NAME, checkName, isUniqueName } from '../wire/names.js';
import type { ConnectionState } from './connection.js';
import type { Handle } from './handle.js';

/** The options of `bus.signals`. */
export interface SignalOptions {
  /**
   * Keeps messages from reaching subscriptions with less specific rules. `true` claims every message, and a function
   * claims those for which it returns `true`. This subscription receives every matching message either way.
   *
   * A claim never affects the library's own subscriptions, or those of another `Bus` on a `shared` connection.
   */
  readonly claim?: boolean | ((message: Message) => boolean) | undefined;
  /** Called once for each subscriber, when the bus has confirmed the rule. */
  readonly onReady?: (() => void) | undefined;
}

/**
 * Errors a sink when `name` loses or changes its owner, or the socket is lost. A unique name without an owner errors at
 * once. A well-known name without an owner does not, because its service may start later.
 */
export function errorOnOwnerLoss(handle: Handle, name: string | undefined): Source<never> {
  return (sink) => {
    let hadOwner = false;
    const changed = (owner: string | undefined): void => {
      if (hadOwner || (owner === undefined && isUniqueName(name)))
        sink.error(standardError('ServiceUnknown', `${name ?? ''} has left the bus`));
      hadOwner = owner !== undefined;
    };
    const { currentSocket } = handle.connection;
    sink.add(
      currentSocket.follow((socketState) => {
        if (socketState === undefined) return undefined;
        const unbind = socketState.lifetime.subscribe({ error: sink.error, complete: () => undefined });
        const isOnBus = name !== undefined && socketState.peer === undefined;
        const unwatch = isOnBus ? socketState.owners.watch(name, { changed, failed: sink.error }) : undefined;
        return () => {
          unbind();
          unwatch?.();
        };
      }),
    );
  };
}

const claimAll = (): boolean => true;

/** Passes the messages of `bus.signals` to one subscriber. It is a class because closures take more memory. */
class SignalListener implements RuleListener {
  readonly scope: Handle;
  readonly claims: RuleListener['claims'];
  readonly #sink: Sink<Message>;
  readonly #onReady: SignalOptions['onReady'];

  constructor(sink: Sink<Message>, scope: Handle, claims: RuleListener['claims'], onReady: SignalOptions['onReady']) {
    this.scope = scope;
    this.claims = claims;
    this.#sink = sink;
    this.#onReady = onReady;
  }

  next(message: Message): void {
    this.#sink.next(message);
  }

  error(error: unknown): void {
    this.#sink.error(error);
  }

  ready(): void {
    const onReady = this.#onReady;
    onReady?.();
    this.#sink.ready();
  }
}

export function ruleStream(handle: Handle, rule: MatchRule, options: SignalOptions): Stream<Message> {
  checkKeys(options, ['claim', 'onReady'], 'signal options');
  const { claim = false, onReady } = options;
  if (typeof claim !== 'boolean' && typeof claim !== 'function') {
    throw new MarshalError(`claim: expected a boolean or a function, got ${show(claim)}`);
  }
  const claims = claim === true ? claimAll : claim || undefined;
  const source: Source<Message> = (sink) =>
    sink.add(handle.connection.subscriptions.add(rule, new SignalListener(sink, handle, claims, onReady)));
  const describe = (): object => ({ signals: rule.toString() });
  return handle.scopedTo(rule.sender).stream(source, { describe, serviceLoss: errorOnOwnerLoss(handle, rule.sender) });
}

export function messageStream(handle: Handle): Stream<Message> {
  const source: Source<Message> = (sink) => {
    sink.ready();
    sink.add(handle.connection.delivery.addTap((message) => sink.next(message)));
  };
  return handle.stream(source, { describe: () => ({ bus: 'messages' }) });
}

export function stateStream(handle: Handle): Stream<ConnectionState> {
  const source: Source<ConnectionState> = (sink) => {
    sink.ready();
    sink.add(
      handle.lifetime.onEnd(() => {
        sink.next('closed');
        sink.complete();
      }),
    );
    sink.add(
      handle.connection.readySocket.follow((socketState) => {
        sink.next(socketState ? 'connected' : 'reconnecting');
        return undefined;
      }),
    );
  };
  return streamOf(source, { describe: () => ({ bus: 'state' }) });
}

export function ownerStream(handle: Handle, name: string): Stream<string | undefined> {
  checkName(name, ANY_BUS_NAME, 'name');
  handle.checkBus('watchName');
  const source: Source<string | undefined> = (sink) => {
    let last: { readonly owner: string | undefined } | undefined;
    const changed = (owner: string | undefined): void => {
      if (last !== undefined && last.owner === owner) return;
      last = { owner };
      sink.ready();
      sink.next(owner);
    };
    const { currentSocket } = handle.connection;
    const reportIfDisconnected = (): void => {
      if (currentSocket.value === undefined) changed(undefined);
    };
    sink.add(
      currentSocket.follow((socketState) => {
        if (socketState !== undefined) return socketState.owners.watch(name, { changed, failed: sink.error });
        // Without a socket, no owner can be reached. The first value waits until `subscribe` has returned.
        if (last === undefined) inMicrotask(reportIfDisconnected);
        else changed(undefined);
        return undefined;
      }),
    );
  };
  return handle.scopedTo(name).stream(source, { describe: () => ({ watchName: name }) });
}
