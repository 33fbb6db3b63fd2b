import { createRequire } from 'node:module';
import type { Writable } from 'node:stream';
import { show } from '../base/show.js';
import { DBusError, MarshalError, messageOf } from '../errors.js';
import { type CommandLine, parseCommandLine, parseTimeout } from './command-line.js';
import { UsageError } from './command.js';
import { COMPLETE } from './commands/completion.js';
import { COMMANDS, COMMON_FLAGS } from './commands/index.js';
import { complete } from './complete.js';
import { commandHelp, mainHelp } from './help.js';
import { withLazyBus } from './lazy-bus.js';
import { errorLine, Output } from './output/output.js';

async function runSubcommand({ name, args, flags }: CommandLine, output: Output): Promise<void> {
  if (flags.version) {
    // The path is relative to the built dist/cjs/cli/main.js, and not to this file.
    const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };
    return output.write(`${version}\n`);
  }
  if (name === undefined && flags.help) return output.write(mainHelp());
  const command = COMMANDS.get(name ?? '');
  if (name === undefined || command === undefined) {
    throw new UsageError(`expected one of ${[...COMMANDS.keys()].join(', ')}, got ${show(name ?? '')}`);
  }
  if (flags.help) return output.write(commandHelp(name, command));

  const unknown = Object.keys(flags).find((flag) => !(flag in { ...COMMON_FLAGS, ...command.flags }));
  if (unknown !== undefined) throw new UsageError(`${name} has no option --${unknown}`);
  if (args.length < command.arity[0] || args.length > command.arity[1]) {
    throw new UsageError(`usage: dbus-rx ${name} ${command.usage.join(', or ')}`.trimEnd());
  }
  const timeout = typeof flags.timeout === 'string' ? parseTimeout(flags.timeout) : undefined;
  return withLazyBus(flags, { timeout, wantsFds: true }, (bus) => command.run({ flags, output, timeout, bus }, args));
}

/** Runs the command with the words after `dbus-rx`, and resolves to its exit status. */
export async function run(argv: readonly string[], stdout: Writable, stderr: Writable): Promise<number> {
  try {
    if (argv[0] === COMPLETE) {
      for (const word of await complete(argv.slice(1))) stdout.write(`${word}\n`);
      return 0;
    }
    const commandLine = parseCommandLine(argv.length === 0 ? ['--help'] : argv);
    const output = new Output(stdout, stderr, commandLine.json);
    await runSubcommand(commandLine, output);
    return output.hasFailed ? 1 : 0;
  } catch (error) {
    stderr.write(errorLine(error instanceof DBusError ? `${error.errorName}: ${error.message}` : messageOf(error)));
    return error instanceof UsageError || error instanceof MarshalError ? 2 : 1;
  }
}
