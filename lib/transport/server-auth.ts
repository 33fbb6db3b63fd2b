import { userInfo } from 'node:os';
import { ConnectError } from '../errors.js';
import { type AuthLines, fromHex } from './auth-lines.js';
import { type Credentials, UNKNOWN_CREDENTIALS } from './credentials.js';
import { challengeForCookie } from './keyring.js';
import type { AuthMechanism } from './mechanisms.js';

/** How many commands a client may send, up to and including `BEGIN`. Answers to a challenge do not count. */
const MAX_LINES = 32;

export interface ServerAuthSettings {
  readonly guid: string;
  readonly mechanisms: readonly AuthMechanism[];
  /** The client's identity according to the kernel or the socket's permissions. Without it, EXTERNAL is not offered. */
  readonly peerCredentials: Credentials | undefined;
  readonly canPassDescriptors: boolean;
}

export interface AuthenticatedClient {
  readonly credentials: Credentials;
  readonly passesDescriptors: boolean;
}

/** Returns the client's response, or `undefined` if the client gave up. */
async function sendChallenge(lines: AuthLines, challenge: string): Promise<string | undefined> {
  lines.write('DATA', challenge);
  for (;;) {
    const { command, argument } = await lines.read();
    if (command === 'DATA') return fromHex(argument);
    if (command === 'CANCEL' || command === 'ERROR' || command === 'BEGIN') return undefined;
    lines.write('ERROR');
  }
}

function isOurUser(identity: string): boolean {
  try {
    return identity === String(process.geteuid?.()) || identity === userInfo().username;
  } catch {
    // Our uid has no user name.
    return false;
  }
}

/** Runs one mechanism, and returns `undefined` if it fails. Only the server's own user can prove an identity. */
async function verifyIdentity(
  lines: AuthLines,
  mechanism: AuthMechanism,
  initialHex: string | undefined,
  peer: Credentials | undefined,
): Promise<Credentials | undefined> {
  if (mechanism === 'ANONYMOUS') return fromHex(initialHex ?? '') === undefined ? undefined : UNKNOWN_CREDENTIALS;
  const identity = initialHex === undefined ? await sendChallenge(lines, '') : fromHex(initialHex);
  if (identity === undefined) return undefined;
  const uid = process.geteuid?.();
  if (mechanism === 'EXTERNAL') return peer?.uid === uid && ['', String(uid)].includes(identity) ? peer : undefined;
  const knowsCookie = isOurUser(identity) && (await challengeForCookie((data) => sendChallenge(lines, data)));
  return knowsCookie ? { ...UNKNOWN_CREDENTIALS, uid } : undefined;
}

/** The server's half of the handshake. Resolves when the client has authenticated and sent `BEGIN`. */
export async function authenticateAsServer(
  lines: AuthLines,
  settings: ServerAuthSettings,
): Promise<AuthenticatedClient> {
  const { guid, mechanisms, peerCredentials, canPassDescriptors } = settings;
  const offered = mechanisms.filter((mechanism) => mechanism !== 'EXTERNAL' || peerCredentials !== undefined);
  const rejection = `REJECTED ${offered.join(' ')}`;
  let credentials: Credentials | undefined;
  let passesDescriptors = false;
  for (let count = 0; count < MAX_LINES; count++) {
    const line = await lines.read();
    if (count === 0 && line.command[0] !== '\0') throw new ConnectError('the client did not start with a NUL byte');
    const command = count === 0 ? line.command.slice(1) : line.command;

    if (command === 'BEGIN') {
      if (credentials === undefined) throw new ConnectError('the client began without authenticating');
      return { credentials, passesDescriptors };
    } else if (command === 'NEGOTIATE_UNIX_FD' && credentials !== undefined && canPassDescriptors) {
      passesDescriptors = true;
      lines.write('AGREE_UNIX_FD');
    } else if (command === 'AUTH' && credentials === undefined) {
      const [name, initialHex] = line.argument.split(' ');
      const mechanism = offered.find((each) => each === name);
      if (mechanism !== undefined) credentials = await verifyIdentity(lines, mechanism, initialHex, peerCredentials);
      lines.write(credentials === undefined ? rejection : `OK ${guid}`);
    } else if (command === 'CANCEL' || command === 'ERROR') {
      credentials = undefined;
      lines.write(rejection);
    } else {
      lines.write('ERROR');
    }
  }
  throw new ConnectError(`the client sent ${MAX_LINES} lines without beginning`);
}
