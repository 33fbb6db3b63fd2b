import { Socket as NetSocket } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkAbortSignal } from '../base/abort.js';
import { show } from '../base/show.js';
import { ConnectError } from '../errors.js';
import { parseAddress } from './address.js';
import { AuthLines } from './auth-lines.js';
import { authenticateAsClient } from './client-auth.js';
import type { AuthMechanism } from './mechanisms.js';
import type { Socket, Transport } from './socket.js';
import { StreamSocket } from './stream-socket.js';
import { connectUnix } from './unix.js';

/** The rarer transports load on first use, which keeps `node:child_process` out of start-up. */
const TRANSPORTS = new Map<string, () => Transport | Promise<Transport>>([
  ['unix', () => connectUnix],
  ['tcp', async () => (await import('./tcp.js')).connectTcp],
  ['nonce-tcp', async () => (await import('./tcp.js')).connectNonceTcp],
  ['unixexec', async () => (await import('./unixexec.js')).connectUnixexec],
  ['launchd', async () => (await import('./launchd.js')).connectLaunchd],
]);

/** An authenticated socket, paused at its first message. */
export interface AuthenticatedSocket {
  readonly socket: Socket;
  /** The bytes that arrived after the handshake. */
  readonly received: Buffer;
  /** Identifies the server. A bus gets a new GUID when it restarts. */
  readonly guid: string;
  /** Whether we can send and receive descriptors. */
  readonly passesDescriptors: boolean;
}

export interface DialSettings {
  readonly auth: readonly AuthMechanism[];
  readonly unixFds: boolean;
  /** Whether the server's GUID must equal the address's `guid=`, if it has one. */
  readonly checksGuid: boolean;
}

/** Connects to one address and authenticates. If `signal` aborts first, the socket is destroyed. */
export async function dial(text: string, settings: DialSettings, signal: AbortSignal): Promise<AuthenticatedSocket> {
  const address = parseAddress(text);
  const load = TRANSPORTS.get(address.transport);
  if (load === undefined) {
    const supported = [...TRANSPORTS.keys()].join(', ');
    throw new ConnectError(`the transport ${show(address.transport)} is not supported; use one of ${supported}`);
  }
  const socket = await (await load())(address, signal, settings.unixFds);
  const expectedGuid = settings.checksGuid ? address.parameters.get('guid')?.toLowerCase() : undefined;
  return handshake(socket, { ...settings, isTcp: address.transport.endsWith('tcp'), expectedGuid }, signal);
}

/** Like `dial`, over a stream that is already connected. */
export function dialStream(
  stream: Duplex,
  auth: readonly AuthMechanism[],
  signal: AbortSignal,
): Promise<AuthenticatedSocket> {
  const isTcp = stream instanceof NetSocket && stream.remotePort !== undefined;
  return handshake(new StreamSocket(stream, stream), { auth, unixFds: false, isTcp }, signal);
}

interface HandshakeSettings extends Omit<DialSettings, 'checksGuid'> {
  /** TCP carries neither credentials nor descriptors. Any other stream may lead to a unix socket. */
  readonly isTcp: boolean;
  readonly expectedGuid?: string | undefined;
}

async function handshake(
  socket: Socket,
  settings: HandshakeSettings,
  signal: AbortSignal,
): Promise<AuthenticatedSocket> {
  const { auth, unixFds, isTcp, expectedGuid } = settings;
  const destroy = (): Socket => socket.destroy();
  signal.addEventListener('abort', destroy);
  try {
    checkAbortSignal(signal);
    const lines = new AuthLines(socket);
    const guid = await authenticateAsClient(lines, auth, isTcp);
    if (expectedGuid !== undefined && expectedGuid !== guid) {
      const advice = 'if the bus was restarted, get its new address';
      throw new ConnectError(`the server has the guid ${guid}, not the one in the address; ${advice}`);
    }
    // We negotiate descriptors even if we cannot receive them, and the kernel then drops them. Otherwise dbus-broker
    // would disconnect us at the first message with a descriptor, and dbus-daemon would silently drop that message.
    if (!isTcp) lines.write('NEGOTIATE_UNIX_FD');
    const isAgreed = !isTcp && (await lines.read()).command === 'AGREE_UNIX_FD';
    const passesDescriptors = isAgreed && unixFds && socket.descriptors !== undefined;
    lines.write('BEGIN');
    return { socket, received: lines.release(), guid, passesDescriptors };
  } catch (error) {
    destroy();
    throw error;
  } finally {
    signal.removeEventListener('abort', destroy);
  }
}
