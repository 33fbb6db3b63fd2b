import type { ArgumentDefinition, InterfaceDefinition } from '../../schema/definition.js';
import { signatureOf } from '../../schema/mapping.js';
import { overloadEntries } from '../../schema/overloads.js';
import type { Variants } from '../../schema/property-values.js';
import type { Command } from '../command.js';
import { escapeControls } from '../output/escape.js';
import { type Style, valueText } from '../output/text.js';
import { hasDBusPrefix, TargetObject } from '../target-object.js';

function argumentsText(args: readonly ArgumentDefinition[], style: Style): string {
  const texts = args.map(({ name, type }) => {
    const label = name === undefined ? '' : `${escapeControls(name)}: `;
    return label + style('yellow', signatureOf(type));
  });
  return `(${texts.join(', ')})`;
}

function* interfaceText(definition: InterfaceDefinition, values: Variants, style: Style): Generator<string> {
  const row = (kind: string, member: string): string => `\n  ${style('dim', kind.padEnd(8))} ${member}`;
  yield style('bold', definition.name);
  for (const [name, method] of overloadEntries(definition.methods)) {
    yield row('method', name) + argumentsText(method.in, style);
    if (method.out.length > 0) yield ` -> ${argumentsText(method.out, style)}`;
  }
  for (const [name, { args }] of overloadEntries(definition.signals)) {
    yield row('signal', name) + argumentsText(args, style);
  }
  for (const [name, { type, access, emits }] of Object.entries(definition.properties)) {
    const note = emits === true ? access : `${access}, emits ${emits}`;
    yield `${row('property', name)}: ${style('yellow', signatureOf(type))} ${style('dim', note)}`;
    if (!Object.hasOwn(values, name)) continue;
    yield ' = ';
    yield* valueText(values[name]?.value, style, '  ');
  }
}

export const introspect: Command = {
  summary: "Show an object's methods, signals and properties",
  usage: ['DEST PATH [INTERFACE]'],
  examples: ['introspect org.freedesktop.DBus /org/freedesktop/DBus'],
  arity: [2, 3],
  flags: { xml: { type: 'boolean', help: 'print the XML that the object gives' } },
  async run(context, [destination = '', path = '', name]) {
    const { flags, output } = context;
    const object = new TargetObject(context, destination, path);
    if (flags.xml) {
      const xml = await object.xml();
      return output.print({ xml }, () => xml.trimEnd().replace(/[^\t\r\n]+|\r(?!\n)/g, escapeControls));
    }
    const properties = await object.properties();
    for (const definition of await object.interfaces(name)) {
      const showsValues = !output.isJson && Object.keys(definition.properties).length > 0;
      // An interface whose values cannot be read is still shown.
      const values = showsValues ? await properties.GetAll(definition.name).catch(() => ({})) : {};
      await output.print(definition, (style) => interfaceText(definition, values, style));
    }
  },
};

export const tree: Command = {
  summary: "List a service's objects",
  usage: ['DEST [PATH]'],
  examples: ['--system tree org.bluez'],
  arity: [1, 2],
  flags: { list: { type: 'boolean', help: 'print only the paths' } },
  async run(context, [destination = '', root = '/']) {
    await new TargetObject(context, destination, root).walk(async (object, depth) => {
      const { path } = object.target;
      const found = await object.introspect();
      const interfaces = found.interfaces.map(({ name }) => name);
      const own = interfaces.filter((name) => !hasDBusPrefix(name));
      await context.output.print({ path, interfaces }, (style) =>
        context.flags.list ? path : `${'  '.repeat(depth)}${path}  ${style('dim', own.join(' '))}`.trimEnd(),
      );
      return found;
    });
  },
};
