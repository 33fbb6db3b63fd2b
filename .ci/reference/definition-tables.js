// A TypeDoc plugin that shows each exported `defineInterface` result, such as systemd's `Manager`, as tables of
// methods, signals and properties. TypeDoc would print the type of the whole spec, which runs to a thousand lines.
import { pathToFileURL } from 'node:url';
import { register } from 'tsx/esm/api';
import { CommentTag, Converter, ReflectionKind } from 'typedoc';
import ts from 'typescript';
import { ENTRIES, sourceOf } from '../entries.js';

const text = (markdown) => ({ kind: 'text', text: markdown });
const code = (source) => `\`${source.replaceAll('|', '\\|')}\``;

function section(title, columns, rows) {
  if (rows.length === 0) return [];
  const lines = [columns, columns.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  return [`### ${title}`, lines.join('\n')];
}

/** Lists arguments as the introspection data has them, such as `name: s, mode: s`. */
function signatures(args) {
  const describe = ({ name, type }) => [name, type.signature ?? type].filter(Boolean).join(': ');
  return args.length === 0 ? '' : code(args.map(describe).join(', '));
}

/** The Markdown for a definition. `typesAt('methods', 'Ping', 'out', 'read')` prints that part of its `TypesOf`. */
function describeDefinition({ name, at = {}, methods, signals, properties }, typesAt) {
  const methodRows = Object.entries(methods).map(([member, method]) => {
    const call = `(${typesAt('methods', member, 'in', 'written').join(', ')})`;
    const result = oneValue(typesAt('methods', member, 'out', 'read'));
    return [member, signatures(method.in), signatures(method.out), code(`${call} => Promise<${result}>`)];
  });
  const signalRows = Object.entries(signals).map(([member, { args }]) => [
    member,
    signatures(args),
    code(oneValue(typesAt('signals', member, 'read'))),
  ]);
  const propertyRows = Object.entries(properties).map(([member, { type, access, emits, optional }]) => [
    member,
    signatures([{ type }]),
    optional ? `${access}, optional` : access,
    String(emits),
    code(oneValue(typesAt('properties', member, 'read'))),
  ]);
  const facts = Object.entries({ Interface: name, 'Default destination': at.destination, 'Default path': at.path });
  return [
    facts.flatMap(([label, value]) => (value ? [`- ${label}: ${code(value)}`] : [])).join('\n'),
    ...section('Methods', ['name', 'in', 'out', 'on a proxy'], methodRows),
    ...section('Signals', ['name', 'arguments', 'on a proxy'], signalRows),
    ...section('Properties', ['name', 'type', 'access', 'emits', 'on a proxy'], propertyRows),
  ].join('\n\n');
}

/** A proxy delivers no values as `undefined`, one value as itself, and several as a tuple. */
function oneValue(types) {
  return types.length > 1 ? `[${types.join(', ')}]` : (types[0] ?? 'undefined');
}

/** Prints the type at a path of property names. A tuple becomes one string for each element. */
function printTypes(checker, root, path) {
  const type = path.reduce((parent, key) => checker.getTypeOfSymbol(parent.getProperty(key)), root);
  const elements = checker.isTupleType(type) ? checker.getTypeArguments(type) : [type];
  const print = (element) => checker.typeToString(element, undefined, ts.TypeFormatFlags.NoTruncation);
  // Every array and key of an argument is `readonly`, which would only make the table wider.
  return elements.map((element) => print(element).replaceAll('readonly ', ''));
}

/** The `InterfaceDefinition<…>` in a variable's type, which is an intersection if the definition has an `at`. */
function definitionType(type) {
  return (type.isIntersection() ? type.types : [type]).find((part) => part.symbol?.name === 'InterfaceDefinition');
}

export async function load(app) {
  // Types do not have the interface's name, nor the signature behind a mapping, so those come from the running code.
  register();
  const modules = new Map();
  for (const name of Object.keys(ENTRIES)) modules.set(name, await import(pathToFileURL(sourceOf(name))));

  app.converter.on(Converter.EVENT_CREATE_DECLARATION, (context, reflection) => {
    if (!reflection.kindOf(ReflectionKind.Variable) || !reflection.parent.kindOf(ReflectionKind.Module)) return;
    const { checker } = context;
    const type = definitionType(checker.getTypeOfSymbol(context.getSymbolFromReflection(reflection)));
    if (!type) return;

    reflection.type = context.createSymbolReference(type.symbol, context);
    reflection.defaultValue = undefined;
    // Adding the tables to a definition that has no comment would hide it from the check for missing comments.
    if (!reflection.comment) return;
    const [memberTypes] = checker.getTypeArguments(type);
    const definition = modules.get(reflection.parent.name)[reflection.name];
    const tables = describeDefinition(definition, (...path) => printTypes(checker, memberTypes, path));
    reflection.comment.summary.push(text(`\n\n${tables}`));
    reflection.comment.blockTags.push(new CommentTag('@group', [text('Interface definitions')]));
  });
}
