import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { DBusError } from '../../errors.js';
import type { ArgumentDefinition, InterfaceDefinition } from '../../schema/definition.js';
import { overloadEntries } from '../../schema/overloads.js';
import { signatureOf } from '../../schema/mapping.js';
import type { Variants } from '../../schema/property-values.js';
import { Properties } from '../../schema/standard-interfaces.js';
import type { Command, CommandContext } from '../command.js';
import { formatValue } from '../output/text.js';
import { fetchXml, interfacesOf, walk } from '../remote-object.js';
import { type Style, escapeControls } from '../output/escape.js';

/** A number with its name, if that is known. */
const withName = (number: number, name: string): string => (name === '' ? `${number}` : `${number} (${name})`);

const processName = (pid: number): Promise<string> =>
  readFile(`/proc/${pid}/comm`, 'utf8').then(
    (name) => name.trim(),
    () => '',
  );

const userNames = new Map<number, Promise<string>>();

function userName(uid: number): Promise<string> {
  const name =
    userNames.get(uid) ??
    new Promise((resolve) => execFile('getent', ['passwd', `${uid}`], (_, line) => resolve(line.split(':', 1).join())));
  userNames.set(uid, name);
  return name;
}

const orNothing = (error: unknown): undefined => {
  if (!(error instanceof DBusError)) throw error;
  return undefined;
};

export const list: Command = {
  summary: 'List the names on the bus',
  usage: [''],
  examples: ['list', '--system list --activatable'],
  arity: [0, 0],
  flags: { activatable: { type: 'boolean', help: 'also list names that the bus can start' } },
  async run({ bus, flags, output, options }) {
    const daemon = (await bus()).daemon.$with(options);
    const names = [
      ...new Set([...(await daemon.ListNames()), ...(flags.activatable ? await daemon.ListActivatableNames() : [])]),
    ];
    names.sort(
      (a, b) => Number(a.startsWith(':')) - Number(b.startsWith(':')) || a.localeCompare(b, 'en', { numeric: true }),
    );
    const width = Math.max(...names.map((name) => name.length));
    for (const name of names) {
      const [owner, credentials] = await Promise.all([
        daemon.GetNameOwner(name).catch(orNothing),
        daemon.GetConnectionCredentials(name).catch(orNothing),
      ]);
      const [pid, uid] = [credentials?.ProcessID, credentials?.UnixUserID];
      const details =
        owner === undefined
          ? ['not running']
          : [
              owner !== name && owner,
              pid !== undefined && `pid ${withName(pid, await processName(pid))}`,
              uid !== undefined && `uid ${withName(uid, await userName(uid))}`,
            ];
      await output.result(
        { name, owner, pid, uid },
        (style) =>
          `${style('bold', escapeControls(name).padEnd(width))}  ${style('dim', escapeControls(details.filter(Boolean).join('  ')))}`,
      );
    }
  },
};

export const tree: Command = {
  summary: "List a service's objects",
  usage: ['DEST [PATH]'],
  examples: ['--system tree org.bluez'],
  arity: [1, 2],
  flags: { list: { type: 'boolean', help: 'print only the paths' } },
  async run({ args: [destination, root = '/'], bus, flags, output, options }) {
    const connection = await bus();
    await walk(root, async (path, depth) => {
      const found = await connection.introspect({ destination, path }, options);
      const interfaces = found.interfaces.map(({ name }) => name);
      const own = interfaces.filter((name) => !name.startsWith('org.freedesktop.DBus.'));
      await output.result({ path, interfaces }, (style) =>
        flags.list ? path : `${'  '.repeat(depth)}${path}  ${style('dim', own.join(' '))}`.trimEnd(),
      );
      return found;
    });
  },
};

function describe({ name, methods, signals, properties }: InterfaceDefinition, values: Variants, style: Style): string {
  const valueOf = (member: string): string =>
    Object.hasOwn(values, member) ? ` = ${formatValue(values[member]?.value, style, '  ')}` : '';
  const parameters = (args: readonly ArgumentDefinition[]): string =>
    `(${args.map((arg) => `${arg.name === undefined ? '' : `${escapeControls(arg.name)}: `}${style('yellow', signatureOf(arg.type))}`).join(', ')})`;
  const row = (kind: string, text: string): string => `  ${style('dim', kind.padEnd(8))} ${text}`;
  return [
    style('bold', name),
    ...overloadEntries(methods).map(([member, method]) =>
      row('method', member + parameters(method.in) + (method.out.length > 0 ? ` -> ${parameters(method.out)}` : '')),
    ),
    ...overloadEntries(signals).map(([member, { args }]) => row('signal', member + parameters(args))),
    ...Object.entries(properties).map(([member, { type, access, emits }]) =>
      row(
        'property',
        `${member}: ${style('yellow', signatureOf(type))} ${style('dim', emits === true ? access : `${access}, emits ${emits}`)}${valueOf(member)}`,
      ),
    ),
  ].join('\n');
}

/** The values that an object gives. It is described also if it gives none. */
async function valuesOf(
  { args: [destination, path = ''], bus, options, output }: CommandContext,
  { name, properties }: InterfaceDefinition,
): Promise<Variants> {
  if (output.isJson || Object.keys(properties).length === 0) return {};
  return (await bus())
    .proxy(Properties, { destination, path })
    .$with(options)
    .GetAll(name)
    .catch(() => ({}));
}

export const introspect: Command = {
  summary: "Show an object's methods, signals and properties",
  usage: ['DEST PATH [INTERFACE]'],
  examples: ['introspect org.freedesktop.DBus /org/freedesktop/DBus'],
  arity: [2, 3],
  flags: { xml: { type: 'boolean', help: 'print the XML that the object gives' } },
  async run(context) {
    const {
      args: [destination, path = '', name],
      flags,
      output,
    } = context;
    if (flags.xml) {
      const xml = await fetchXml(context, destination, path);
      return output.result({ xml }, () => xml.trimEnd().replace(/[^\t\r\n]+|\r(?!\n)/g, escapeControls));
    }
    for (const definition of await interfacesOf(context, destination, path, name)) {
      const values = await valuesOf(context, definition);
      await output.result(definition, (style) => describe(definition, values, style));
    }
  },
};
