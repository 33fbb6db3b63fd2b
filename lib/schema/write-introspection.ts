import { type ArgumentDefinition, EMITS_ANNOTATION, type InterfaceDefinition } from './definition.js';
import { signatureOf } from './mapping.js';
import { overloadEntries } from './overloads.js';
import type { Annotations, Emits } from './spec.js';

const DOCTYPE = `<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
 "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">`;

/** Markup gets named entities, as sd-bus reads no others. A parser would turn raw tabs and newlines into spaces. */
const ESCAPES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\t': '&#9;',
  '\n': '&#10;',
  '\r': '&#13;',
};

const escape = (text: string): string => text.replace(/[&<>"\t\n\r]/g, (character) => ESCAPES[character] ?? '');

/** The lines of one element. */
function element(
  name: string,
  attributes: Readonly<Record<string, string | undefined>>,
  children: readonly string[] = [],
): string[] {
  let tag = name;
  for (const [key, value] of Object.entries(attributes)) if (value !== undefined) tag += ` ${key}="${escape(value)}"`;
  return children.length === 0 ? [`<${tag}/>`] : [`<${tag}>`, ...children.map((line) => `  ${line}`), `</${name}>`];
}

function annotationLines(annotations: Annotations): string[] {
  return Object.entries(annotations).flatMap(([name, value]) => element('annotation', { name, value }));
}

function argumentLines(args: readonly ArgumentDefinition[], direction?: string): string[] {
  return args.flatMap(({ name, type, annotations }) =>
    element('arg', { name, type: signatureOf(type), direction }, annotationLines(annotations)),
  );
}

function interfaceLines(definition: InterfaceDefinition<unknown>): string[] {
  const { name, methods, signals, properties, annotations } = definition;
  // Each property repeats the interface's `emits`, because busctl does not apply the interface's default.
  const emitsLines = (emits: Emits): string[] =>
    emits === true && definition.emits === true ? [] : annotationLines({ [EMITS_ANNOTATION]: String(emits) });
  return element('interface', { name }, [
    ...annotationLines(annotations),
    ...emitsLines(definition.emits),
    ...overloadEntries(methods).flatMap(([member, method]) =>
      element('method', { name: member }, [
        ...argumentLines(method.in, 'in'),
        ...argumentLines(method.out, 'out'),
        ...annotationLines(method.annotations),
      ]),
    ),
    ...overloadEntries(signals).flatMap(([member, signal]) =>
      element('signal', { name: member }, [...argumentLines(signal.args), ...annotationLines(signal.annotations)]),
    ),
    ...Object.entries(properties).flatMap(([member, property]) =>
      element('property', { name: member, type: signatureOf(property.type), access: property.access }, [
        ...annotationLines(property.annotations),
        ...emitsLines(property.emits),
      ]),
    ),
  ]);
}

/** The introspection XML of an object. */
export function writeIntrospection(
  interfaces: readonly InterfaceDefinition<unknown>[],
  children: readonly string[],
): string {
  const lines = [...interfaces.flatMap(interfaceLines), ...children.flatMap((name) => element('node', { name }))];
  return [DOCTYPE, ...element('node', {}, lines), ''].join('\n');
}
