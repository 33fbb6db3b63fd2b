import type { ParseArgsConfig } from 'node:util';
import type { Bus } from '../bus.js';
import type { CallOptions } from '../calls/call.js';
import type { Output } from './output/output.js';

/** A mistake in the command line. */
export class UsageError extends Error {}

/** What a subcommand is run with. */
export interface CommandContext {
  readonly args: readonly string[];
  readonly flags: Readonly<Record<string, string | boolean | undefined>>;
  readonly output: Output;
  /** From `--timeout`, in milliseconds. */
  readonly options: Pick<CallOptions, 'timeout'>;
  /** Connects on first use. */
  readonly bus: () => Promise<Bus>;
}

export interface Command {
  readonly summary: string;
  /** Each form of its arguments. */
  readonly usage: readonly string[];
  readonly details?: string;
  readonly examples: readonly string[];
  /** The least and the most arguments that it takes. */
  readonly arity: readonly [number, number];
  readonly flags?: Readonly<Record<string, Flag>>;
  run(context: CommandContext): Promise<void>;
}

export type Flag = NonNullable<ParseArgsConfig['options']>[string] & {
  /** The name of its value in the help. */
  readonly value?: string;
  readonly help: string;
};
