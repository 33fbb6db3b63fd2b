import { createRequire } from 'node:module';
import { parseArgs } from 'node:util';
import { show } from '../base/show.js';
import { type Bus, connect, sessionBus, systemBus } from '../bus.js';
import { SYSTEM_BUS_LIMITS } from '../connection/settings.js';
import { messageOf } from '../errors.js';
import { introspect, list, tree } from './browse.js';
import { type Command, type Flag, type Invocation, UsageError } from './command.js';
import { generate } from './generate.js';
import { commandHelp, mainHelp } from './help.js';
import { monitor, wait } from './listen.js';
import { Output } from './output.js';
import { call, emit, get, set } from './talk.js';

const COMMANDS = new Map<string, Command>(
  Object.entries({ list, tree, introspect, call, get, set, emit, wait, monitor, generate }),
);

const COMMON: Readonly<Record<string, Flag>> = {
  session: { type: 'boolean', help: "use the user's bus (the default)" },
  system: { type: 'boolean', help: "use the machine's bus" },
  address: { type: 'string', value: 'ADDRESS', help: 'use the bus at an address' },
  json: { type: 'boolean', help: 'print one line of JSON for each result' },
  timeout: { type: 'string', value: 'SECONDS', help: 'give up after this long: 25 for a call unless given' },
  help: { type: 'boolean', short: 'h', help: 'show this help' },
  version: { type: 'boolean', help: 'show the version' },
};

/** Options may stand anywhere, and a negative number is an argument. No argument can hold NUL, so that hides its minus. */
function parse(argv: readonly string[]): Pick<Invocation, 'args' | 'flags'> {
  const options = Object.assign({}, COMMON, ...Array.from(COMMANDS.values(), ({ flags }) => flags)) as Record<
    string,
    Flag
  >;
  const reveal = <T>(value: T): T => (typeof value === 'string' ? (value.replace('\0', '') as T) : value);
  try {
    const { positionals, values } = parseArgs({
      args: argv.map((arg) => arg.replace(/^-(?=\.?\d|Infinity$)/, '\0-')),
      options,
      allowPositionals: true,
    });
    const flags = Object.fromEntries(
      Object.entries(values).map(([name, value]) => [name, reveal(value) as string | boolean]),
    );
    return { args: positionals.map(reveal), flags };
  } catch (error) {
    throw new UsageError(messageOf(error).split('. ', 1).join());
  }
}

function timeoutOf({ timeout }: Invocation['flags']): number | undefined {
  if (timeout === undefined) return undefined;
  const seconds = Number(timeout);
  if (!(seconds > 0)) throw new UsageError(`--timeout takes a positive number of seconds, got ${show(timeout)}`);
  return seconds * 1000;
}

function open({ session, system, address }: Invocation['flags'], timeout: number | undefined): Promise<Bus> {
  if ([session, system, address].filter((flag) => flag !== undefined).length > 1) {
    throw new UsageError('give only one of --session, --system and --address');
  }
  const options = { timeout, maxPendingCalls: SYSTEM_BUS_LIMITS.maxPendingCalls };
  return typeof address === 'string' ? connect(address, options) : system ? systemBus(options) : sessionBus(options);
}

export async function run(argv: readonly string[]): Promise<void> {
  const {
    args: [name, ...args],
    flags,
  } = parse(argv);
  const output = new Output(process.stdout, flags.json === true);
  if (flags.version)
    return output.write(`${(createRequire(import.meta.url)('../../package.json') as { version: string }).version}\n`);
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
  let bus: Promise<Bus> | undefined;
  try {
    await command.run({ args, flags, output, options: { timeout }, bus: () => (bus ??= open(flags, timeout)) });
  } finally {
    await bus?.then(
      (opened) => opened.close(),
      () => undefined,
    );
  }
}
