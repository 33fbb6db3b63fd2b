// systemd writes a transient unit to a file, and reads that file at each `daemon-reload`. Some commands do not come
// back as they were given. This file picks the setting that keeps a command intact, and refuses it if there is none.
import { MarshalError, unwrap, Variant } from '../../index.js';
import { encodeBody } from '../../wire/index.js';
import { Commands, FlaggedCommands } from './values.js';

/** The first systemd that reads back `$` and `;`, and the settings with flags, such as `ExecStartEx`. */
const FIRST_VERSION_WITH_FLAGS = 254;

type Settings = Readonly<Record<string, unknown>>;

/** A command as it is sent. The last field is `ignoreFailure`, or in a setting such as `ExecStopEx` a list of flags. */
type Command = [path: string, argv: readonly string[], flags: boolean | readonly string[]];

export const isCommandSetting = (key: string): boolean =>
  /^Exec(Condition|Start(Pre|Post)?|Reload(Post)?|Stop(Post)?)(Ex)?$/.test(key);

/** Whether a command needs flags. systemd escapes `%` by itself, but only a flag keeps it from expanding `$`. */
const needsFlags = ([path, argv, flags]: Command): boolean =>
  typeof flags !== 'boolean' || [path, ...argv].some((word) => /[$;]/.test(word));

/** A unit file has no way to quote these in the path of a program. */
const hasUnwritablePath = ([path, argv]: Command): boolean =>
  /^[-@:+!|]|[$;'"\\\p{Cc}]/u.test(path) || (path !== argv[0] && path.includes(' '));

/** Says why a reload would change or drop a command, if it would. */
function whyReloadBreaks(command: Command, version: number): string | undefined {
  if (hasUnwritablePath(command)) return 'its path has a character that a unit file cannot hold; link to the program';
  if (!needsFlags(command) || version >= FIRST_VERSION_WITH_FLAGS) return undefined;
  return `systemd ${version} cannot read back "$", ";" or flags; put the command in a script`;
}

function settingOf(key: string, commands: readonly Command[]): Settings {
  if (!commands.some(needsFlags)) return { [key]: new Variant('a(sasb)', commands as [string, string[], boolean][]) };
  const flagged = commands.map(([path, argv, given]) => {
    const flags = typeof given !== 'boolean' ? given : given ? ['ignore-failure'] : [];
    return [path, argv, [...new Set([...flags, 'no-env-expand'])]] as const;
  });
  return { [key.replace(/(Ex)?$/, 'Ex')]: new Variant('a(sasas)', flagged) };
}

function commandsIn(key: string, value: unknown): Command[] {
  const type = key.endsWith('Ex') ? FlaggedCommands : Commands;
  try {
    const commands: unknown = value instanceof Variant ? value.value : type.encode(value as never);
    encodeBody(type.signature, [commands]);
    return commands as Command[];
  } catch (cause) {
    throw new MarshalError(`properties.${key}: expected commands, as ${type.signature}: ${String(cause)}`, { cause });
  }
}

/** Names a setting under which a main command that a reload has dropped would be missed without any error. */
function settingThatNeedsCommand({ Restart = 'no', ...others }: Settings): string | undefined {
  if (unwrap(Restart) !== 'no') return 'Restart';
  // Such a unit is valid without a main command, so its job would succeed.
  if (unwrap(others.Type) === 'oneshot' && unwrap(others.RemainAfterExit) === true && 'ExecStop' in others)
    return 'RemainAfterExit with ExecStop';
  return Object.keys(others).find((key) => /^Exec(Condition|StartPre)/.test(key));
}

/** Returns `ExecStart` for `command`, and the `Exec…` settings among `settings`, in a form that runs them as given. */
export function commandSettings(command: readonly string[], settings: Settings, version: number): Settings {
  const refuse = (place: string, reason: string | undefined): void => {
    if (reason !== undefined) throw new MarshalError(`${place} would not survive a daemon-reload, because ${reason}`);
  };
  const main: Command = [command[0] ?? '', command, false];
  const setting = settingThatNeedsCommand(settings);
  // Otherwise a reload does not affect a running command, and makes any later start of the unit fail.
  if (setting !== undefined) refuse(`command, under ${setting},`, whyReloadBreaks(main, version));
  const result = settingOf('ExecStart', [main]);
  for (const [key, value] of Object.entries(settings).filter(([name]) => isCommandSetting(name))) {
    const commands = commandsIn(key, value);
    for (const each of commands) refuse(`properties.${key}`, whyReloadBreaks(each, version));
    Object.assign(result, settingOf(key, commands));
  }
  return result;
}
