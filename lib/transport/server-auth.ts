import { userInfo } from 'node:os';
import { ConnectError } from '../errors.js';
import { type AuthLines, fromHex, toHex } from './auth-lines.js';
import { type Credentials, UNKNOWN_CREDENTIALS } from './credentials.js';
import { challengeForCookie } from './keyring.js';
import type { AuthMechanism } from './mechanisms.js';

/** How many lines a client may send before it has authenticated and begun. */
const MAX_LINES = 32;

/** What a server knows before a handshake starts. */
export interface ServerAuthSettings {
  readonly guid: string;
  readonly mechanisms: readonly AuthMechanism[];
  /** Who the kernel, or the socket's permissions, show the client to be. Without it EXTERNAL is not offered. */
  readonly peerCredentials: Credentials | undefined;
  readonly canPassDescriptors: boolean;
}

/** What a handshake has settled. */
export interface AuthenticatedClient {
  readonly credentials: Credentials;
  readonly passesDescriptors: boolean;
}

/** Sends a challenge and gives the client's data, or `undefined` if the client gave up. */
type SendChallenge = (challenge: string) => Promise<string | undefined>;

function isOurUser(identity: string): boolean {
  if (identity === String(process.geteuid?.())) return true;
  try {
    return identity === userInfo().username;
  } catch {
    // A uid need not have a name.
    return false;
  }
}

/** Only the user who runs the server can prove anything. */
async function verifyIdentity(
  mechanism: AuthMechanism,
  initial: string | undefined,
  door: ServerAuthSettings,
  ask: SendChallenge,
): Promise<Credentials | undefined> {
  if (mechanism === 'ANONYMOUS') return UNKNOWN_CREDENTIALS;
  const identity = initial ?? (await ask(''));
  if (identity === undefined) return undefined;
  if (mechanism === 'EXTERNAL') {
    const { peerCredentials: established } = door;
    return established?.uid === process.geteuid?.() && (identity === '' || identity === String(established?.uid))
      ? established
      : undefined;
  }
  return isOurUser(identity) && (await challengeForCookie(ask))
    ? { ...UNKNOWN_CREDENTIALS, uid: process.geteuid?.() }
    : undefined;
}

function decode(hex: string): string | undefined {
  try {
    return fromHex(hex);
  } catch {
    return undefined;
  }
}

/** The server's half of the handshake. It resolves with who the client proved to be, when that client has sent BEGIN. */
export async function authenticateClient(lines: AuthLines, door: ServerAuthSettings): Promise<AuthenticatedClient> {
  const offered = door.mechanisms.filter((mechanism) => mechanism !== 'EXTERNAL' || door.peerCredentials !== undefined);
  const ask: SendChallenge = async (challenge) => {
    lines.write(`DATA ${toHex(challenge)}`.trimEnd());
    for (;;) {
      const { command, argument } = await lines.read();
      if (command === 'DATA') return decode(argument);
      if (command === 'CANCEL' || command === 'ERROR' || command === 'BEGIN') return undefined;
      lines.write('ERROR');
    }
  };

  let proven: Credentials | undefined;
  let passesDescriptors = false;
  for (let count = 0; count < MAX_LINES; count++) {
    const line = await lines.read();
    if (count === 0 && !line.command.startsWith('\0'))
      throw new ConnectError('the client did not start with a NUL byte');
    const command = count === 0 ? line.command.slice(1) : line.command;

    if (command === 'BEGIN') {
      if (proven === undefined) throw new ConnectError('the client began without authenticating');
      return { credentials: proven, passesDescriptors };
    } else if (command === 'NEGOTIATE_UNIX_FD' && proven !== undefined && door.canPassDescriptors) {
      passesDescriptors = true;
      lines.write('AGREE_UNIX_FD');
    } else if (command === 'AUTH' && proven === undefined) {
      const [name, hex] = line.argument.split(' ');
      const mechanism = offered.find((each) => each === name);
      const initial = hex === undefined ? undefined : decode(hex);
      if (mechanism !== undefined && (hex === undefined || initial !== undefined))
        proven = await verifyIdentity(mechanism, initial, door, ask);
      lines.write(proven === undefined ? `REJECTED ${offered.join(' ')}` : `OK ${door.guid}`);
    } else if (command === 'CANCEL' || command === 'ERROR') {
      proven = undefined;
      lines.write(`REJECTED ${offered.join(' ')}`);
    } else {
      lines.write('ERROR');
    }
  }
  throw new ConnectError(`the client sent ${MAX_LINES} lines without beginning`);
}
