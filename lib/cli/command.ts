import type { Bus } from '../bus.js';
import type { Output } from './output/output.js';

/** A mistake in the command line. The exit status is 2. */
export class UsageError extends Error {}

/** A subcommand, such as `dbus-rx call`. Its help and its Tab completion are derived from this description. */
export interface Command {
  readonly summary: string;
  /** Each way to give the arguments. Tab completion recognises words such as `DEST`, `PATH` and `METHOD` in these. */
  readonly usage: readonly string[];
  readonly details?: string;
  readonly examples: readonly string[];
  /** The minimum and maximum number of arguments, which are checked before `run`. */
  readonly arity: readonly [number, number];
  /** The options that this subcommand has besides the common ones. */
  readonly flags?: Readonly<Record<string, Flag>>;
  run(context: CommandContext, args: readonly string[]): Promise<void>;
}

export interface Flag {
  readonly type: 'boolean' | 'string';
  readonly short?: string;
  /** Whether the option may be repeated. Its value is then an array. */
  readonly multiple?: boolean;
  /** What the help calls the value, such as `FILE`. */
  readonly value?: string;
  readonly help: string;
}

export type FlagValues = Readonly<Record<string, string | readonly string[] | true | undefined>>;

export interface CommandContext {
  readonly flags: FlagValues;
  readonly output: Output;
  /** The value of `--timeout`, in milliseconds. */
  readonly timeout: number | undefined;
  /** Connects on first use. */
  readonly bus: () => Promise<Bus>;
}
