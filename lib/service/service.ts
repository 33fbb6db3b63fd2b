import type { Connection } from '../connection/connection.js';
import { Dispatcher } from './dispatch/dispatcher.js';

const dispatchers = new WeakMap<Connection, Dispatcher>();

/** A connection has no dispatcher until it exports something or is called. */
export function dispatcherIfAny(connection: Connection): Dispatcher | undefined {
  return dispatchers.get(connection);
}

export function dispatcherOf(connection: Connection): Dispatcher {
  let dispatcher = dispatchers.get(connection);
  if (dispatcher === undefined) dispatchers.set(connection, (dispatcher = new Dispatcher(connection)));
  return dispatcher;
}

/** Has a connection answer its calls from now on. */
export function answerCalls(connection: Connection): void {
  connection.delivery.answerWith((frame, socketState) => dispatcherOf(connection).answer(frame, socketState));
}
