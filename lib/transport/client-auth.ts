import { userInfo } from 'node:os';
import { show } from '../base/show.js';
import { ConnectError, messageOf } from '../errors.js';
import { type AuthLine, type AuthLines, fromHex } from './auth-lines.js';
import type { AuthMechanism } from './mechanisms.js';

/** How one `AUTH` command ended. `offered` is the list of mechanisms in the server's `REJECTED`. */
type Outcome = { readonly guid: string } | { readonly failure: string; readonly offered: string };

/** The identities to try with a mechanism, each in its own `AUTH` command. */
function identitiesFor(mechanism: AuthMechanism, isTcp: boolean): string[] {
  if (mechanism === 'ANONYMOUS') return ['dbus-rx'];
  const user = process.geteuid?.().toString() ?? userInfo().username;
  // In a user namespace, the bus sees another uid than we do. An empty identity asks it to use the uid that it sees.
  // Over TCP we skip the empty identity: dbus-daemon accepts it as an unknown user and hangs up later, when we can no
  // longer try another mechanism.
  return mechanism === 'EXTERNAL' && !isTcp ? [user, ''] : [user];
}

async function answerChallenge(mechanism: AuthMechanism, hex: string): Promise<string> {
  const challenge = fromHex(hex);
  if (challenge === undefined) throw new ConnectError('the data is not hexadecimal');
  return mechanism === 'DBUS_COOKIE_SHA1' ? (await import('./keyring.js')).answerCookieChallenge(challenge) : '';
}

function unexpected({ command, argument }: AuthLine): ConnectError {
  const line = show(`${command} ${argument}`.trim());
  return new ConnectError(`the server answered ${line} during authentication; check that it speaks D-Bus`);
}

/** Reads the server's next line, after refusing any well-formed command that we do not know, such as an extension. */
async function readReply(lines: AuthLines): Promise<AuthLine> {
  for (;;) {
    const line = await lines.read();
    const isKnown = ['OK', 'REJECTED', 'DATA', 'ERROR'].includes(line.command);
    if (isKnown || !/^[A-Z][A-Z\d_]*$/.test(line.command)) return line;
    lines.write('ERROR');
  }
}

async function cancel(lines: AuthLines, failure: string): Promise<Outcome> {
  lines.write('CANCEL');
  const line = await readReply(lines);
  if (line.command !== 'REJECTED') throw unexpected(line);
  return { failure, offered: line.argument };
}

/** After an `AUTH` command, answers the server's challenges until it accepts or rejects us. */
async function awaitOutcome(lines: AuthLines, mechanism: AuthMechanism): Promise<Outcome> {
  for (;;) {
    const { command, argument } = await readReply(lines);
    if (command === 'OK' && /^[\da-f]{32}$/i.test(argument)) return { guid: argument.toLowerCase() };
    if (command === 'REJECTED') return { failure: 'rejected', offered: argument };
    if (command === 'ERROR') return cancel(lines, `the server reported the error ${show(argument)}`);
    if (command !== 'DATA') throw unexpected({ command, argument });
    try {
      lines.write('DATA', await answerChallenge(mechanism, argument));
    } catch (error) {
      return cancel(lines, messageOf(error));
    }
  }
}

/** The client's half of the handshake. Tries each mechanism that the server offers, and returns the server's GUID. */
export async function authenticateAsClient(
  lines: AuthLines,
  auth: readonly AuthMechanism[],
  isTcp: boolean,
): Promise<string> {
  const failures = new Map<string, string>();
  let offered: readonly string[] = [];
  for (const mechanism of auth) {
    for (const identity of identitiesFor(mechanism, isTcp)) {
      if (offered.length > 0 && !offered.includes(mechanism)) break;
      // A connection starts with one NUL byte, to which some systems attach the credentials.
      lines.write(`${failures.size === 0 ? '\0' : ''}AUTH ${mechanism}`, identity);
      const outcome = await awaitOutcome(lines, mechanism);
      if ('guid' in outcome) return outcome.guid;
      failures.set(mechanism, outcome.failure);
      offered = outcome.offered.split(' ').filter(Boolean);
    }
  }
  const tried = Array.from(failures, ([mechanism, failure]) => `${mechanism}: ${failure}`).join('; ');
  const advice = 'Check the "auth" option, and run as a user whom the bus admits';
  throw new ConnectError(`authentication failed (${tried}); the server offers ${show(offered.join(' '))}. ${advice}`);
}
