import { once } from 'node:events';
import { readSync } from 'node:fs';
import { connect, type NetConnectOpts } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkAbortSignal } from '../base/abort.js';
import { ConnectError, messageOf } from '../errors.js';
import type { DuplicateFd, OpenFd, ReceivedFds } from '../wire/descriptors.js';
import type { Address } from './address.js';

/** A stream of bytes to the other side, which keeps the process alive until `unref` is called. */
export interface Socket extends Duplex {
  ref(): unknown;
  unref(): unknown;
  readonly descriptors?: FdChannel;
}

/** The methods with which a unix socket passes descriptors. */
export interface FdChannel {
  readonly duplicate: DuplicateFd;
  /** Writes bytes with descriptors. Closes the descriptors once they are sent, or if sending fails. */
  writeWith(bytes: Buffer, fds: readonly OpenFd[]): void;
  /** Keeps received descriptors open after the socket closes, for unread messages, until `discardReceived`. */
  keepReceived(): void;
  takeReceived(count: number): ReceivedFds;
  discardReceived(): void;
}

/** Opens the socket of one kind of address. If `signal` aborts, it rejects and leaves nothing open. */
export type Transport = (address: Address, signal: AbortSignal, unixFds: boolean) => Promise<Socket>;

const ADVICE: Readonly<Record<string, string>> = {
  ENOENT:
    'there is no socket at that path; check that the bus is running, and in a container that its socket is mounted',
  ECONNREFUSED: 'nothing is listening there; check that the bus is running and that the address is current',
  EACCES: 'permission denied; check that this user may open the socket and the folders above it',
  ENOTFOUND: 'the host name is unknown; check its spelling',
};

/** Turns a system error from connecting into one that says what to do. */
export function explainFailure(error: unknown): ConnectError {
  const code = (error as NodeJS.ErrnoException).code ?? '';
  const advice = ADVICE[code];
  return new ConnectError(advice === undefined ? messageOf(error) || code : `${advice} (${code})`, { cause: error });
}

/** How many clients the kernel may queue until a listener accepts them. The system's own limit may be lower. */
export const LISTEN_BACKLOG = 4096;

/** Every socket reads into this buffer, and copies the bytes out at once. */
export const readBuffer: Buffer = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * Reads what libuv left behind. The kernel cuts a read short at a message with descriptors. If the other side has hung
 * up by then, libuv mistakes that short read for the last one, although more bytes are waiting.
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
  checkAbortSignal(signal);
  const callback = (size: number): boolean => {
    const chunk = Buffer.allocUnsafe(size);
    readBuffer.copy(chunk, 0, 0, size);
    socket.emit('data', chunk);
    return true;
  };
  const socket = connect({ ...options, onread: { buffer: readBuffer, callback } });
  socket.prependListener('end', () => readRest(socket, callback));
  // An error with no listener would end the process. The socket's user learns of it from `errored`.
  socket.on('error', () => undefined);
  try {
    await once(socket, 'connect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw explainFailure(error);
  }
}
