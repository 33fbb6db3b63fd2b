import { ConnectError } from '../errors.js';
import { show } from '../wire/show.js';
import { parseAddress } from './address.js';
import { AuthLines } from './auth-lines.js';
import { authenticate } from './authenticate.js';
import { attemptsOf, type AuthMechanism } from './mechanisms.js';
import type { Socket, Transport } from './socket.js';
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
export interface Line {
  readonly socket: Socket;
  /** The bytes that arrived behind the handshake. */
  readonly received: Buffer;
  /** Identifies the server. A bus that was restarted has another. */
  readonly guid: string;
}

/** Connects to one address and authenticates. Whenever `signal` aborts, also after this returns, the socket is destroyed. */
export async function dial(text: string, mechanisms: readonly AuthMechanism[], signal: AbortSignal): Promise<Line> {
  const address = parseAddress(text);
  const load = TRANSPORTS.get(address.transport);
  if (load === undefined) {
    const supported = [...TRANSPORTS.keys()].join(', ');
    throw new ConnectError(`the transport ${show(address.transport)} is not supported; use one of ${supported}`);
  }
  const socket = await (await load())(address, signal);
  try {
    signal.throwIfAborted();
    signal.addEventListener('abort', () => socket.destroy());
    const lines = new AuthLines(socket);
    const isLocal = !address.transport.endsWith('tcp');
    const guid = await authenticate(
      lines,
      mechanisms.flatMap((mechanism) => attemptsOf(mechanism, isLocal)),
    );
    const wanted = address.parameters.get('guid')?.toLowerCase();
    if (wanted !== undefined && wanted !== guid) {
      throw new ConnectError(
        `the server has the guid ${guid}, not the one in the address; if the bus was restarted, get its new address`,
      );
    }
    lines.write('BEGIN');
    return { socket, received: lines.release(), guid };
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
