import { isStandardError } from '../calls/standard-errors.js';
import { DBusError, messageOf } from '../errors.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { Introspection } from '../schema/introspection.js';
import { Introspectable } from '../schema/standard-interfaces.js';
import { childPath } from '../wire/path-element.js';
import type { CommandContext } from './command.js';
import { complain } from './output/output.js';

/** A service can make up children without end. */
const MAX_TREE_DEPTH = 64;

export const noObject = (destination = '', path: string): string =>
  `there is no object at ${path}; "dbus-rx tree ${destination}" lists them`;

/** For a command that starts with DEST and PATH. Services have many ways to say that a path has no object, and few name it. */
export function explainAbsence({
  args: [destination, path = ''],
  bus,
  options,
}: CommandContext): (error: unknown) => Promise<never> {
  return async (error) => {
    if (!(error instanceof DBusError) || !isStandardError(error, 'UnknownObject', 'UnknownInterface', 'UnknownMethod'))
      throw error;
    const found = await (await bus()).introspect({ destination, path }, options).catch(() => undefined);
    const isAbsent = found ? found.interfaces.length === 0 : isStandardError(error, 'UnknownObject');
    throw isAbsent ? new DBusError(error.errorName, `${error.message.trim()}: ${noObject(destination, path)}`) : error;
  };
}

export async function fetchXml(
  { bus, options }: CommandContext,
  destination: string | undefined,
  path: string,
): Promise<string> {
  return (await bus()).proxy(Introspectable, { destination, path }).$with(options).Introspect();
}

/** The definitions of an object: all of them, or the one that it must have. */
export async function interfacesOf(
  context: CommandContext,
  destination: string | undefined,
  path: string,
  name?: string,
): Promise<InterfaceDefinition[]> {
  const asking = (await context.bus()).introspect({ destination, path }, context.options);
  const { interfaces, skipped = [] } = await asking.catch(explainAbsence(context));
  if (name === undefined) skipped.forEach((reason) => complain(`left out: ${reason}`));
  if (interfaces.length + skipped.length === 0) throw new Error(noObject(destination, path));
  const found = interfaces.filter((each) => each.name === (name ?? each.name));
  if (name !== undefined && found.length === 0)
    throw new Error(`${path} has no interface ${name}; it has ${interfaces.map((each) => each.name).join(', ')}`);
  return found;
}

export const pathOfChild = (parent: string, child: string): string =>
  child.startsWith('/') ? child : childPath(parent, child);

/** Visits a path and all below it. One below it that fails is reported, and the walk goes on. */
export async function walk(
  path: string,
  visit: (path: string, depth: number) => Promise<Introspection>,
  depth = 0,
): Promise<void> {
  const found = await visit(path, depth).catch((error: unknown) => {
    if (depth === 0) throw error;
    complain(`${path}: ${messageOf(error)}`);
    process.exitCode = 1;
  });
  for (const child of found?.children ?? []) {
    if (depth === MAX_TREE_DEPTH) throw new Error(`the tree is more than ${MAX_TREE_DEPTH} levels deep`);
    await walk(pathOfChild(path, child), visit, depth + 1);
  }
}
