import { ConnectionClosedError } from '../index.js';
import { Message, type MessageLike } from './message.js';

export const DAEMON = {
  destination: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};

/** Like `new Promise`, except that the promise needs no handler if it rejects because the connection has ended. */
export function callPromise<T>(
  start: (resolve: (value: T) => void, reject: (error: unknown) => void) => void,
): Promise<T> {
  let settle!: Parameters<typeof start>;
  const promise = new Promise<T>((...functions) => (settle = functions));
  const [resolve, reject] = settle;
  const fail = (error: unknown): void => {
    if (error instanceof ConnectionClosedError) promise.catch(() => undefined);
    reject(error);
  };
  try {
    start(resolve, fail);
  } catch (error) {
    fail(error);
  }
  return promise;
}

/** Makes a call through `bus.call`, which a program may have replaced. Resolves with the result of `read`. */
export function callThrough<T>(
  bus: { call(message: Message): Promise<Message | null> },
  fields: MessageLike,
  read: (reply: Message) => T | Promise<T>,
): Promise<T> {
  return callPromise((resolve, reject) => {
    Promise.resolve(bus.call(new Message(fields)))
      .then((reply) => read(reply as Message))
      .then(resolve, reject);
  });
}
