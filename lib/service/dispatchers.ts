import { expectsReply } from '../calls/replies.js';
import type { Connection } from '../connection/connection.js';
import { defaultAnswer } from '../connection/default-answer.js';
import { Dispatcher } from './dispatcher.js';

const dispatchers = new WeakMap<Connection, Dispatcher>();

/** A connection has none until it exports something or is called, so a mere client never loads the service side. */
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
  connection.delivery.answerWith((frame, socketState) => {
    let dispatcher: Dispatcher;
    try {
      dispatcher = dispatcherOf(connection);
    } catch {
      // Any client can call us, also while the process cannot read its own files. Nothing is exported then.
      return expectsReply(frame.header) ? socketState.reply(defaultAnswer(frame.header)) : undefined;
    }
    dispatcher.answer(frame, socketState);
  });
}
