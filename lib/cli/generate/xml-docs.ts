import { XmlComment, type XmlElement, type XmlNode, XmlText } from '@rgrove/parse-xml';
import type { InterfaceDefinition } from '../../schema/definition.js';
import { HYPHEN_GAP } from '../../schema/xml-repair.js';
import { childrenNamed, isElement } from '../../schema/xml-tree.js';
import { fromDocBook } from './docbook.js';

/** GLib's annotations that hold documentation. */
export const DOC_ANNOTATIONS = ['org.gtk.GDBus.DocString.Short', 'org.gtk.GDBus.DocString'];

/** The documentation that introspection XML has for an interface or a member. */
export interface Documentation {
  readonly element: XmlElement;
  readonly text: string;
  /** The text for each argument, by its name. */
  readonly args: ReadonlyMap<string, string>;
}

export interface DocumentedInterface {
  definition: InterfaceDefinition;
  readonly documentation: Documentation;
  /** The only object of a service that has the interface. */
  at?: { readonly destination: string | undefined; readonly path: string };
}

const attribute = (element: XmlElement, name: string): string => element.attributes[name]?.trim() ?? '';

function textOf(node: XmlNode): string {
  if (!isElement(node)) return node instanceof XmlText ? node.text : '';
  const text = node.children.map(textOf).join('');
  return /(?:^|:)(?:para|p|summary|item|li)$/.test(node.name) ? `\n\n${text}\n\n` : text;
}

/** The documentation inside an element: in GLib's annotations, `<doc:doc>` and `<tp:docstring>`. */
function inlineText(element: XmlElement): string {
  const annotations = childrenNamed(element, 'annotation').filter(({ attributes }) =>
    DOC_ANNOTATIONS.includes(attributes.name ?? ''),
  );
  const elements = [...childrenNamed(element, 'doc:doc'), ...childrenNamed(element, 'tp:docstring')];
  const texts = [...annotations.map(({ attributes }) => fromDocBook(attributes.value ?? '')), ...elements.map(textOf)];
  return texts.join('\n\n');
}

function commentBefore(siblings: readonly XmlNode[], index: number): string {
  const isBlank = (node: XmlNode | undefined): boolean => node?.type === 'text' && textOf(node).trim() === '';
  const before = siblings[index - (isBlank(siblings[index - 1]) ? 2 : 1)];
  return before instanceof XmlComment ? before.content.replaceAll(HYPHEN_GAP, '') : '';
}

/** A gtk-doc comment starts with `Name:`, then has an `@argument: text` paragraph for each argument, then the text. */
function parseComment(comment: string, name: string): { text: string; args: Map<string, string> } {
  const args = new Map<string, string>();
  const [title, ...lines] = comment
    .trim()
    .split('\n')
    .map((line) => line.trim());
  if (title !== `${name}:`) return { text: fromDocBook(comment), args };
  // The arguments, if there are any, end at the first blank line.
  const end = lines.findIndex((line, index) => line === '' || (index === 0 && !line.startsWith('@')));
  const head = lines.splice(0, end === -1 ? lines.length : end);
  for (const entry of head.join('\n').split(/^@/m).slice(1)) {
    const [, key = '', text = entry] = /^([\w-]+):(.*)$/s.exec(entry) ?? [];
    args.set(key, fromDocBook(text));
  }
  return { text: `${args.get('short_description') ?? ''}\n\n${fromDocBook(lines.join('\n'))}`, args };
}

/** Collapses white space, and keeps one blank line between paragraphs. */
function tidy(text: string): string {
  const paragraphs = text.split(/\n\s*\n/).map((paragraph) => paragraph.replace(/\s+/g, ' ').trim());
  return paragraphs.filter(Boolean).join('\n\n');
}

/** The argument types that tell an overload of a method or signal from the others. */
function inputSignature(member: XmlElement): string {
  const args = childrenNamed(member, 'arg');
  const inputs = member.name === 'signal' ? args : args.filter((arg) => attribute(arg, 'direction') !== 'out');
  return inputs.map((arg) => attribute(arg, 'type')).join('');
}

/**
 * Finds the children with a tag such as `property`, and returns their documentation by name. The key of a method or
 * signal also has its signature, as in `open si`. If a key occurs twice, the first child wins, as in a definition.
 */
export function documentedChildren(parent: XmlElement, tag: string): Map<string, Documentation> {
  const found = new Map<string, Documentation>();
  for (const [index, element] of parent.children.entries()) {
    if (!isElement(element) || element.name !== tag) continue;
    const name = attribute(element, 'name');
    const { text, args } = parseComment(commentBefore(parent.children, index), name);
    for (const arg of childrenNamed(element, 'arg')) {
      const argName = attribute(arg, 'name');
      args.set(argName, tidy(`${args.get(argName) ?? ''} ${inlineText(arg)}`));
    }
    const key = tag === 'method' || tag === 'signal' ? `${name} ${inputSignature(element)}` : name;
    if (!found.has(key)) found.set(key, { element, text: tidy(`${text}\n\n${inlineText(element)}`), args });
  }
  return found;
}
