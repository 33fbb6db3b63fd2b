import { Fifo } from '../base/fifo.js';
import { checkKeys } from '../base/options.js';
import { firstValueFrom, Observable, Subject } from '../base/rx.js';
import { reportIfThrows } from '../base/unhandled.js';
import { checkTimeout } from '../base/timeout.js';
import { type AcceptedSocket, Acceptor } from '../transport/acceptor.js';
import type { AuthMechanism } from '../transport/mechanisms.js';
import { Connection } from './connection.js';
import { Handle } from './handle.js';
import { checkMechanisms, SOCKET_OPTION_KEYS, type SocketOptions, socketSettings } from './settings.js';

/** How many authenticated clients may wait for a subscriber. Further clients are disconnected. */
const MAX_WAITING = 1024;

/** The options of `listen`. */
export interface ListenOptions extends SocketOptions {
  /** The mechanisms to accept. The default is `['EXTERNAL', 'DBUS_COOKIE_SHA1']`. `'ANONYMOUS'` admits anyone. */
  readonly auth?: readonly AuthMechanism[] | undefined;
  /** Milliseconds that a client has to authenticate. The default is 10,000. */
  readonly timeout?: number | undefined;
}

/**
 * Emits a connection for each client of a listening socket. Nothing is read from a connection before it is emitted, so
 * an object that you export right away is in time for the client's first call.
 */
export interface Listener<T> extends Observable<T>, AsyncIterable<T>, AsyncDisposable {
  /** The address for clients to connect to. */
  readonly address: string;
  /** Stops listening and completes the stream. Connections that were already emitted stay open. */
  close(): Promise<void>;
}

export async function startListener<T>(
  addresses: string,
  options: ListenOptions,
  wrap: (handle: Handle) => T,
): Promise<Listener<T>> {
  checkKeys(options, ['auth', 'timeout', ...SOCKET_OPTION_KEYS], 'listen options');
  const settings = socketSettings(options);
  const auth = checkMechanisms(options.auth ?? ['EXTERNAL', 'DBUS_COOKIE_SHA1']);
  const timeout = checkTimeout(options.timeout ?? 10_000);
  const waiting = new Fifo<AcceptedSocket>();
  const connections = new Subject<T>();

  const emitWaiting = (): void => {
    while (connections.observed) {
      const accepted = waiting.shift();
      if (accepted === undefined) return;
      const connection = new Connection({ ...settings, peer: accepted.credentials, widenAfter: Infinity });
      void connection.attach(accepted);
      connections.next(wrap(Handle.of(connection)));
    }
  };
  const acceptor = await Acceptor.start(addresses, { auth, timeout, unixFds: settings.unixFds }, (accepted) => {
    if (waiting.size < MAX_WAITING) waiting.push(accepted);
    else accepted.socket.destroy();
    reportIfThrows(emitWaiting);
  });

  const stream = new Observable<T>((subscriber) => {
    connections.subscribe(subscriber);
    emitWaiting();
  });
  const close = (): Promise<void> => {
    acceptor.close();
    while (waiting.size > 0) waiting.shift()?.socket.destroy();
    reportIfThrows(() => connections.complete());
    return Promise.resolve();
  };
  return Object.assign(stream, {
    address: acceptor.address,
    close,
    [Symbol.asyncDispose]: close,
    // This subscribes for one connection at a time, so other clients wait unread while the loop's body runs.
    async *[Symbol.asyncIterator](): AsyncGenerator<T> {
      for (;;) {
        const next = await firstValueFrom(stream, { defaultValue: undefined });
        if (next === undefined) return;
        yield next;
      }
    },
  });
}
