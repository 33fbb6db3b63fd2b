import type { Introspection } from './introspection.js';

/**
 * Parses introspection XML. Pass a file as bytes, so that its encoding can be detected. Rejects with `ProtocolError` if
 * the XML is malformed, larger than 4 MiB or more than 100 elements deep. Entities that a DOCTYPE declares are neither
 * expanded nor fetched.
 *
 * It also reads interfaces without a `<node>` around them, a reply as `busctl`, `gdbus` or `dbus-send` quotes it, and
 * hand-written files with a raw `<` in a value, a raw `&`, or `--` in a comment. A member that is invalid or repeats
 * another is listed in `skipped`, and so is an `xi:include`.
 */
export async function parseIntrospection(xml: string | Uint8Array): Promise<Introspection> {
  const [{ readXmlTree }, { readNode }] = await Promise.all([
    import('./xml-tree.js'),
    import('./read-introspection.js'),
  ]);
  return readNode(await readXmlTree(xml));
}
