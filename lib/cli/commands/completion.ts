import { show } from '../../base/show.js';
import type { Bus } from '../../bus.js';
import { type Command, UsageError } from '../command.js';
import { pathOfChild } from '../remote-object.js';

/** The scripts give this, then the words up to the cursor, and get the candidates for the last one. */
export const COMPLETE = '__complete';

/** Pressing Tab starts no service, and does not wait for a slow one. */
const OPTIONS = { timeout: 1500, autoStart: false };

const SCRIPTS = new Map([
  [
    'bash',
    // bash splits words at colons, which unique names and addresses have, so the line is split anew.
    `_dbus_rx() {
  local line=\${COMP_LINE:0:COMP_POINT} words
  read -ra words <<<"$line"
  [[ $line == *' ' ]] && words+=('')
  mapfile -t COMPREPLY < <("$1" ${COMPLETE} "\${words[@]:1}" 2>/dev/null)
  [[ \${words[-1]} == *:* && $COMP_WORDBREAKS == *:* ]] && COMPREPLY=("\${COMPREPLY[@]#"\${words[-1]%:*}:"}")
  return 0
}
complete -o default -F _dbus_rx dbus-rx
`,
  ],
  [
    'zsh',
    `#compdef dbus-rx
_dbus-rx() {
  local -a found
  found=(\${(f)"$("$words[1]" ${COMPLETE} "\${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  compadd -a found || _files
}
if [[ $funcstack[1] == _dbus-rx ]]; then _dbus-rx; else compdef _dbus-rx dbus-rx; fi
`,
  ],
]);

export const completion: Command = {
  summary: 'Print a script that makes a shell complete names, paths, interfaces and members',
  usage: ['SHELL'],
  details: 'Add "source <(dbus-rx completion bash)" to ~/.bashrc, or the same for zsh to ~/.zshrc after compinit.',
  examples: ['completion bash', 'completion zsh'],
  arity: [1, 1],
  run({ args: [shell = ''], output }) {
    const script = SCRIPTS.get(shell);
    if (script === undefined) throw new UsageError(`expected bash or zsh, got ${show(shell)}`);
    return output.write(script);
  },
};

/** The paths one level down. Where there is no choice it goes further, until there is an object to stop at. */
async function pathsFor(bus: Bus, destination: string, start: string): Promise<string[]> {
  const below = async (path: string, depth: number): Promise<string[]> => {
    const { interfaces, children } = await bus.introspect({ destination, path }, OPTIONS);
    const isObject = interfaces.some(({ name }) => !name.startsWith('org.freedesktop.DBus.'));
    const own = path.startsWith(start) && (isObject || children.length === 0 || path === '/') ? [path] : [];
    const paths = children.map((child) => pathOfChild(path, child)).filter((each) => each.startsWith(start));
    const [only] = paths;
    const goesOn = only !== undefined && paths.length === 1 && depth < 16 && !(isObject && own.length > 0);
    return [...own, ...(goesOn ? await below(only, depth + 1) : paths)];
  };
  return below(start.slice(0, start.lastIndexOf('/')) || '/', 0);
}

/** What can stand after `args`. A command's usage says what each of its places holds. */
export async function candidatesFor(
  { usage }: Command,
  args: readonly string[],
  start: string,
  bus: () => Promise<Bus>,
): Promise<string[]> {
  const places = (usage.find((form) => form.includes('DEST')) ?? usage.join()).split(' ');
  const place = /\w+/.exec(places[args.length] ?? /\w+…/.exec(places.at(-1) ?? '')?.[0] ?? '')?.[0];
  if (place === 'SHELL') return [...SCRIPTS.keys()];
  if (place === 'DEST' || place === 'NAME') {
    const daemon = (await bus()).daemon.$with(OPTIONS);
    const names = new Set([...(await daemon.ListNames()), ...(await daemon.ListActivatableNames())]);
    return [...names].filter((name) => name.startsWith(':') === start.startsWith(':'));
  }
  const [destination, path, name] = args;
  if (destination === undefined || place === undefined) return [];
  if (path === undefined) return pathsFor(await bus(), destination, start);
  const { interfaces } = await (await bus()).introspect({ destination, path }, OPTIONS);
  if (name === undefined) return interfaces.map((each) => each.name);
  const { methods, properties, signals } = interfaces.find((each) => each.name === name) ?? {};
  return Object.keys({ METHOD: methods, PROPERTY: properties, SIGNAL: signals }[place] ?? {});
}
