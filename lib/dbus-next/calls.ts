import type { EventEmitter } from 'node:events';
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

export function isBecomeMonitor({ destination, member }: Message): boolean {
  return member === 'BecomeMonitor' && destination === DAEMON.destination;
}

/**
 * Calls back when a new monitor has lost its unique name, or its connection. The bus sends that `NameLost` right behind
 * the reply to `BecomeMonitor`, and dbus-next emits both before the caller can add a listener.
 */
export function afterNameLost(events: EventEmitter, stream: EventEmitter, name: string, callback: () => void): void {
  const finish = (): void => {
    events.off('message', onMessage);
    stream.off('close', finish);
    callback();
  };
  const onMessage = ({ sender, member, body }: Message): void => {
    if (sender === DAEMON.destination && member === 'NameLost' && body[0] === name) finish();
  };
  events.on('message', onMessage);
  stream.on('close', finish);
}
