import type { XmlElement } from '@rgrove/parse-xml';
import { checkChoice } from '../base/options.js';
import { show } from '../base/show.js';
import { MarshalError } from '../errors.js';
import {
  defineInterface,
  defineMethod,
  defineProperty,
  defineSignal,
  EMITS_ANNOTATION,
  type InterfaceDefinition,
  type MethodDefinition,
  overloadSignature,
  type PropertyDefinition,
  type SignalDefinition,
} from './definition.js';
import type { Introspection } from './introspection.js';
import type { Access, Annotations, ArgumentSpec, Emits } from './spec.js';
import { childrenNamed, isElement } from './xml-tree.js';

type MemberReader<T> = (name: string, element: XmlElement, interfaceName: string, defaultEmits: Emits) => T;

function attribute(element: XmlElement, name: string): string | undefined {
  return element.attributes[name]?.trim();
}

/**
 * Reads the child elements of one kind, such as `method`, and groups them by name. A child that is not valid or repeats
 * an earlier one is reported in `skipped`. Children of one name are overloads, not repeats, if their signatures differ.
 */
function readChildren<T>(
  parent: XmlElement,
  kind: string,
  skipped: string[],
  read: (name: string, element: XmlElement) => T,
  signatureOf: (item: T) => string = () => '',
): Map<string, [T, ...T[]]> {
  const groups = new Map<string, [T, ...T[]]>();
  const seen = new Set<string>();
  for (const element of childrenNamed(parent, kind)) {
    const name = attribute(element, 'name') ?? '';
    try {
      const item = read(name, element);
      const key = `${name} ${signatureOf(item)}`;
      if (seen.has(key)) skipped.push(`${attribute(parent, 'name') ?? 'node'} ${kind} ${show(name)}: it occurs twice`);
      else if (groups.has(name)) groups.get(name)?.push(item);
      else groups.set(name, [item]);
      seen.add(key);
    } catch (error) {
      if (!(error instanceof MarshalError)) throw error;
      skipped.push(error.message);
    }
  }
  return groups;
}

function readAnnotations(element: XmlElement): Annotations {
  const entries = childrenNamed(element, 'annotation').flatMap((annotation) => {
    const name = attribute(annotation, 'name');
    const value = annotation.attributes.value ?? '';
    if (name !== EMITS_ANNOTATION) return name === undefined ? [] : [[name, value] as const];
    // An unknown value is read as `false`, so that no client relies on a signal that may never come.
    return [[name, /^(?:true|invalidates|const)$/.exec(value.trim())?.[0] ?? 'false'] as const];
  });
  return Object.fromEntries(entries);
}

function readArgument(element: XmlElement): ArgumentSpec {
  return {
    name: attribute(element, 'name'),
    type: attribute(element, 'type') ?? '',
    annotations: readAnnotations(element),
  };
}

function readMethod(name: string, element: XmlElement, interfaceName: string): MethodDefinition {
  const place = `${interfaceName} method ${name} direction`;
  const args = { in: [] as ArgumentSpec[], out: [] as ArgumentSpec[] };
  for (const arg of childrenNamed(element, 'arg')) {
    args[checkChoice(attribute(arg, 'direction') ?? 'in', ['in', 'out'], place)].push(readArgument(arg));
  }
  return defineMethod(name, { ...args, annotations: readAnnotations(element) }, interfaceName);
}

function readSignal(name: string, element: XmlElement, interfaceName: string): SignalDefinition {
  const args = childrenNamed(element, 'arg').map(readArgument);
  return defineSignal(name, { args, annotations: readAnnotations(element) }, interfaceName);
}

function readProperty(name: string, element: XmlElement, interfaceName: string, emits: Emits): PropertyDefinition {
  const access = attribute(element, 'access') as Access | undefined;
  const spec = { type: attribute(element, 'type') ?? '', access, annotations: readAnnotations(element) };
  return defineProperty(name, spec, interfaceName, emits);
}

function readInterface(name: string, element: XmlElement, skipped: string[]): InterfaceDefinition {
  const annotations = readAnnotations(element);
  const { emits } = defineInterface(name, { annotations });
  const members = <T>(kind: string, read: MemberReader<T>, signatureOf?: (member: T) => string): Record<string, T> => {
    const groups = readChildren(element, kind, skipped, (key, child) => read(key, child, name, emits), signatureOf);
    return Object.fromEntries(
      Array.from(groups, ([key, [first, ...overloads]]) => [key, overloads.length ? { ...first, overloads } : first]),
    );
  };
  return defineInterface(name, {
    annotations,
    methods: members('method', readMethod, overloadSignature),
    signals: members('signal', readSignal, overloadSignature),
    properties: members('property', readProperty),
  }) as InterfaceDefinition<unknown> as InterfaceDefinition;
}

/** The files that `xi:include` elements refer to. Each inner `<node>` reports its own. */
function includesIn(parent: XmlElement): string[] {
  return parent.children.filter(isElement).flatMap((child) => {
    if (/(?:^|:)include$/.test(child.name)) return [attribute(child, 'href') ?? ''];
    return child.name === 'node' ? [] : includesIn(child);
  });
}

/** Reads a `<node>`, and the nodes inside it. */
export function readNode(node: XmlElement): Introspection {
  const skipped = includesIn(node).map(
    (file) => `the include of ${show(file)}: no file is fetched; merge them with "xmllint --xinclude"`,
  );
  const interfaces = readChildren(node, 'interface', skipped, (name, child) => readInterface(name, child, skipped));
  const children = readChildren(node, 'node', skipped, (name, child) => {
    if (/^[\w/]+$/.test(name) && !name.includes('//')) return readNode(child);
    throw new MarshalError(`node: expected a path, got ${show(name)}`);
  });
  const nested = new Map<string, Introspection>();
  for (const [name, [child]] of children) {
    if (child.interfaces.length > 0 || child.children.length > 0 || child.skipped) nested.set(name, child);
  }
  return {
    interfaces: Array.from(interfaces.values(), ([definition]) => definition),
    children: [...children.keys()],
    ...(nested.size > 0 && { nested }),
    ...(skipped.length > 0 && { skipped }),
  };
}
