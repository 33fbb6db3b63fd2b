import { checkAbortSignal, onAbort } from '../base/abort.js';
import { Timer } from '../base/timers.js';
import { ConnectError } from '../errors.js';
import { type Address, requireParameter } from './address.js';
import { openSocket, type Socket } from './socket.js';

/** The bytes that fit in `sun_path`. Node truncates a longer path, and so would connect to some other socket. */
const MAX_PATH_LENGTH = process.platform === 'linux' ? 107 : 103;

/** Before version 22, Node pads an abstract name with NULs, which makes it another name. */
const REACHES_ABSTRACT_SOCKETS = parseInt(process.versions.node) >= 22;

/** The longest wait between two attempts to connect to a server whose queue is full, in milliseconds. */
const MAX_RETRY_DELAY = 250;

export function fitsSocket(path: string): boolean {
  return Buffer.byteLength(path) <= MAX_PATH_LENGTH;
}

export function checkSocketPath(path: string): string {
  if (fitsSocket(path)) return path;
  const reason = `the socket's name has ${Buffer.byteLength(path)} bytes, and the system allows ${MAX_PATH_LENGTH}`;
  throw new ConnectError(`${reason}; use a shorter one`);
}

/** If `node:net` cannot handle this socket, names the feature that needs koffi, for use in an error message. */
export function featureNeedingKoffi(name: string, unixFds: boolean): string | undefined {
  if (unixFds) return 'the option "unixFds"';
  return name.startsWith('\0') && !REACHES_ABSTRACT_SOCKETS ? 'an abstract socket before Node 22' : undefined;
}

/** Resolves after `delay` milliseconds, or as soon as `signal` aborts. */
function sleep(delay: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      timer.cancel();
      stopListening();
      resolve();
    };
    const timer = new Timer(delay, wake);
    const stopListening = onAbort(signal, wake);
  });
}

/**
 * Repeats `connect` while the server's queue of clients is full, until `signal` aborts. A blocking socket would wait
 * for room, but Linux fails a non-blocking one with EAGAIN, and has no event that says when to try again.
 */
async function retryWhileQueueIsFull(connect: () => Promise<Socket>, signal: AbortSignal): Promise<Socket> {
  for (let delay = 10; ; delay = Math.min(2 * delay, MAX_RETRY_DELAY)) {
    try {
      return await connect();
    } catch (error) {
      if (((error as Error).cause as NodeJS.ErrnoException | undefined)?.code !== 'EAGAIN') throw error;
    }
    await sleep(delay, signal);
    checkAbortSignal(signal);
  }
}

/** `unix:path=...` and `unix:abstract=...`. */
export async function connectUnix(address: Address, signal: AbortSignal, unixFds: boolean): Promise<Socket> {
  const isAbstract = address.parameters.has('abstract');
  if (isAbstract === address.parameters.has('path')) {
    throw new ConnectError('a unix address to connect to needs exactly one of "path=" and "abstract="');
  }
  const name = (isAbstract ? '\0' : '') + checkSocketPath(requireParameter(address, isAbstract ? 'abstract' : 'path'));
  const feature = featureNeedingKoffi(name, unixFds);
  if (feature === undefined) return retryWhileQueueIsFull(() => openSocket({ path: name }, signal), signal);
  const { connectNatively } = await import('./native/native-unix.js');
  return retryWhileQueueIsFull(() => connectNatively(name, feature), signal);
}
