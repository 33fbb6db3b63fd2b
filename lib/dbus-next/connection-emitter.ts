import type { EventEmitter } from 'node:events';
import type { Connection } from './connection.js';
import { Message, type MessageLike } from './message.js';

/** Adds members to an emitter. Unlike `Object.assign`, it keeps a getter as a getter. */
function extend(emitter: EventEmitter, members: object): EventEmitter {
  return Object.defineProperties(emitter, Object.getOwnPropertyDescriptors(members));
}

/** @internal Returns the value of `bus._connection`. Its `stream` has what programs use of dbus-next's socket. */
export function connectionEmitter(connection: Connection): EventEmitter {
  const stream: EventEmitter = extend(connection.streamEvents, {
    get writable() {
      return connection.isWritable;
    },
    get readable() {
      return !connection.isDestroyed;
    },
    get destroyed() {
      return connection.isDestroyed;
    },
    end: () => (connection.end(), stream),
    destroy: () => (connection.destroy(), stream),
    ref: () => (connection.setReferenced(true), stream),
    unref: () => (connection.setReferenced(false), stream),
  });
  return extend(connection.events, {
    stream,
    get state() {
      return connection.hasConnected ? 'connected' : undefined;
    },
    message: (fields: MessageLike) => connection.send(new Message(fields)),
    end: () => (connection.end(), connection.events),
  });
}
