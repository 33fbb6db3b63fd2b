import type { InterfaceDefinition } from './definition.js';

/** What an object says about itself. */
export interface Introspection {
  readonly interfaces: readonly InterfaceDefinition[];
  /** The paths of the child objects, relative to this one. */
  readonly children: readonly string[];
  /** The children that the XML describes in place, if any. */
  readonly nested?: ReadonlyMap<string, Introspection>;
  /** Why each member, interface or child that is not valid was left out, if any was. */
  readonly skipped?: readonly string[];
}

/**
 * Reads introspection XML. Pass a file as bytes, so that its encoding can be told. It rejects with `ProtocolError` if
 * the XML is malformed, larger than 4 MiB or more than 100 elements deep. No entity is expanded or fetched.
 */
export async function parseIntrospection(xml: string | Uint8Array): Promise<Introspection> {
  const [{ readXmlTree }, { readNode }] = await Promise.all([
    import('./xml-tree.js'),
    import('./read-introspection.js'),
  ]);
  return readNode(await readXmlTree(xml));
}
