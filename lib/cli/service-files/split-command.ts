import { show } from '../../base/show.js';
import { UsageError } from '../command.js';

/** One part of a word: text in single quotes, text in double quotes, an escaped character or plain characters. */
const PART = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|[^ \t\n'"\\]+/gs;
const WORD = new RegExp(`(?:${PART.source})+`, 'gs');

const unquote = (word: string): string =>
  word.replace(
    PART,
    (plain, single?: string, double?: string, escaped?: string) =>
      single ?? double?.replace(/\\(["\\$`])|\\\n/g, '$1') ?? escaped?.replace('\n', '') ?? plain,
  );

/** Splits a command into words with a shell's rules for quotes and backslashes. Nothing is expanded. */
export function splitCommand(command: string): string[] {
  if (command.replace(WORD, '').trim() !== '')
    throw new UsageError(`--exec has a quote that is not closed, or ends in a backslash: ${show(command)}`);
  // A backslash before a newline continues the line, and is no word by itself.
  return (command.match(WORD) ?? []).filter((word) => !/^(\\\n)+$/.test(word)).map(unquote);
}

/** Returns words that start with an absolute path, since neither the system bus nor systemd searches as a shell does. */
export function withAbsoluteProgram(words: readonly string[]): string[] {
  const [program = ''] = words;
  // systemd refuses a program whose own path has quotes, backslashes or control characters, and may expand a `$` in it.
  if (/^\/[^'"\\$\p{Cc}]*$/u.test(program)) return [...words];
  if (!/^(?:\/[^=]+|\w[^=/]*)$/.test(program))
    throw new UsageError(`--exec must start with a program's absolute path or its name, got ${show(program)}`);
  return ['/usr/bin/env', ...words];
}
