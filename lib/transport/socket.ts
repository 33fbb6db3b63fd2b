import { once } from 'node:events';
import { readSync } from 'node:fs';
import { connect, type NetConnectOpts } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkSignal } from '../base/abort.js';
import { ConnectError, messageOf } from '../errors.js';
import type { DuplicateFd, OpenFd, ReceivedDescriptors } from '../wire/descriptors.js';
import type { Address } from './address.js';

/** A stream of bytes to the other side, which keeps the process alive unless told not to. */
export interface Socket extends Duplex {
  ref(): unknown;
  unref(): unknown;
  readonly descriptors?: DescriptorChannel;
}

/** The side of a socket that passes descriptors. */
export interface DescriptorChannel {
  readonly duplicate: DuplicateFd;
  /** Writes bytes with descriptors, and closes those when they are sent or cannot be. */
  writeWith(bytes: Buffer, fds: readonly OpenFd[]): void;
  /** Keeps received descriptors past the socket's end, for the messages still to be read, until `discardReceived`. */
  adopt(): void;
  takeReceived(count: number): ReceivedDescriptors;
  discardReceived(): void;
}

/** Opens the socket of one kind of address. It gives up when `signal` aborts, and then leaves nothing open. */
export type Transport = (address: Address, signal: AbortSignal, unixFds: boolean) => Promise<Socket>;

const ADVICE: Readonly<Record<string, string>> = {
  ENOENT:
    'there is no socket at that path; check that the bus is running, and in a container that its socket is mounted',
  ECONNREFUSED: 'nothing is listening there; check that the bus is running and that the address is current',
  EACCES: 'permission denied; check that this user may open the socket and the folders above it',
  ENOTFOUND: 'the host name is unknown; check its spelling',
  EAGAIN: 'the server has too many connections waiting; try again later',
};

/** Turns a system error from connecting into one that says what to do. */
export function explainFailure(error: unknown): ConnectError {
  const code = (error as NodeJS.ErrnoException).code ?? '';
  const advice = ADVICE[code];
  return new ConnectError(advice === undefined ? messageOf(error) || code : `${advice} (${code})`, { cause: error });
}

/** Where every socket reads to. */
export const readBuffer: Buffer = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * The kernel ends a read at a message with descriptors. If the other side has hung up by then, libuv takes that short read
 * for the last, although more is waiting.
 */
function readRest(socket: object, onRead: (size: number) => void): void {
  const fd = (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  for (;;) {
    let size: number;
    try {
      size = readSync(fd, readBuffer, 0, readBuffer.length, null);
    } catch {
      return;
    }
    if (size === 0) return;
    onRead(size);
  }
}

/** Connects with `node:net`. With `onread`, `pause` stops the reading itself, and a small read allocates no memory. */
export async function openSocket(options: NetConnectOpts, signal: AbortSignal): Promise<Socket> {
  checkSignal(signal);
  const callback = (size: number): boolean => {
    const chunk = Buffer.allocUnsafe(size);
    readBuffer.copy(chunk, 0, 0, size);
    socket.emit('data', chunk);
    return true;
  };
  const socket = connect({ ...options, onread: { buffer: readBuffer, callback } });
  socket.prependListener('end', () => readRest(socket, callback));
  // An error with no listener would end the process. Whoever holds the socket next adds a listener that acts on it.
  socket.on('error', () => undefined);
  try {
    await once(socket, 'connect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw explainFailure(error);
  }
}
