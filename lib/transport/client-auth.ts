import { show } from '../base/show.js';
import { ConnectError, messageOf } from '../errors.js';
import { type AuthLine, type AuthLines, fromHex, toHex } from './auth-lines.js';
import type { Attempt } from './mechanisms.js';

type Outcome = { readonly guid: string } | { readonly failure: string; readonly offered: readonly string[] };

function unexpected({ command, argument }: AuthLine): ConnectError {
  const line = show(`${command} ${argument}`.trim());
  return new ConnectError(`the server answered ${line} during authentication; check that it speaks D-Bus`);
}

/** A command that we do not know is refused, and the handshake goes on. Anything else is not D-Bus at all. */
function isExtension({ command }: AuthLine): boolean {
  return /^[A-Z][A-Z\d_]*$/.test(command) && !['OK', 'REJECTED', 'DATA', 'ERROR'].includes(command);
}

async function tryAttempt(lines: AuthLines, attempt: Attempt, prefix: string): Promise<Outcome> {
  lines.write(`${prefix}AUTH ${attempt.mechanism} ${toHex(attempt.initial ?? '')}`.trimEnd());
  let cancelled: string | undefined;
  for (;;) {
    const line = await lines.read();
    const { command, argument } = line;
    if (isExtension(line)) {
      lines.write('ERROR');
      continue;
    }
    if (command === 'REJECTED')
      return { failure: cancelled ?? 'rejected', offered: argument.split(' ').filter(Boolean) };
    if (cancelled !== undefined) throw unexpected(line);
    if (command === 'OK' && /^[\da-f]{32}$/i.test(argument)) return { guid: argument.toLowerCase() };

    if (command === 'DATA') {
      try {
        lines.write(`DATA ${toHex(await attempt.answer(fromHex(argument)))}`.trimEnd());
      } catch (error) {
        cancelled = messageOf(error);
      }
    } else if (command === 'ERROR') {
      cancelled = `the server reported the error ${show(argument)}`;
    } else {
      throw unexpected(line);
    }
    if (cancelled !== undefined) lines.write('CANCEL');
  }
}

/** Makes each attempt whose mechanism the server offers until one is accepted, and returns the server's GUID. */
export async function authenticate(lines: AuthLines, attempts: readonly Attempt[]): Promise<string> {
  const failures = new Map<string, string>();
  let offered: readonly string[] = [];
  for (const attempt of attempts) {
    if (offered.length > 0 && !offered.includes(attempt.mechanism)) continue;
    // A connection starts with one NUL byte, which some systems attach the credentials to.
    const outcome = await tryAttempt(lines, attempt, failures.size === 0 ? '\0' : '');
    if ('guid' in outcome) return outcome.guid;
    failures.set(attempt.mechanism, outcome.failure);
    offered = outcome.offered;
  }
  const tried = Array.from(failures, ([mechanism, failure]) => `${mechanism}: ${failure}`).join('; ');
  throw new ConnectError(
    `authentication failed (${tried}); the server offers ${show(offered.join(' '))}. ` +
      'Check the "auth" option, and run as a user whom the bus admits',
  );
}

/** Whether the server agrees to pass descriptors. */
export async function negotiateDescriptors(lines: AuthLines): Promise<boolean> {
  lines.write('NEGOTIATE_UNIX_FD');
  return (await lines.read()).command === 'AGREE_UNIX_FD';
}
