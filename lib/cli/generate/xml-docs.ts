import type { XmlComment, XmlElement, XmlNode, XmlText } from '@rgrove/parse-xml';
import { HYPHEN_GAP } from '../../schema/xml-repair.js';
import { childrenNamed, isElement } from '../../schema/xml-tree.js';
import { fromDocBook } from './docbook.js';

/** GLib's annotations that hold documentation. */
export const DOC_ANNOTATIONS = ['org.gtk.GDBus.DocString.Short', 'org.gtk.GDBus.DocString'];

/** What the XML says of an interface or a member. */
export interface Documentation {
  readonly text: string;
  /** By argument name. */
  readonly args: ReadonlyMap<string, string>;
}

// By type and not by class, which would make every command load the parser.
const isText = (node: XmlNode): node is XmlText => node.type === 'text' || node.type === 'cdata';
const isComment = (node: XmlNode | undefined): node is XmlComment => node?.type === 'comment';

function textOf(node: XmlNode): string {
  if (!isElement(node)) return isText(node) ? node.text : '';
  const text = node.children.map(textOf).join('');
  return /(?:^|:)(?:para|p|summary|item|li)$/.test(node.name) ? `\n\n${text}\n\n` : text;
}

/** From `doc:` and `tp:` elements, and from annotations. */
function inlineText(element: XmlElement): string {
  const annotations = childrenNamed(element, 'annotation').filter(({ attributes }) =>
    DOC_ANNOTATIONS.includes(attributes.name ?? ''),
  );
  const elements = [...childrenNamed(element, 'doc:doc'), ...childrenNamed(element, 'tp:docstring')];
  return [...annotations.map(({ attributes }) => fromDocBook(attributes.value ?? '')), ...elements.map(textOf)].join(
    '\n\n',
  );
}

function commentBefore(siblings: readonly XmlNode[], index: number): string {
  const isBlank = (node: XmlNode | undefined): boolean => node?.type === 'text' && textOf(node).trim() === '';
  const before = siblings[index - (isBlank(siblings[index - 1]) ? 2 : 1)];
  return isComment(before) ? before.content.replaceAll(HYPHEN_GAP, '') : '';
}

/** A gtk-doc comment starts with `Name:`, then has an `@argument: text` paragraph for each argument, then the text. */
function readComment(comment: string, name: string, args: Map<string, string>): string {
  const [title = '', ...lines] = comment
    .trim()
    .split('\n')
    .map((line) => line.trim());
  if (title !== `${name}:`) return fromDocBook(comment);
  const end = lines.findIndex((line, index) => line === '' || (index === 0 && !line.startsWith('@')));
  const head = lines.splice(0, end === -1 ? lines.length : end);
  for (const entry of head.join('\n').split(/^@/m).slice(1)) {
    const [, key = '', text = entry] = /^([\w-]+):(.*)$/s.exec(entry) ?? [];
    args.set(key, fromDocBook(text));
  }
  return [args.get('short_description') ?? '', fromDocBook(lines.join('\n'))].join('\n\n');
}

/** Paragraphs of single-spaced text. */
function tidy(text: string): string {
  const paragraphs = text.split(/\n\s*\n/).map((paragraph) => paragraph.replace(/\s+/g, ' ').trim());
  return paragraphs.filter(Boolean).join('\n\n');
}

/**
 * The children of one kind by name, each with its documentation. The first of a name wins, as it does in a definition.
 * A method or signal is there under its name and signature, as in `open si`.
 */
export function documentedChildren(
  parent: XmlElement,
  kind: string,
): Map<string, Documentation & { readonly element: XmlElement }> {
  const found = new Map<string, Documentation & { element: XmlElement }>();
  parent.children.forEach((element, index) => {
    if (!isElement(element) || element.name !== kind) return;
    const name = element.attributes.name?.trim() ?? '';
    const args = new Map<string, string>();
    const text = tidy(`${readComment(commentBefore(parent.children, index), name, args)}\n\n${inlineText(element)}`);
    for (const arg of childrenNamed(element, 'arg')) {
      const key = arg.attributes.name?.trim() ?? '';
      args.set(key, tidy(`${args.get(key) ?? ''} ${inlineText(arg)}`));
    }
    const taken = childrenNamed(element, 'arg').filter(
      (arg) => kind === 'signal' || arg.attributes.direction?.trim() !== 'out',
    );
    const form = `${name} ${taken.map((arg) => arg.attributes.type?.trim() ?? '').join('')}`;
    const id = kind === 'method' || kind === 'signal' ? form : name;
    if (!found.has(id)) found.set(id, { element, text, args });
  });
  return found;
}
