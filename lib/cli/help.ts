import type { Command, Flag } from './command.js';

function table(rows: readonly (readonly [string, string])[]): string[] {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`);
}

function flagTable(flags: Readonly<Record<string, Flag>>): string[] {
  return table(Object.entries(flags).map(([name, { value, help }]) => [`--${name} ${value ?? ''}`.trim(), help]));
}

export function mainHelp(commands: ReadonlyMap<string, Command>, flags: Readonly<Record<string, Flag>>): string {
  const rows = Array.from(commands, ([name, { summary }]) => [name, summary] as const);
  const hint = 'Run "dbus-rx COMMAND --help" for its arguments and an example.';
  return [
    'Usage: dbus-rx [OPTIONS] COMMAND [ARGUMENTS]',
    '',
    'Commands:',
    ...table(rows),
    '',
    'Options:',
    ...flagTable(flags),
    '',
    hint,
    '',
  ].join('\n');
}

export function commandHelp(
  name: string,
  { summary, usage, details, examples, flags }: Command,
  common: Readonly<Record<string, Flag>>,
): string {
  return [
    `${summary}.`,
    '',
    'Usage:',
    ...usage.map((form) => `  dbus-rx ${name} ${form}`.trimEnd()),
    ...(details === undefined ? [] : ['', details]),
    '',
    'Options:',
    ...flagTable({ ...flags, ...common }),
    '',
    'Examples:',
    ...examples.map((example) => `  dbus-rx ${example}`),
    '',
  ].join('\n');
}
