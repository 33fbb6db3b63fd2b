import { type ArgumentDefinition, signatureOfArguments } from '../../schema/definition.js';
import { signatureOf } from '../../schema/mapping.js';
import type { Annotations } from '../../schema/spec.js';
import { escapeControls } from '../output/escape.js';
import { docComment } from './doc-comment.js';
import { identifiersFor } from './identifiers.js';
import { DOC_ANNOTATIONS, type Documentation, documentedChildren, type DocumentedInterface } from './xml-docs.js';

/** One overload of a method or signal. */
interface Overload {
  readonly in?: readonly ArgumentDefinition[];
  readonly out?: readonly ArgumentDefinition[];
  readonly args?: readonly ArgumentDefinition[];
  readonly annotations: Annotations;
  readonly overloads?: readonly Overload[];
}

/** The source code of an object's values, by key. `undefined` leaves the key out. */
type Fields = Readonly<Record<string, string | undefined>>;

function literal(value: string | boolean): string {
  return typeof value === 'string' ? `'${escapeControls(value.replace(/['\\]/g, '\\$&'))}'` : String(value);
}

/** In an object literal, a plain or quoted `__proto__` would set the prototype. */
function key(name: string): string {
  if (name === '__proto__') return `[${literal(name)}]`;
  return /^[A-Za-z_]\w*$/.test(name) ? name : literal(name);
}

function entries(fields: Fields): string[] {
  return Object.entries(fields).flatMap(([name, code]) => (code === undefined ? [] : `${key(name)}: ${code}`));
}

const inlineObject = (items: readonly string[]): string => (items.length === 0 ? '{}' : `{ ${items.join(', ')} }`);

const withCommas = (items: readonly string[]): string[] => items.map((item) => `${item},`);

function block(head: string, lines: readonly string[], tail: string): string[] {
  return [head, ...lines.map((line) => `  ${line}`), tail];
}

/** Leaves out the annotations that hold documentation, since that becomes a comment. */
function annotationsCode(annotations: Annotations): string | undefined {
  const kept = Object.entries(annotations).filter(([name]) => !DOC_ANNOTATIONS.includes(name));
  return kept.length === 0 ? undefined : inlineObject(kept.map(([name, value]) => `${key(name)}: ${literal(value)}`));
}

/** Writes `{ type: 's', … }`, or just `'s'` if the type is the only field. */
function typedCode(fields: Fields & { readonly type: string }): string {
  const items = entries(fields);
  return items.length === 1 ? fields.type : inlineObject(items);
}

function argumentLines(list: string, args: readonly ArgumentDefinition[] = []): string[] {
  const items = args.map(({ name, type, annotations }) =>
    typedCode({
      name: name === undefined ? undefined : literal(name),
      type: literal(signatureOf(type)),
      annotations: annotationsCode(annotations),
    }),
  );
  return items.length > 1 ? block(`${list}: [`, withCommas(items), '],') : items.map((item) => `${list}: [${item}],`);
}

/** Writes a method or signal. Its further overloads are nested in the first. */
function memberLines(name: string, member: Overload, docs: ReadonlyMap<string, Documentation>): string[] {
  const write = (head: string, overload: Overload, nested: readonly string[]): string[] => {
    const inputs = overload.in ?? overload.args ?? [];
    const documentation = docs.get(`${name} ${signatureOfArguments(inputs)}`);
    const comment = docComment(documentation, overload.annotations, [...inputs, ...(overload.out ?? [])]);
    const lines = [
      ...(['in', 'out', 'args'] as const).flatMap((list) => argumentLines(list, overload[list])),
      ...withCommas(entries({ annotations: annotationsCode(overload.annotations) })),
      ...nested,
    ];
    if (lines.length > 1) return [...comment, ...block(`${head}{`, lines, '},')];
    return [...comment, `${head}${inlineObject(lines.map((line) => line.replace(/,$/, '')))},`];
  };
  const others = (member.overloads ?? []).flatMap((overload) => write('', overload, []));
  return write(`${key(name)}: `, member, others.length === 0 ? [] : block('overloads: [', others, '],'));
}

function definitionLines(identifier: string, { definition, documentation, at }: DocumentedInterface): string[] {
  const section = <M>(
    title: string,
    tag: string,
    members: Readonly<Record<string, M>>,
    write: (name: string, member: M, docs: ReadonlyMap<string, Documentation>) => string[],
  ): string[] => {
    const docs = documentedChildren(documentation.element, tag);
    const lines = Object.entries(members).flatMap(([name, member]) => write(name, member, docs));
    return lines.length === 0 ? [] : block(`${title}: {`, lines, '},');
  };
  const settings = entries({
    at: at && inlineObject(entries({ destination: at.destination && literal(at.destination), path: literal(at.path) })),
    emits: definition.emits === true ? undefined : literal(definition.emits),
    annotations: annotationsCode(definition.annotations),
  });
  const body = [
    ...withCommas(settings),
    ...section('methods', 'method', definition.methods, memberLines),
    ...section('signals', 'signal', definition.signals, memberLines),
    ...section('properties', 'property', definition.properties, (name, property, docs) => {
      const code = typedCode({
        type: literal(signatureOf(property.type)),
        access: property.access === 'read' ? undefined : literal(property.access),
        optional: property.optional ? 'true' : undefined,
        emits: property.emits === definition.emits ? undefined : literal(property.emits),
        annotations: annotationsCode(property.annotations),
      });
      return [...docComment(docs.get(name), property.annotations), `${key(name)}: ${code},`];
    }),
  ];
  return [
    ...docComment(documentation, definition.annotations),
    ...block(`export const ${identifier} = defineInterface(${literal(definition.name)}, {`, body, '});'),
  ];
}

/** Returns the source of a module that defines the interfaces. It is valid as TypeScript and as JavaScript. */
export function writeModule(interfaces: readonly DocumentedInterface[]): string {
  const identifiers = identifiersFor(interfaces.map(({ definition }) => definition.name));
  const definitions = interfaces.map((each, index) => definitionLines(identifiers[index] ?? '', each).join('\n'));
  const head = `// Generated by "dbus-rx generate".\nimport { defineInterface } from 'dbus-rx';`;
  return `${[head, ...definitions].join('\n\n')}\n`;
}
