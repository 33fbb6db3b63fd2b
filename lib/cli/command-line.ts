import { parseArgs } from 'node:util';
import { show } from '../base/show.js';
import { messageOf } from '../errors.js';
import { type Flag, type FlagValues, UsageError } from './command.js';
import { COMMANDS, COMMON_FLAGS } from './commands/index.js';
import type { JsonMode } from './output/output.js';

/** Maps busctl's names for subcommands and options to ours. */
const BUSCTL_ALIASES = new Map([
  ['get-property', 'get'],
  ['set-property', 'set'],
  ['--user', '--session'],
  ['--xml-interface', '--xml'],
  ['-j', '--json'],
]);

const JSON_WITH_MODE = /^--json=(?:short|pretty|off)$/;
const NEGATIVE_NUMBER = /^-(?:\.?\d|Infinity$|inf$)/;

const MILLISECONDS = new Map(Object.entries({ us: 0.001, ms: 1, s: 1e3, sec: 1e3, m: 60e3, min: 60e3, h: 3600e3 }));

export interface CommandLine {
  /** The name of the subcommand, which may be unknown. */
  readonly name: string | undefined;
  readonly args: readonly string[];
  readonly flags: FlagValues;
  readonly json: JsonMode;
}

const unalias = (word: string): string => BUSCTL_ALIASES.get(word) ?? word;

/** Separates the options, which may stand anywhere, from the other words. A negative number is not an option. */
function separateFlags(words: readonly string[]): { positionals: string[]; flags: FlagValues } {
  const options: Record<string, Flag> = { ...COMMON_FLAGS };
  for (const command of COMMANDS.values()) Object.assign(options, command.flags);
  // parseArgs would read -5 as an option, so it gets a placeholder, and the real words are looked up by index.
  const args = words.map((word) => (NEGATIVE_NUMBER.test(word) ? '0' : word));
  const positionals: string[] = [];
  const flags: Record<string, FlagValues[string]> = {};
  try {
    for (const token of parseArgs({ args, options, allowPositionals: true, tokens: true }).tokens) {
      if (token.kind === 'positional') positionals.push(words[token.index] ?? '');
      if (token.kind !== 'option') continue;
      const value = token.inlineValue === false ? words[token.index + 1] : (token.value ?? true);
      const earlier = (flags[token.name] ?? []) as readonly string[];
      flags[token.name] = options[token.name]?.multiple ? [...earlier, String(value)] : value;
    }
  } catch (error) {
    const [firstSentence] = messageOf(error).split('. ');
    throw new UsageError(firstSentence);
  }
  return { positionals, flags };
}

/** Parses the words after `dbus-rx`, in our spelling or in busctl's. */
export function parseCommandLine(argv: readonly string[]): CommandLine {
  const end = argv.includes('--') ? argv.indexOf('--') : argv.length;
  const beforeDashes = argv.slice(0, end);
  // parseArgs has no options with an optional value, so `--json=MODE` is taken out first.
  const mode = beforeDashes.findLast((word) => JSON_WITH_MODE.test(word))?.slice('--json='.length);
  const ownSpelling = beforeDashes
    .filter((word) => !JSON_WITH_MODE.test(word) && word !== '--no-pager')
    .map((word) => (word.startsWith('-') ? unalias(word) : word));
  const { positionals, flags } = separateFlags([...ownSpelling, ...argv.slice(end)]);

  const json = (mode ?? (flags.json ? 'short' : 'off')) as JsonMode;
  const isHelp = positionals[0] === 'help';
  const [name, ...args] = isHelp ? positionals.slice(1) : positionals;
  return { name: name && unalias(name), args, flags: isHelp ? { ...flags, help: true } : flags, json };
}

/** Converts the value of `--timeout`, such as `5`, `500ms` or `infinity`, to milliseconds. */
export function parseTimeout(text: string): number {
  const [, amount = text, unit = 's'] = /^([\d.]+) ?([a-z]+)$/.exec(text) ?? [];
  const milliseconds = text === 'infinity' ? Infinity : Number(amount) * (MILLISECONDS.get(unit) ?? NaN);
  if (milliseconds > 0) return milliseconds;
  throw new UsageError(`--timeout takes a positive number of seconds, or a time such as 500ms, got ${show(text)}`);
}
