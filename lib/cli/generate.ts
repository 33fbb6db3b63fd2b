import { createReadStream, existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import type { XmlElement } from '@rgrove/parse-xml';
import { messageOf } from '../errors.js';
import type { Introspection } from '../schema/introspection.js';
import { readNode } from '../schema/read-introspection.js';
import { STANDARD_INTERFACES } from '../schema/standard-interfaces.js';
import { MAX_XML_SIZE } from '../schema/xml-text.js';
import { readXmlTree } from '../schema/xml-tree.js';
import { isValidBusName, isValidObjectPath } from '../wire/names.js';
import { fetchXml } from './browse.js';
import type { Command } from './command.js';
import { complain } from './output.js';
import { type Described, writeModule } from './write-module.js';
import { documented } from './xml-docs.js';

/** The interfaces of a node and of the nodes inside it. */
function* describedIn(
  source: string,
  node: XmlElement,
  { interfaces, nested, skipped = [] }: Introspection,
): Generator<Described> {
  for (const reason of skipped) complain(`${source}: left out: ${reason}`);
  const docs = documented(node, 'interface');
  for (const definition of interfaces) {
    const documentation = docs.get(definition.name);
    if (documentation !== undefined) yield { definition, documentation };
  }
  for (const [name, { element }] of documented(node, 'node')) {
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

async function readSource(source: string, load: () => Promise<string | Uint8Array>): Promise<Described[]> {
  try {
    const root = await readXmlTree(await load());
    return [...describedIn(source, root, readNode(root))];
  } catch (cause) {
    throw new Error(`${source}: ${messageOf(cause)}`, { cause });
  }
}

export const generate: Command = {
  summary: 'Print a TypeScript module of defineInterface calls',
  usage: ['FILE…', 'DEST PATH'],
  details: "A file of - is standard input. A live object's standard interfaces are left out.",
  examples: [
    'generate /usr/share/dbus-1/interfaces/org.freedesktop.portal.*.xml --out portals.ts',
    '--system generate org.bluez /org/bluez/hci0',
  ],
  arity: [1, Infinity],
  flags: { out: { type: 'string', value: 'FILE', help: 'write the module to a file' } },
  async run(invocation) {
    const { args, flags, output } = invocation;
    const [destination = '', path = ''] = args;
    const all: Described[] = [];
    if (args.length === 2 && isValidBusName(destination) && isValidObjectPath(path) && !existsSync(destination)) {
      const described = await readSource(destination, () => fetchXml(invocation, destination, path));
      all.push(...described.filter(({ definition }) => !STANDARD_INTERFACES.has(definition.name)));
    } else {
      for (const file of args)
        all.push(
          ...(await readSource(file, () => readUpToLimit(file === '-' ? process.stdin : createReadStream(file)))),
        );
    }

    const byName = new Map<string, Described>();
    for (const described of all) {
      const { name } = described.definition;
      const earlier = byName.get(name)?.definition;
      if (earlier === undefined) byName.set(name, described);
      else if (!isDeepStrictEqual(earlier, described.definition))
        complain(`${name} is described in two ways; the first is used`);
    }
    if (byName.size === 0) throw new Error('there is no interface to generate');
    const module = writeModule([...byName.values()]);
    await (typeof flags.out === 'string' ? writeFile(flags.out, module) : output.write(module));
  },
};
