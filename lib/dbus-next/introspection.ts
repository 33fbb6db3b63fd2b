import type { Interface } from './interface.js';
import { collapseSignature, parseSignature } from './signature.js';

const DOCTYPE =
  '<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN" "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">';

const escape = (text: string): string => text.replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);

/** The lines of an element. */
function element(name: string, attributes: Record<string, string>, children: readonly string[] = []): string[] {
  const start = [name, ...Object.entries(attributes).map(([key, value]) => `${key}="${escape(value)}"`)].join(' ');
  return children.length === 0 ? [`<${start}/>`] : [`<${start}>`, ...children.map((line) => `  ${line}`), `</${name}>`];
}

const args = (signature: string, direction?: { direction: string }): string[] =>
  parseSignature(signature).flatMap((tree) => element('arg', { ...direction, type: collapseSignature(tree) }));

const method = (name: string, inSignature: string, outSignature: string, noReply = false): string[] =>
  element('method', { name }, [
    ...args(inSignature, { direction: 'in' }),
    ...args(outSignature, { direction: 'out' }),
    ...(noReply ? element('annotation', { name: 'org.freedesktop.DBus.Method.NoReply', value: 'true' }) : []),
  ]);

const signal = (name: string, signature: string): string[] => element('signal', { name }, args(signature));

function standardInterfaces(): string[] {
  const standard = (name: string, ...members: string[][]): string[] =>
    element('interface', { name: `org.freedesktop.DBus.${name}` }, members.flat());
  return [
    ...standard('Introspectable', method('Introspect', '', 's')),
    ...standard('Peer', method('GetMachineId', '', 's'), method('Ping', '', '')),
    ...standard(
      'Properties',
      method('Get', 'ss', 'v'),
      method('Set', 'ssv', ''),
      method('GetAll', 's', 'a{sv}'),
      signal('PropertiesChanged', 'sa{sv}as'),
    ),
  ];
}

function enabled<M extends { disabled?: boolean }>(members: Record<string, M> = {}): M[] {
  return Object.values(members).filter(({ disabled }) => !disabled);
}

function ownInterface({ $name, $properties, $methods, $signals }: Interface): string[] {
  return element('interface', { name: $name }, [
    ...enabled($properties).flatMap(({ name, signature, access }) =>
      element('property', { name, type: signature, access }),
    ),
    ...enabled($methods).flatMap((each) => method(each.name, each.inSignature, each.outSignature, each.noReply)),
    ...enabled($signals).flatMap((each) => signal(each.name, each.signature)),
  ]);
}

/** @internal The XML of a path, which is an object if it has any interface. */
export function introspectionOf(interfaces: readonly Interface[], children: Iterable<string>): string {
  const own = interfaces.length === 0 ? [] : [...standardInterfaces(), ...interfaces.flatMap(ownInterface)];
  const nodes = [...children].flatMap((name) => element('node', { name }));
  return [DOCTYPE, ...element('node', {}, [...nodes, ...own])].join('\n');
}
