import { takeWhile } from 'rxjs';
import { MarshalError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import type { Message } from '../wire/message.js';
import { checkKeys } from '../wire/options.js';
import { show } from '../wire/show.js';
import type { Connection, ConnectionState } from './connection.js';
import { createStream, localStream, type Source, type Stream } from './stream.js';

export interface SignalOptions {
  /**
   * Keeps messages from subscriptions with less specific rules: all of them, or those for which the function returns
   * true. This subscription gets every match either way.
   */
  readonly claim?: boolean | ((message: Message) => boolean) | undefined;
  /** Called, for each subscriber, when the bus has confirmed the rule. */
  readonly onReady?: (() => void) | undefined;
}

/** A stream that ends with the connection. After that, `source` is not run at all. */
export function boundStream<T>(connection: Connection, source: Source<T>): Stream<T> {
  return createStream((subscriber, ready) => {
    subscriber.add(connection.lifetime.bind(subscriber));
    return subscriber.closed ? undefined : source(subscriber, ready);
  });
}

export function ruleStream(connection: Connection, rule: MatchRule, options: SignalOptions): Stream<Message> {
  checkKeys(options, ['claim', 'onReady'], 'signal options');
  const { claim = false, onReady } = options;
  if (typeof claim !== 'boolean' && typeof claim !== 'function') {
    throw new MarshalError(`claim: expected a boolean or a function, got ${show(claim)}`);
  }
  const claims = typeof claim === 'function' ? claim : claim ? (): boolean => true : undefined;
  return boundStream(connection, (subscriber, ready) =>
    connection.subscriptions.add(rule, {
      next: (message) => subscriber.next(message),
      error: (error) => subscriber.error(error),
      ready: () => {
        onReady?.();
        ready();
      },
      claims,
    }),
  );
}

export function messageStream(connection: Connection): Stream<Message> {
  return boundStream(connection, (subscriber, ready) => {
    ready();
    return connection.messages.subscribe(subscriber);
  });
}

export function stateStream(connection: Connection): Stream<ConnectionState> {
  return localStream(connection.state.pipe(takeWhile((state) => state !== 'closed', true)));
}
