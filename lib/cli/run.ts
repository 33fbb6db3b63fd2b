import { createRequire } from 'node:module';
import { parseArgs } from 'node:util';
import { show } from '../base/show.js';
import { type Bus, connect, sessionBus, systemBus } from '../bus.js';
import { SYSTEM_BUS_LIMITS } from '../connection/settings.js';
import { messageOf } from '../errors.js';
import { introspect, list, tree } from './commands/introspect.js';
import { type Command, type Flag, type CommandContext, UsageError } from './command.js';
import { candidatesFor, COMPLETE, completion } from './commands/completion.js';
import { generate } from './generate/read-interfaces.js';
import { commandHelp, mainHelp } from './help.js';
import { monitor, wait } from './commands/monitor.js';
import { Output } from './output/output.js';
import { call, emit, get, set } from './commands/call.js';
import { watch } from './commands/watch.js';

const COMMANDS = new Map<string, Command>(
  Object.entries({ list, tree, introspect, call, get, set, emit, wait, monitor, generate, watch, completion }),
);

const COMMON: Readonly<Record<string, Flag>> = {
  session: { type: 'boolean', help: "use the user's bus (the default)" },
  system: { type: 'boolean', help: "use the machine's bus" },
  address: { type: 'string', value: 'ADDRESS', help: 'use the bus at an address' },
  json: { type: 'boolean', help: 'print one line of JSON for each result' },
  timeout: {
    type: 'string',
    value: 'SECONDS',
    help: 'give up after this long, also as 500ms or 2min: 25 for a call unless given',
  },
  help: { type: 'boolean', short: 'h', help: 'show this help' },
  version: { type: 'boolean', help: 'show the version' },
};

/** busctl's names for our commands and options. */
const BUSCTL = new Map([
  ['get-property', 'get'],
  ['set-property', 'set'],
  ['--user', '--session'],
  ['--xml-interface', '--xml'],
  ['-j', '--json'],
]);

const JSON_MODE = /^--json=(?:short|pretty|off)$/;

/** In milliseconds. */
const UNITS = new Map([
  ['us', 0.001],
  ['ms', 1],
  ['', 1000],
  ['s', 1000],
  ['sec', 1000],
  ['m', 60_000],
  ['min', 60_000],
  ['h', 3_600_000],
]);

/** Options may stand anywhere, and a negative number is an argument. No argument can hold NUL, so that hides its minus. */
function parse(argv: readonly string[]): Pick<CommandContext, 'args' | 'flags'> {
  const options = Object.assign({}, COMMON, ...Array.from(COMMANDS.values(), ({ flags }) => flags)) as Record<
    string,
    Flag
  >;
  const reveal = <T>(value: T): T => (typeof value === 'string' ? (value.replace('\0', '') as T) : value);
  const end = argv.includes('--') ? argv.indexOf('--') : argv.length;
  const json = argv
    .slice(0, end)
    .findLast((arg) => JSON_MODE.test(arg))
    ?.slice('--json='.length);
  const ours = argv.slice(0, end).flatMap((arg) => {
    if (JSON_MODE.test(arg) || arg === '--no-pager') return [];
    return (arg.startsWith('-') ? BUSCTL.get(arg) : undefined) ?? arg;
  });
  try {
    const { positionals, values } = parseArgs({
      args: [...ours, ...argv.slice(end)].map((arg) => arg.replace(/^-(?=\.?\d|Infinity$|inf$)/, '\0-')),
      options,
      allowPositionals: true,
    });
    const flags = Object.fromEntries(
      Object.entries(values).map(([name, value]) => [name, reveal(value) as string | boolean]),
    );
    const [name, ...args] = positionals.map(reveal);
    if (name === 'help') return { args: args.map((arg) => BUSCTL.get(arg) ?? arg), flags: { ...flags, help: true } };
    return {
      args: name === undefined ? [] : [BUSCTL.get(name) ?? name, ...args],
      flags: { ...flags, ...(json && { json }) },
    };
  } catch (error) {
    throw new UsageError(messageOf(error).split('. ', 1).join());
  }
}

function timeoutOf({ timeout }: CommandContext['flags']): number | undefined {
  if (timeout === undefined) return undefined;
  const [, amount = timeout, unit = ''] = /^([\d.]+) ?([a-z]+)$/.exec(String(timeout)) ?? [];
  const milliseconds = timeout === 'infinity' ? Infinity : Number(amount) * (UNITS.get(unit) ?? NaN);
  if (milliseconds > 0) return milliseconds;
  throw new UsageError(`--timeout takes a positive number of seconds, or a time such as 500ms, got ${show(timeout)}`);
}

async function hasKoffi(): Promise<boolean> {
  const { loadKoffi } = await import('../transport/native/koffi.js');
  return loadKoffi('').then(
    () => true,
    () => false,
  );
}

function open(
  { session, system, address }: CommandContext['flags'],
  timeout: number | undefined,
  unixFds = false,
): Promise<Bus> {
  if ([session, system, address].filter((flag) => flag !== undefined).length > 1) {
    throw new UsageError('give only one of --session, --system and --address');
  }
  const options = { timeout, unixFds, maxPendingCalls: SYSTEM_BUS_LIMITS.maxPendingCalls };
  return typeof address === 'string' ? connect(address, options) : system ? systemBus(options) : sessionBus(options);
}

/** Prints what the last word may become. */
async function complete(words: readonly string[]): Promise<void> {
  const start = words.at(-1) ?? '';
  const {
    args: [name, ...args],
    flags,
  } = parse(words.slice(0, -1));
  const command = COMMANDS.get(name ?? '');
  let bus: Promise<Bus> | undefined;
  try {
    const options = Object.keys({ ...COMMON, ...command?.flags }).map((flag) => `--${flag}`);
    const found = start.startsWith('-')
      ? options
      : command
        ? await candidatesFor(command, args, start, () => (bus ??= open(flags, 1500)))
        : [...COMMANDS.keys()];
    // A property may have any name, and a shell would take some of them for code.
    for (const word of found) if (word.startsWith(start) && /^[\w./:-]+$/.test(word)) process.stdout.write(`${word}\n`);
  } finally {
    await (await bus)?.close();
  }
}

export async function run(argv: readonly string[]): Promise<void> {
  if (argv[0] === COMPLETE) return complete(argv.slice(1));
  const {
    args: [name, ...args],
    flags,
  } = parse(argv);
  const output = new Output(
    process.stdout,
    flags.json === true ? 'short' : ((flags.json as 'short' | 'pretty' | 'off' | undefined) ?? 'off'),
  );
  if (flags.version)
    return output.write(
      `${(createRequire(import.meta.url)('../../../package.json') as { version: string }).version}\n`,
    );
  if (name === undefined && (flags.help || argv.length === 0)) return output.write(mainHelp(COMMANDS, COMMON));
  const command = COMMANDS.get(name ?? '');
  if (name === undefined || command === undefined) {
    throw new UsageError(`expected one of ${[...COMMANDS.keys()].join(', ')}, got ${show(name ?? '')}`);
  }
  if (flags.help) return output.write(commandHelp(name, command, COMMON));

  const stray = Object.keys(flags).find((flag) => !(flag in COMMON) && !(flag in (command.flags ?? {})));
  if (stray !== undefined) throw new UsageError(`${name} has no option --${stray}`);
  if (args.length < command.arity[0] || args.length > command.arity[1]) {
    throw new UsageError(`usage: dbus-rx ${name} ${command.usage.join(', or ')}`.trimEnd());
  }
  const timeout = timeoutOf(flags);
  const openWithDescriptors = async (): Promise<Bus> => open(flags, timeout, await hasKoffi());
  let bus: Promise<Bus> | undefined;
  try {
    await command.run({ args, flags, output, options: { timeout }, bus: () => (bus ??= openWithDescriptors()) });
  } finally {
    await bus?.then(
      (opened) => opened.close(),
      () => undefined,
    );
  }
}
