import type { Members } from './members.js';
import { collapseSignature, parseSignature } from './signature.js';

/** @internal An element in the form that dbus-next uses: `$` has the attributes, and any other key the children of a tag. */
export interface XmlElement {
  [tag: string]: XmlElement | XmlElement[] | Record<string, string> | undefined;
  $?: Record<string, string>;
}

const DOCTYPE =
  '<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN" "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">';

const escape = (text: unknown): string =>
  String(text).replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);

function linesOf(tag: string, { $: attributes = {}, ...byTag }: XmlElement): string[] {
  const start = [tag, ...Object.entries(attributes).map(([key, value]) => `${key}="${escape(value)}"`)].join(' ');
  const children = Object.entries(byTag).flatMap(([childTag, elements = []]) =>
    [elements].flat().flatMap((element) => linesOf(childTag, element as XmlElement)),
  );
  return children.length === 0 ? [`<${start}/>`] : [`<${start}>`, ...children.map((line) => `  ${line}`), `</${tag}>`];
}

const args = (signature: string, direction?: { direction: string }): XmlElement[] =>
  parseSignature(signature).map((tree) => ({ $: { ...direction, type: collapseSignature(tree) } }));

const method = (name: string, inSignature: string, outSignature: string, noReply = false): XmlElement => ({
  $: { name },
  arg: [...args(inSignature, { direction: 'in' }), ...args(outSignature, { direction: 'out' })],
  annotation: noReply ? [{ $: { name: 'org.freedesktop.DBus.Method.NoReply', value: 'true' } }] : [],
});

const signal = (name: string, signature: string): XmlElement => ({ $: { name }, arg: args(signature) });

const standardInterfaces = (): XmlElement[] => [
  { $: { name: 'org.freedesktop.DBus.Introspectable' }, method: [method('Introspect', '', 's')] },
  { $: { name: 'org.freedesktop.DBus.Peer' }, method: [method('GetMachineId', '', 's'), method('Ping', '', '')] },
  {
    $: { name: 'org.freedesktop.DBus.Properties' },
    method: [method('Get', 'ss', 'v'), method('Set', 'ssv', ''), method('GetAll', 's', 'a{sv}')],
    signal: [signal('PropertiesChanged', 'sa{sv}as')],
  },
];

function enabled<M extends { disabled?: boolean }>(members: Record<string, M> = {}): M[] {
  return Object.values(members).filter(({ disabled }) => !disabled);
}

/** @internal */
export function describeInterface(interfaceName: string, { $properties, $methods, $signals }: Members): XmlElement {
  const byTag = Object.entries({
    property: enabled($properties).map(({ name, signature, access }) => ({ $: { name, type: signature, access } })),
    method: enabled($methods).map((each) => method(each.name, each.inSignature, each.outSignature, each.noReply)),
    signal: enabled($signals).map((each) => signal(each.name, each.signature)),
  });
  return { $: { name: interfaceName }, ...Object.fromEntries(byTag.filter(([, elements]) => elements.length > 0)) };
}

/** @internal The XML of a path. It lists the standard interfaces only if the path has an interface of its own. */
export function introspectionOf(interfaces: readonly XmlElement[], children: Iterable<string>): string {
  const root = {
    node: [...children].map((name) => ({ $: { name } })),
    interface: interfaces.length === 0 ? [] : [...standardInterfaces(), ...interfaces],
  };
  return [DOCTYPE, ...linesOf('node', root)].join('\n');
}
