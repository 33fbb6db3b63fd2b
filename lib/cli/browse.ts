import { DBusError, messageOf } from '../errors.js';
import type { ArgumentDefinition, InterfaceDefinition } from '../schema/definition.js';
import { entriesOfForms } from '../schema/forms.js';
import { signatureOf } from '../schema/mapping.js';
import { Introspectable } from '../schema/standard-interfaces.js';
import { childPath } from '../service/path-pattern.js';
import type { Command, Invocation } from './command.js';
import { complain, type Paint, tame } from './output.js';

/** A service can make up children without end. */
const MAX_TREE_DEPTH = 64;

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
          : [owner !== name && owner, pid !== undefined && `pid ${pid}`, uid !== undefined && `uid ${uid}`];
      await output.result(
        { name, owner, pid, uid },
        (paint) =>
          `${paint('bold', tame(name).padEnd(width))}  ${paint('dim', tame(details.filter(Boolean).join('  ')))}`,
      );
    }
  },
};

export const tree: Command = {
  summary: "List a service's objects",
  usage: ['DEST [PATH]'],
  examples: ['--system tree org.bluez'],
  arity: [1, 2],
  async run({ args: [destination, root = '/'], bus, output, options }) {
    const connection = await bus();
    const visit = async (path: string, depth: number): Promise<void> => {
      const found = await connection.introspect({ destination, path }, options).catch((error: unknown) => {
        if (depth === 0) throw error;
        complain(`${path}: ${messageOf(error)}`);
        process.exitCode = 1;
      });
      if (found === undefined) return;
      const interfaces = found.interfaces.map(({ name }) => name);
      const own = interfaces.filter((name) => !name.startsWith('org.freedesktop.DBus.'));
      await output.result({ path, interfaces }, (paint) =>
        `${'  '.repeat(depth)}${path}  ${paint('dim', own.join(' '))}`.trimEnd(),
      );
      if (depth === MAX_TREE_DEPTH && found.children.length > 0)
        throw new Error(`the tree is more than ${MAX_TREE_DEPTH} levels deep`);
      for (const child of found.children)
        await visit(child.startsWith('/') ? child : childPath(path, child), depth + 1);
    };
    await visit(root, 0);
  },
};

function describe({ name, methods, signals, properties }: InterfaceDefinition, paint: Paint): string {
  const parameters = (args: readonly ArgumentDefinition[]): string =>
    `(${args.map((arg) => `${arg.name === undefined ? '' : `${tame(arg.name)}: `}${paint('yellow', signatureOf(arg.type))}`).join(', ')})`;
  const row = (kind: string, text: string): string => `  ${paint('dim', kind.padEnd(8))} ${text}`;
  return [
    paint('bold', name),
    ...entriesOfForms(methods).map(([member, method]) =>
      row('method', member + parameters(method.in) + (method.out.length > 0 ? ` -> ${parameters(method.out)}` : '')),
    ),
    ...entriesOfForms(signals).map(([member, { args }]) => row('signal', member + parameters(args))),
    ...Object.entries(properties).map(([member, { type, access, emits }]) =>
      row(
        'property',
        `${member}: ${paint('yellow', signatureOf(type))} ${paint('dim', emits === true ? access : `${access}, emits ${emits}`)}`,
      ),
    ),
  ].join('\n');
}

export async function fetchXml(
  { bus, options }: Invocation,
  destination: string | undefined,
  path: string,
): Promise<string> {
  return (await bus()).proxy(Introspectable, { destination, path }).$with(options).Introspect();
}

/** The definitions of an object: all of them, or the one that it must have. */
export async function interfacesOf(
  { bus, options }: Invocation,
  destination: string | undefined,
  path: string,
  name?: string,
): Promise<InterfaceDefinition[]> {
  const { interfaces, skipped = [] } = await (await bus()).introspect({ destination, path }, options);
  if (name === undefined) skipped.forEach((reason) => complain(`left out: ${reason}`));
  const found = interfaces.filter((each) => each.name === (name ?? each.name));
  if (name !== undefined && found.length === 0) throw new Error(`${path} has no interface ${name}`);
  return found;
}

export const introspect: Command = {
  summary: "Show an object's methods, signals and properties",
  usage: ['DEST PATH [INTERFACE]'],
  examples: ['introspect org.freedesktop.DBus /org/freedesktop/DBus'],
  arity: [2, 3],
  flags: { xml: { type: 'boolean', help: 'print the XML that the object gives' } },
  async run(invocation) {
    const {
      args: [destination, path = '', name],
      flags,
      output,
    } = invocation;
    if (flags.xml) {
      const xml = await fetchXml(invocation, destination, path);
      return output.result({ xml }, () => xml.trimEnd().replace(/[^\t\r\n]+|\r(?!\n)/g, tame));
    }
    for (const definition of await interfacesOf(invocation, destination, path, name)) {
      await output.result(definition, (paint) => describe(definition, paint));
    }
  },
};
