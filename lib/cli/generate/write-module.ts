import type { XmlElement } from '@rgrove/parse-xml';
import { type ArgumentDefinition, type InterfaceDefinition, signatureOfArguments } from '../../schema/definition.js';
import { overloadsOf } from '../../schema/overloads.js';
import { signatureOf } from '../../schema/mapping.js';
import type { Annotations, DefaultTarget } from '../../schema/spec.js';
import { escapeControls } from '../output/escape.js';
import { DOC_ANNOTATIONS, type Documentation, documentedChildren } from './xml-docs.js';

const COMMENT_WIDTH = 100;

/** An interface with the XML that it came from. */
export interface DocumentedInterface {
  readonly definition: InterfaceDefinition;
  readonly at?: DefaultTarget;
  readonly documentation: Documentation & { readonly element: XmlElement };
}

function literal(text: string): string {
  return `'${escapeControls(text.replace(/['\\]/g, '\\$&'))}'`;
}

/** In an object literal, a plain or quoted `__proto__` would set the prototype. */
function key(name: string): string {
  if (name === '__proto__') return `[${literal(name)}]`;
  return /^[A-Za-z_]\w*$/.test(name) ? name : literal(name);
}

/** Text that cannot end a comment, or start a tag or a directive to the compiler. */
function escapeForComment(text: string): string {
  return escapeControls(text)
    .replaceAll('*/', '*\\/')
    .replace(/(?<!\w)@(\w*)/g, (_, word: string) => (word === '' ? '\\@' : `\`${word}\``));
}

function wrap(text: string): string[] {
  return Array.from(text.matchAll(new RegExp(`\\S.{0,${COMMENT_WIDTH - 1}}(?= |$)|\\S+`, 'g')), ([line]) => line);
}

function comment(
  documentation: Documentation | undefined,
  annotations: Annotations,
  args: readonly ArgumentDefinition[] = [],
): string[] {
  const paragraphs = documentation?.text.split('\n\n').map((paragraph) => wrap(escapeForComment(paragraph))) ?? [];
  const notes = args.flatMap(({ name = '' }) => {
    const text = documentation?.args.get(name);
    return text ? wrap(`- ${escapeForComment(name)}: ${escapeForComment(text.replace(/\s+/g, ' '))}`) : [];
  });
  const deprecation = annotations['org.freedesktop.DBus.Deprecated'] === 'true' ? ['@deprecated'] : [];
  const lines = [...paragraphs, notes, deprecation]
    .filter((block) => block.length > 0)
    .flatMap((block) => ['', ...block])
    .slice(1);
  if (lines.length <= 1) return lines.map((line) => `/** ${line} */`);
  return ['/**', ...lines.map((line) => ` * ${line}`.trimEnd()), ' */'];
}

function object(entries: readonly (string | false)[]): string {
  const present = entries.filter(Boolean);
  return present.length === 0 ? '{}' : `{ ${present.join(', ')} }`;
}

function annotationsEntry(annotations: Annotations): string | false {
  const kept = Object.entries(annotations).filter(([name]) => !DOC_ANNOTATIONS.includes(name));
  return kept.length > 0 && `annotations: ${object(kept.map(([name, value]) => `${key(name)}: ${literal(value)}`))}`;
}

function block(head: string, lines: readonly string[], tail: string): string[] {
  return [head, ...lines.map((line) => `  ${line}`), tail];
}

function argumentLines(name: string, args: readonly ArgumentDefinition[]): string[] {
  const items = args.map((arg) => {
    const type = literal(signatureOf(arg.type));
    const annotations = annotationsEntry(arg.annotations);
    return arg.name === undefined && !annotations
      ? type
      : object([arg.name !== undefined && `name: ${literal(arg.name)}`, `type: ${type}`, annotations]);
  });
  if (items.length <= 1) return items.map((item) => `${name}: [${item}],`);
  return block(
    `${name}: [`,
    items.map((item) => `${item},`),
    '],',
  );
}

/** One form of a method or signal, as it is written. */
interface OverloadText {
  readonly comment: readonly string[];
  readonly entries: readonly string[];
}

function overloadLines(head: string, { comment, entries }: OverloadText): string[] {
  const isShort = entries.length <= 1;
  return [
    ...comment,
    ...(isShort ? [`${head}${object(entries.map((line) => line.slice(0, -1)))},`] : block(`${head}{`, entries, '},')),
  ];
}

function memberLines(name: string, [first, ...others]: readonly OverloadText[]): string[] {
  const overloads =
    others.length === 0
      ? []
      : block(
          'overloads: [',
          others.flatMap((form) => overloadLines('', form)),
          '],',
        );
  return first ? overloadLines(`${key(name)}: `, { ...first, entries: [...first.entries, ...overloads] }) : [];
}

/** `lists` are its arguments by key, starting with those that tell it from the member's other forms. */
function overloadText(
  name: string,
  lists: Readonly<Record<string, readonly ArgumentDefinition[]>>,
  annotations: Annotations,
  docs: ReadonlyMap<string, Documentation>,
): OverloadText {
  const all = Object.values(lists);
  const entry = annotationsEntry(annotations);
  return {
    comment: comment(docs.get(`${name} ${signatureOfArguments(all[0] ?? [])}`), annotations, all.flat()),
    entries: [
      ...Object.entries(lists).flatMap(([list, args]) => argumentLines(list, args)),
      ...(entry ? [`${entry},`] : []),
    ],
  };
}

function definitionLines(identifier: string, { definition, documentation, at }: DocumentedInterface): string[] {
  const section = <M>(
    title: string,
    kind: string,
    members: Readonly<Record<string, M>>,
    write: (name: string, member: M, docs: ReadonlyMap<string, Documentation>) => string[],
  ): string[] => {
    const docs = documentedChildren(documentation.element, kind);
    const lines = Object.entries(members).flatMap(([name, member]) => write(name, member, docs));
    return lines.length === 0 ? [] : block(`${title}: {`, lines, '},');
  };
  const settings = [
    at &&
      `at: ${object(Object.entries(at as Record<string, string | undefined>).map(([part, value]) => value !== undefined && `${part}: ${literal(value)}`))}`,
    definition.emits !== true && `emits: ${definition.emits === false ? 'false' : literal(definition.emits)}`,
    annotationsEntry(definition.annotations),
  ];
  const body = [
    ...settings.filter(Boolean).map((entry) => `${entry as string},`),
    ...section('methods', 'method', definition.methods, (name, method, docs) =>
      memberLines(
        name,
        overloadsOf(method).map((form) => overloadText(name, { in: form.in, out: form.out }, form.annotations, docs)),
      ),
    ),
    ...section('signals', 'signal', definition.signals, (name, signal, docs) =>
      memberLines(
        name,
        overloadsOf(signal).map(({ args, annotations }) => overloadText(name, { args }, annotations, docs)),
      ),
    ),
    ...section(
      'properties',
      'property',
      definition.properties,
      (name, { type, access, emits, optional, annotations }, docs) => {
        const extras = [
          access !== 'read' && `access: ${literal(access)}`,
          optional && 'optional: true',
          emits !== definition.emits && `emits: ${typeof emits === 'string' ? literal(emits) : emits}`,
          annotationsEntry(annotations),
        ];
        const signature = literal(signatureOf(type));
        return [
          ...comment(docs.get(name), annotations),
          `${key(name)}: ${extras.some(Boolean) ? object([`type: ${signature}`, ...extras]) : signature},`,
        ];
      },
    ),
  ];
  return [
    ...comment(documentation, definition.annotations),
    ...block(`export const ${identifier} = defineInterface(${literal(definition.name)}, {`, body, '});'),
  ];
}

/** For each name, the fewest of its last elements that no other name ends in. Being capitalised, none is a reserved word. */
function identifiersFor(names: readonly string[]): string[] {
  const ending = (name: string, count: number): string =>
    name
      .split('.')
      .slice(-count)
      .map((element) => element.charAt(0).toUpperCase() + element.slice(1))
      .join('');
  /** By length, how many names have each ending. */
  const tallies: Map<string, number>[] = [];
  const isUnique = (name: string, count: number): boolean => {
    tallies[count] ??= names
      .map((each) => ending(each, count))
      .reduce((tally, end) => tally.set(end, (tally.get(end) ?? 0) + 1), new Map<string, number>());
    return tallies[count].get(ending(name, count)) === 1;
  };
  const taken = new Set<string>();
  return names.map((name) => {
    const isFree = (candidate: string): boolean =>
      !taken.has(candidate) && !/^(?:Object|Promise|Symbol|Error|__proto__)$/.test(candidate);
    const counts = name.split('.').map((_, index) => index + 1);
    const count = counts.find((each) => isFree(ending(name, each)) && isUnique(name, each));
    let identifier = ending(name, count ?? counts.length);
    while (!isFree(identifier)) identifier += '_';
    taken.add(identifier);
    return identifier;
  });
}

/** A module that is valid as TypeScript and as JavaScript. */
export function writeModule(interfaces: readonly DocumentedInterface[]): string {
  const identifiers = identifiersFor(interfaces.map(({ definition }) => definition.name));
  const definitions = interfaces.flatMap((described, index) => [
    '',
    ...definitionLines(identifiers[index] ?? '', described),
  ]);
  return ['// Generated by "dbus-rx generate".', "import { defineInterface } from 'dbus-rx';", ...definitions, ''].join(
    '\n',
  );
}
