import { ConnectError } from '../errors.js';
import { type Address, requireParameter } from './address.js';
import { openSocket, type Socket } from './socket.js';

/** The bytes that fit in `sun_path`. Node truncates a longer path, and so would connect to some other socket. */
const MAX_PATH_LENGTH = process.platform === 'linux' ? 107 : 103;

/** Before version 22, Node pads an abstract name with NULs, which makes it another name. */
const REACHES_ABSTRACT_SOCKETS = parseInt(process.versions.node) >= 22;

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
