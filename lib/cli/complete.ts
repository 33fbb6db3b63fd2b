import type { Bus } from '../bus.js';
import { parseCommandLine } from './command-line.js';
import { SHELL_SCRIPTS } from './commands/completion.js';
import { COMMANDS, COMMON_FLAGS } from './commands/index.js';
import { withLazyBus } from './lazy-bus.js';
import { hasDBusPrefix, pathOfChild } from './target-object.js';

/** Pressing Tab starts no service, and does not wait for a slow one. */
const OPTIONS = { timeout: 1500, autoStart: false };

const MAX_DEPTH = 16;

/** Lists the paths one level below `path`. While there is only one, it descends, until it reaches an object. */
async function pathsBelow(bus: Bus, destination: string, path: string, prefix: string, depth = 0): Promise<string[]> {
  const { interfaces, children } = await bus.introspect({ destination, path }, OPTIONS);
  const isObject = interfaces.some(({ name }) => !hasDBusPrefix(name));
  const own = path.startsWith(prefix) && (isObject || children.length === 0 || path === '/') ? [path] : [];
  const paths = children.map((child) => pathOfChild(path, child)).filter((each) => each.startsWith(prefix));
  const only = paths.length === 1 ? paths[0] : undefined;
  if (only === undefined || depth === MAX_DEPTH || (isObject && own.length > 0)) return [...own, ...paths];
  return [...own, ...(await pathsBelow(bus, destination, only, prefix, depth + 1))];
}

/** The word of a subcommand's usage, such as `DEST`, that stands for the argument at `index`. */
export function placeholderAt(usage: readonly string[], index: number): string | undefined {
  const words = (usage.find((line) => line.includes('DEST')) ?? usage.join()).split(' ');
  const repeated = /\w+…/.exec(words.at(-1) ?? '')?.[0];
  return /\w+/.exec(words[index] ?? repeated ?? '')?.[0];
}

async function argumentCandidates(
  usage: readonly string[],
  args: readonly string[],
  prefix: string,
  bus: () => Promise<Bus>,
): Promise<string[]> {
  const placeholder = placeholderAt(usage, args.length);
  if (placeholder === 'SHELL') return [...SHELL_SCRIPTS.keys()];
  if (placeholder === 'DEST' || placeholder === 'NAME') {
    const daemon = (await bus()).daemon.$with(OPTIONS);
    const names = new Set([...(await daemon.ListNames()), ...(await daemon.ListActivatableNames())]);
    return [...names].filter((name) => name.startsWith(':') === prefix.startsWith(':'));
  }
  const [destination, path, name] = args;
  if (destination === undefined || placeholder === undefined) return [];
  const parent = prefix.slice(0, prefix.lastIndexOf('/')) || '/';
  if (path === undefined) return pathsBelow(await bus(), destination, parent, prefix);
  const { interfaces } = await (await bus()).introspect({ destination, path }, OPTIONS);
  if (name === undefined) return interfaces.map((each) => each.name);
  const { methods, properties, signals } = interfaces.find((each) => each.name === name) ?? {};
  return Object.keys({ METHOD: methods, PROPERTY: properties, SIGNAL: signals }[placeholder] ?? {});
}

/** Tab completion: takes the words up to the cursor, and lists what the last word may become. */
export async function complete(words: readonly string[]): Promise<string[]> {
  const prefix = words.at(-1) ?? '';
  const { name = '', args, flags } = parseCommandLine(words.slice(0, -1));
  const command = COMMANDS.get(name);
  const candidates = await withLazyBus(flags, { timeout: OPTIONS.timeout, wantsFds: false }, async (bus) => {
    if (prefix.startsWith('-')) return Object.keys({ ...COMMON_FLAGS, ...command?.flags }).map((flag) => `--${flag}`);
    return command ? argumentCandidates(command.usage, args, prefix, bus) : [...COMMANDS.keys()];
  });
  // A property may have any name, and a shell would run some names as code.
  return candidates.filter((word) => word.startsWith(prefix) && /^[\w./:-]+$/.test(word));
}
