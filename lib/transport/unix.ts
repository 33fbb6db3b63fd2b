import { ConnectError } from '../errors.js';
import { type Address, requireParameter } from './address.js';
import { openSocket, type Socket } from './socket.js';

/** What fits in `sun_path`. Node cuts a longer path short, and so would connect to some other socket. */
const MAX_PATH_LENGTH = process.platform === 'linux' ? 107 : 103;

/** Before version 22, Node pads an abstract name with NULs, which makes it another name. */
const REACHES_ABSTRACT_SOCKETS = parseInt(process.versions.node) >= 22;

export function fitsSocket(path: string): boolean {
  return Buffer.byteLength(path) <= MAX_PATH_LENGTH;
}

export function checkSocketPath(path: string): string {
  const length = Buffer.byteLength(path);
  if (length > MAX_PATH_LENGTH) {
    throw new ConnectError(
      `the socket's name has ${length} bytes, and the system allows ${MAX_PATH_LENGTH}; use a shorter one`,
    );
  }
  return path;
}

/** What `node:net` cannot do for a socket of this name, if anything. */
export function featureNeedingKoffi(name: string, unixFds: boolean): string | undefined {
  if (unixFds) return 'the option "unixFds"';
  return name.startsWith('\0') && !REACHES_ABSTRACT_SOCKETS ? 'an abstract socket before Node 22' : undefined;
}

/** `unix:path=…` and `unix:abstract=…`. */
export async function connectUnix(address: Address, signal: AbortSignal, unixFds: boolean): Promise<Socket> {
  const isAbstract = address.parameters.has('abstract');
  if (isAbstract === address.parameters.has('path')) {
    throw new ConnectError('a unix address to connect to needs exactly one of "path=" and "abstract="');
  }
  const name = (isAbstract ? '\0' : '') + checkSocketPath(requireParameter(address, isAbstract ? 'abstract' : 'path'));
  const feature = featureNeedingKoffi(name, unixFds);
  if (feature === undefined) return openSocket({ path: name }, signal);
  return (await import('./native/native-unix.js')).connectNatively(name, feature);
}
