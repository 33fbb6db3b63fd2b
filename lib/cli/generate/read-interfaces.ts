import { createReadStream, existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import type { XmlElement } from '@rgrove/parse-xml';
import { isStandardError } from '../../calls/standard-errors.js';
import { messageOf } from '../../errors.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import type { Introspection } from '../../schema/introspection.js';
import { readNode } from '../../schema/read-introspection.js';
import { STANDARD_INTERFACES } from '../../schema/standard-interfaces.js';
import { MAX_XML_SIZE } from '../../schema/xml-text.js';
import { readXmlTree } from '../../schema/xml-tree.js';
import { isUniqueName, isValidBusName, isValidObjectPath } from '../../wire/names.js';
import type { Command, CommandContext } from '../command.js';
import { explainAbsence, fetchXml, noObject, walk } from '../remote-object.js';
import { complain } from '../output/output.js';
import { type DocumentedInterface, writeModule } from './write-module.js';
import { documentedChildren } from './xml-docs.js';

/** The interfaces of a node and of the nodes inside it. */
function* describedIn(
  source: string,
  node: XmlElement,
  { interfaces, nested, skipped = [] }: Introspection,
): Generator<DocumentedInterface> {
  for (const reason of skipped) complain(`${source}: left out: ${reason}`);
  const docs = documentedChildren(node, 'interface');
  for (const definition of interfaces) {
    const documentation = docs.get(definition.name);
    if (documentation !== undefined) yield { definition, documentation };
  }
  for (const [name, { element }] of documentedChildren(node, 'node')) {
    const inner = nested?.get(name);
    if (inner !== undefined) yield* describedIn(source, element, inner);
  }
}

/** It stops as soon as it has more than the reader takes, which that then refuses. */
async function readUpToLimit(input: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of input) {
    chunks.push(chunk);
    if ((size += chunk.length) > MAX_XML_SIZE) break;
  }
  return Buffer.concat(chunks);
}

async function readSource(source: string, load: () => Promise<string | Uint8Array>): Promise<DocumentedInterface[]> {
  try {
    const root = await readXmlTree(await load());
    return [...describedIn(source, root, readNode(root))];
  } catch (cause) {
    throw new Error(`${source}: ${messageOf(cause)}`, { cause });
  }
}

const isOwn = ({ definition }: DocumentedInterface): boolean => !STANDARD_INTERFACES.has(definition.name);

async function readFiles(files: readonly string[]): Promise<DocumentedInterface[]> {
  const all: DocumentedInterface[][] = [];
  for (const file of files)
    all.push(await readSource(file, () => readUpToLimit(file === '-' ? process.stdin : createReadStream(file))));
  return all.flat();
}

async function readObject(
  context: CommandContext,
  destination: string,
  path: string,
  name: string | undefined,
): Promise<DocumentedInterface[]> {
  const described = await readSource(destination, () =>
    fetchXml(context, destination, path).catch(explainAbsence(context)),
  );
  if (described.length === 0) throw new Error(noObject(destination, path));
  const wanted = described.filter((each) => (name === undefined ? isOwn(each) : each.definition.name === name));
  if (name !== undefined && wanted.length === 0) throw new Error(`${path} has no interface ${name}`);
  return wanted;
}

/** Objects may each have some of an interface's members. A property that one of them lacks is optional. */
function merge(first: InterfaceDefinition, other: InterfaceDefinition): InterfaceDefinition {
  if (isDeepStrictEqual(first, other)) return first;
  const properties = Object.entries({ ...first.properties, ...other.properties, ...first.properties }).map(
    ([name, property]) => {
      const isShared = name in first.properties && name in other.properties;
      return [name, isShared ? property : { ...property, optional: true }] as const;
    },
  );
  return {
    ...first,
    methods: { ...first.methods, ...other.methods, ...first.methods },
    signals: { ...first.signals, ...other.signals, ...first.signals },
    properties: Object.assign(Object.create(null) as object, Object.fromEntries(properties)),
  };
}

/** An interface that is on one object only gets that as its usual place. A unique name will not come again. */
async function readService(context: CommandContext, destination: string): Promise<DocumentedInterface[]> {
  const all = new Map<string, DocumentedInterface>();
  const paths = new Map<string, Set<string>>();
  await walk('/', async (path) => {
    const root = await readXmlTree(await fetchXml(context, destination, path));
    const { interfaces, children, skipped = [] } = readNode(root);
    for (const each of describedIn(path, root, { interfaces, children, skipped })) {
      const { name } = each.definition;
      paths.set(name, (paths.get(name) ?? new Set<string>()).add(path));
      const earlier = all.get(name);
      if (isOwn(each))
        all.set(name, earlier ? { ...earlier, definition: merge(earlier.definition, each.definition) } : each);
    }
    return { interfaces, children };
  });
  return Array.from(all.values(), (each) => {
    const [path, other] = paths.get(each.definition.name) ?? [];
    return other === undefined
      ? { ...each, at: { destination: isUniqueName(destination) ? undefined : destination, path } }
      : each;
  });
}

function read(context: CommandContext): Promise<DocumentedInterface[]> {
  const { args } = context;
  const [destination = '', path, name] = args;
  if (!isValidBusName(destination) || existsSync(destination)) return readFiles(args);
  if (path !== undefined)
    return args.length <= 3 && isValidObjectPath(path) ? readObject(context, destination, path, name) : readFiles(args);
  return /\.xml$/i.test(destination)
    ? readFiles(args)
    : readService(context, destination).catch((cause: unknown) => {
        throw isStandardError(cause, 'ServiceUnknown')
          ? new Error(`${destination} is no file, and no name on the bus`, { cause })
          : cause;
      });
}

export const generate: Command = {
  summary: 'Print a TypeScript module of defineInterface calls',
  usage: ['FILE…', 'DEST [PATH [INTERFACE]]'],
  details:
    "A file of - is standard input. Without a path, all of a service's objects are read. Their standard interfaces are left out.",
  examples: [
    'generate /usr/share/dbus-1/interfaces/org.freedesktop.portal.*.xml --out portals.ts',
    '--system generate org.bluez',
  ],
  arity: [1, Infinity],
  flags: { out: { type: 'string', value: 'FILE', help: 'write the module to a file' } },
  async run(context) {
    const { flags, output } = context;
    const byName = new Map<string, DocumentedInterface>();
    const disputed = new Set<string>();
    for (const described of await read(context)) {
      const { name } = described.definition;
      const earlier = byName.get(name)?.definition;
      if (earlier === undefined) byName.set(name, described);
      else if (!isDeepStrictEqual(earlier, described.definition)) disputed.add(name);
    }
    for (const name of disputed) complain(`${name} is described in two ways; the first is used`);
    if (byName.size === 0) throw new Error('there is no interface to generate');
    const module = writeModule([...byName.values()]);
    await (typeof flags.out === 'string' && flags.out !== '-' ? writeFile(flags.out, module) : output.write(module));
  },
};
