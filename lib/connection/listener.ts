import { Fifo } from '../base/fifo.js';
import { checkKeys } from '../base/options.js';
import { firstValueFrom, Observable, Subject } from '../base/rx.js';
import { reportIfThrows } from '../base/unhandled.js';
import { checkTimeout } from '../base/timeout.js';
import type { AcceptedSocket } from '../transport/acceptor.js';
import type { AuthMechanism } from '../transport/mechanisms.js';
import { Connection } from './connection.js';
import { Handle } from './handle.js';
import { checkMechanisms, SOCKET_OPTION_KEYS, type SocketOptions, socketSettings } from './settings.js';

/** How many authenticated clients may wait to be taken. More are disconnected. */
const MAX_WAITING = 1024;

export interface ListenOptions extends SocketOptions {
  /** The mechanisms to accept: `['EXTERNAL', 'DBUS_COOKIE_SHA1']` unless given. With `'ANONYMOUS'`, anyone gets in. */
  readonly auth?: readonly AuthMechanism[] | undefined;
  /** Milliseconds that a client has for its handshake: 10,000 unless given. */
  readonly timeout?: number | undefined;
}

/**
 * The connections that clients make to a listening socket. Nothing is read from one until it has been handed over, so
 * what you export on it at once is in time for its first call.
 */
export interface Listener<T> extends Observable<T>, AsyncIterable<T>, AsyncDisposable {
  /** The address for clients to connect to. */
  readonly address: string;
  /** Stops listening and completes the stream. Connections that were handed over stay open. */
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
  const handedOver = new Subject<T>();

  const handOver = (): void => {
    for (let accepted; handedOver.observed && (accepted = waiting.shift()) !== undefined;) {
      const connection = new Connection({ ...settings, peer: accepted.credentials, widenAfter: Infinity });
      void connection.attach(accepted);
      handedOver.next(wrap(Handle.of(connection)));
    }
  };
  const { Acceptor } = await import('../transport/acceptor.js');
  const acceptor = await Acceptor.start(addresses, { auth, timeout, unixFds: settings.unixFds }, (accepted) => {
    if (waiting.size < MAX_WAITING) waiting.push(accepted);
    else accepted.socket.destroy();
    reportIfThrows(handOver);
  });

  const stream = new Observable<T>((subscriber) => {
    handedOver.subscribe(subscriber);
    handOver();
  });
  const close = (): Promise<void> => {
    acceptor.close();
    while (waiting.size > 0) waiting.shift()?.socket.destroy();
    reportIfThrows(() => handedOver.complete());
    return Promise.resolve();
  };
  return Object.assign(stream, {
    address: acceptor.address,
    close,
    [Symbol.asyncDispose]: close,
    // It takes one connection at a time, so the others wait unread while the loop's body runs.
    async *[Symbol.asyncIterator](): AsyncGenerator<T> {
      for (let next; (next = await firstValueFrom(stream, { defaultValue: undefined })) !== undefined;) yield next;
    },
  });
}
