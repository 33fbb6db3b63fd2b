import type { XmlElement, XmlNode } from '@rgrove/parse-xml';
import { show } from '../base/show.js';
import { messageOf, ProtocolError } from '../errors.js';
import { repair } from './xml-repair.js';
import { xmlText } from './xml-text.js';

/** Real files nest about ten deep, in their documentation. */
const MAX_XML_DEPTH = 100;

export function isElement(node: XmlNode): node is XmlElement {
  return node.type === 'element';
}

export function childrenNamed(parent: XmlElement, name: string): XmlElement[] {
  return parent.children.filter(isElement).filter((child) => child.name === name);
}

function isTooDeep(element: XmlElement, depth: number): boolean {
  return depth > MAX_XML_DEPTH || element.children.some((child) => isElement(child) && isTooDeep(child, depth + 1));
}

/** The root `<node>` of an introspection document. The parser is loaded on first use. */
export async function readXmlTree(xml: string | Uint8Array): Promise<XmlElement> {
  const text = xmlText(xml);
  const { parseXml } = await import('@rgrove/parse-xml');
  const tooDeep = `the XML nests deeper than the limit of ${MAX_XML_DEPTH} elements`;
  const parse = (source: string): XmlElement | null =>
    parseXml(source, { ignoreUndefinedEntities: true, preserveComments: true }).root;
  let root: XmlElement | null;
  try {
    try {
      root = parse(text);
    } catch {
      root = parse(repair(text));
    }
  } catch (error) {
    // The parser is recursive, so a document that is far too deep overflows the stack before we can measure it.
    if (error instanceof RangeError) throw new ProtocolError(tooDeep);
    throw new ProtocolError(`the XML is malformed: ${messageOf(error).split('\n', 1).join('').slice(0, 200)}`);
  }
  if (root?.name !== 'node') throw new ProtocolError(`expected the XML's root to be "node", got ${show(root?.name)}`);
  if (isTooDeep(root, 1)) throw new ProtocolError(tooDeep);
  return root;
}
