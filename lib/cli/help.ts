import type { Command, Flag } from './command.js';
import { COMMANDS, COMMON_FLAGS } from './commands/index.js';

function table(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

function flagTable(flags: Readonly<Record<string, Flag>>): string {
  return table(Object.entries(flags).map(([name, { value, help }]) => [`--${name} ${value ?? ''}`.trim(), help]));
}

export function mainHelp(): string {
  return `Usage: dbus-rx [OPTIONS] COMMAND [ARGUMENTS]

Commands:
${table(Array.from(COMMANDS, ([name, { summary }]) => [name, summary]))}

Options:
${flagTable(COMMON_FLAGS)}

Run "dbus-rx COMMAND --help" for its arguments and an example.
`;
}

export function commandHelp(name: string, { summary, usage, details, examples, flags }: Command): string {
  const sections = [
    `${summary}.`,
    `Usage:\n${usage.map((line) => `  dbus-rx ${name} ${line}`.trimEnd()).join('\n')}`,
    details,
    `Options:\n${flagTable({ ...flags, ...COMMON_FLAGS })}`,
    `Examples:\n${examples.map((example) => `  dbus-rx ${example}`).join('\n')}`,
  ];
  return `${sections.filter(Boolean).join('\n\n')}\n`;
}
