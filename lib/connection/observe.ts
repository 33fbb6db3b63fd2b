import { checkKeys } from '../base/options.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import { createStream, type Stream } from '../streams/stream.js';
import type { Message } from '../wire/message.js';
import { ANY_BUS_NAME, checkName } from '../wire/names.js';
import type { ConnectionState } from './connection.js';
import type { Handle } from './handle.js';

export interface SignalOptions {
  /**
   * Keeps messages from subscriptions with less specific rules: all of them, or those for which the function returns
   * true. This subscription gets every match either way.
   */
  readonly claim?: boolean | ((message: Message) => boolean) | undefined;
  /** Called, for each subscriber, when the bus has confirmed the rule. */
  readonly onReady?: (() => void) | undefined;
}

export function ruleStream(handle: Handle, rule: MatchRule, options: SignalOptions): Stream<Message> {
  checkKeys(options, ['claim', 'onReady'], 'signal options');
  const { claim = false, onReady } = options;
  if (typeof claim !== 'boolean' && typeof claim !== 'function') {
    throw new MarshalError(`claim: expected a boolean or a function, got ${show(claim)}`);
  }
  const claims = typeof claim === 'function' ? claim : claim ? (): boolean => true : undefined;
  return handle.about(rule.sender).stream((sink) => {
    const next = (message: Message): void => sink.next(message);
    const ready = (): void => {
      onReady?.();
      sink.ready();
    };
    sink.add(handle.connection.subscriptions.add(rule, { next, error: sink.error, ready, claims, scope: handle }));
  });
}

export function messageStream(handle: Handle): Stream<Message> {
  return handle.stream((sink) => {
    sink.ready();
    const { delivery } = handle.connection;
    const tap = (message: Message): void => sink.next(message);
    delivery.taps = [...delivery.taps, tap];
    sink.add(() => (delivery.taps = delivery.taps.filter((other) => other !== tap)));
  });
}

export function stateStream(handle: Handle): Stream<ConnectionState> {
  return createStream((sink) => {
    sink.ready();
    sink.add(
      handle.lifetime.onEnd(() => {
        sink.next('closed');
        sink.complete();
      }),
    );
    if (!handle.lifetime.hasEnded) sink.add(handle.connection.state.subscribe((state) => sink.next(state)));
  });
}

export function ownerStream(handle: Handle, name: string): Stream<string | undefined> {
  checkName(name, ANY_BUS_NAME, 'name');
  handle.checkBus('watchName');
  return handle.about(name).stream((sink) => {
    const changed = (owner: string | undefined): void => {
      sink.ready();
      sink.next(owner);
    };
    sink.add(handle.connection.owners.watch(name, { changed, failed: sink.error }));
  });
}
