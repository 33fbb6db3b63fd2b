import { Socket as NetSocket } from 'node:net';
import type { Duplex } from 'node:stream';
import { checkSignal } from '../base/abort.js';
import { show } from '../base/show.js';
import { ConnectError } from '../errors.js';
import { parseAddress } from './address.js';
import { AuthLines } from './auth-lines.js';
import { authenticate, negotiateDescriptors } from './client-auth.js';
import { attemptsOf, type AuthMechanism } from './mechanisms.js';
import type { Socket, Transport } from './socket.js';
import { StreamSocket } from './stream-socket.js';
import { connectUnix } from './unix.js';

/** The rarer transports load on first use, which keeps them and `node:child_process` out of every start. */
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
  /** The bytes that arrived behind the handshake. */
  readonly received: Buffer;
  /** Identifies the server. A bus that was restarted has another. */
  readonly guid: string;
  /** Whether we can send and take descriptors. */
  readonly passesDescriptors: boolean;
}

export interface DialSettings {
  readonly auth: readonly AuthMechanism[];
  readonly unixFds: boolean;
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
  const wanted = settings.checksGuid ? address.parameters.get('guid')?.toLowerCase() : undefined;
  return handshake(socket, { ...settings, isLocal: !address.transport.endsWith('tcp'), wanted }, signal);
}

/** As `dial`, over a stream that is connected already. */
export function dialStream(
  stream: Duplex,
  auth: readonly AuthMechanism[],
  signal: AbortSignal,
): Promise<AuthenticatedSocket> {
  const isLocal = !(stream instanceof NetSocket && stream.remotePort !== undefined);
  return handshake(new StreamSocket(stream, stream), { auth, unixFds: false, isLocal, wanted: undefined }, signal);
}

interface Handshake extends Omit<DialSettings, 'checksGuid'> {
  /** Whether the socket may carry credentials. */
  readonly isLocal: boolean;
  /** The guid that the server must have. */
  readonly wanted: string | undefined;
}

async function handshake(
  socket: Socket,
  { auth, unixFds, isLocal, wanted }: Handshake,
  signal: AbortSignal,
): Promise<AuthenticatedSocket> {
  const destroy = (): void => void socket.destroy();
  signal.addEventListener('abort', destroy);
  try {
    checkSignal(signal);
    const lines = new AuthLines(socket);
    const guid = await authenticate(
      lines,
      auth.flatMap((mechanism) => attemptsOf(mechanism, isLocal)),
    );
    if (wanted !== undefined && wanted !== guid) {
      throw new ConnectError(
        `the server has the guid ${guid}, not the one in the address; if the bus was restarted, get its new address`,
      );
    }
    // We agree to descriptors also if we cannot take them, and the kernel then drops them. Otherwise dbus-broker would
    // hang up on us at the first, and dbus-daemon would drop its message without a word.
    const isAgreed = isLocal && (await negotiateDescriptors(lines));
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
