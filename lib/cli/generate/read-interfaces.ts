import { createReadStream, existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import type { XmlElement } from '@rgrove/parse-xml';
import { isStandardError } from '../../base/standard-errors.js';
import { messageOf } from '../../errors.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import type { Introspection } from '../../schema/introspection.js';
import { readNode } from '../../schema/read-introspection.js';
import { STANDARD_INTERFACES } from '../../schema/standard-interfaces.js';
import { MAX_XML_SIZE } from '../../schema/xml-text.js';
import { readXmlTree } from '../../schema/xml-tree.js';
import { isUniqueName, isValidBusName, isValidObjectPath } from '../../wire/names.js';
import type { CommandContext } from '../command.js';
import type { Output } from '../output/output.js';
import { TargetObject } from '../target-object.js';
import { documentedChildren, type DocumentedInterface } from './xml-docs.js';

const isStandard = ({ definition }: DocumentedInterface): boolean => STANDARD_INTERFACES.has(definition.name);

/** Lists the interfaces of a `<node>` and of the nodes inside it. `source` names the XML in warnings. */
function interfacesIn(node: XmlElement, parsed: Introspection, source: string, output: Output): DocumentedInterface[] {
  for (const reason of parsed.skipped ?? []) output.warn(`${source}: left out: ${reason}`);
  const docs = documentedChildren(node, 'interface');
  const own = parsed.interfaces.flatMap((definition) => {
    const documentation = docs.get(definition.name);
    return documentation ? { definition, documentation } : [];
  });
  const nested = [...documentedChildren(node, 'node')].flatMap(([name, { element }]) => {
    const child = parsed.nested?.get(name);
    return child ? interfacesIn(element, child, source, output) : [];
  });
  return [...own, ...nested];
}

async function readXml(
  xml: Promise<string | Uint8Array>,
  source: string,
  output: Output,
): Promise<DocumentedInterface[]> {
  try {
    const root = await readXmlTree(await xml);
    return interfacesIn(root, readNode(root), source, output);
  } catch (cause) {
    throw new Error(`${source}: ${messageOf(cause)}`, { cause });
  }
}

/** Stops reading as soon as the XML reader would refuse the size, since the input may be endless. */
async function readUpToLimit(file: string): Promise<Buffer> {
  const input: AsyncIterable<Buffer> = file === '-' ? process.stdin : createReadStream(file);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of input) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > MAX_XML_SIZE) break;
  }
  return Buffer.concat(chunks);
}

async function readObject(
  context: CommandContext,
  destination: string,
  path: string,
  name?: string,
): Promise<DocumentedInterface[]> {
  const object = new TargetObject(context, destination, path);
  const all = await readXml(object.explainIfMissing(object.xml()), destination, context.output);
  if (all.length === 0) throw new Error(object.missingText);
  const wanted = all.filter((each) => (name === undefined ? !isStandard(each) : each.definition.name === name));
  if (name !== undefined && wanted.length === 0) throw new Error(`${path} has no interface ${name}`);
  return wanted;
}

/** Two objects may each have only part of an interface. A property that one of them lacks becomes optional. */
function merge(first: InterfaceDefinition, other: InterfaceDefinition): InterfaceDefinition {
  if (isDeepStrictEqual(first, other)) return first;
  // The members of the first object keep both their order and their definitions.
  const union = <T extends object>(a: T, b: T): T => Object.assign(Object.create(null) as object, a, b, a);
  const properties = union({ ...first.properties }, other.properties);
  for (const [name, property] of Object.entries(properties)) {
    if (!(name in first.properties && name in other.properties)) properties[name] = { ...property, optional: true };
  }
  const methods = union(first.methods, other.methods);
  return { ...first, methods, signals: union(first.signals, other.signals), properties };
}

/** Reads every object of a service. An interface that only one object has gets that object as its `at`. */
async function readService(context: CommandContext, destination: string): Promise<DocumentedInterface[]> {
  const byName = new Map<string, DocumentedInterface>();
  await new TargetObject(context, destination, '/').walk(async (object) => {
    const { path } = object.target;
    const root = await readXmlTree(await object.xml());
    const { interfaces, children, skipped = [] } = readNode(root);
    // A unique name will be a different one next time, so it is of no use in the module.
    const at = { destination: isUniqueName(destination) ? undefined : destination, path };
    for (const found of interfacesIn(root, { interfaces, children, skipped }, path, context.output)) {
      const earlier = byName.get(found.definition.name);
      if (earlier === undefined) {
        byName.set(found.definition.name, { ...found, at });
      } else {
        earlier.definition = merge(earlier.definition, found.definition);
        if (earlier.at?.path !== path) delete earlier.at;
      }
    }
    return { interfaces, children };
  });
  return [...byName.values()].filter((each) => !isStandard(each));
}

/** What the arguments of `generate` name. A file name such as `org.example.App.xml` is a valid bus name too. */
export function sourceKind(args: readonly string[], firstIsFile: boolean): 'files' | 'object' | 'service' {
  const [first = '', path] = args;
  if (firstIsFile || !isValidBusName(first)) return 'files';
  if (path === undefined) return /\.xml$/i.test(first) ? 'files' : 'service';
  return args.length <= 3 && isValidObjectPath(path) ? 'object' : 'files';
}

async function readSources(context: CommandContext, args: readonly string[]): Promise<DocumentedInterface[]> {
  const [first = '', path = '', name] = args;
  const kind = sourceKind(args, existsSync(first));
  if (kind === 'object') return readObject(context, first, path, name);
  if (kind === 'service') {
    return readService(context, first).catch((cause: unknown) => {
      if (!isStandardError(cause, 'ServiceUnknown')) throw cause;
      throw new Error(`${first} is no file, and no name on the bus`, { cause });
    });
  }
  const files: DocumentedInterface[][] = [];
  for (const file of args) files.push(await readXml(readUpToLimit(file), file, context.output));
  return files.flat();
}

/** Reads the interfaces that the arguments of `generate` name. Of several with the same name, the first is kept. */
export async function readInterfaces(context: CommandContext, args: readonly string[]): Promise<DocumentedInterface[]> {
  const byName = new Map<string, DocumentedInterface>();
  const conflicts = new Set<string>();
  for (const found of await readSources(context, args)) {
    const { name } = found.definition;
    const earlier = byName.get(name);
    if (earlier === undefined) byName.set(name, found);
    else if (!isDeepStrictEqual(earlier.definition, found.definition)) conflicts.add(name);
  }
  for (const name of conflicts) context.output.warn(`${name} is described in two ways; the first is used`);
  if (byName.size === 0) throw new Error('there is no interface to generate');
  return [...byName.values()];
}
