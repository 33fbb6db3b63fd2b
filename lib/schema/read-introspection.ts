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
  signatureOfArguments,
} from './definition.js';
import type { Introspection } from './introspection.js';
import type { Access, Annotations, ArgumentSpec, MethodSpec } from './spec.js';
import { childrenNamed, isElement } from './xml-tree.js';

function attribute(element: XmlElement, name: string): string | undefined {
  return element.attributes[name]?.trim();
}

/**
 * Reads the children of one kind by name. One that is not valid, or repeats an earlier one, is noted and left out. Those
 * of one name are all kept if `formOf` tells them apart.
 */
function readEach<T>(
  parent: XmlElement,
  kind: string,
  skipped: string[],
  read: (name: string, element: XmlElement) => T,
  overloadKey: (item: T) => string = () => '',
): Map<string, [T, ...T[]]> {
  const found = new Map<string, [T, ...T[]]>();
  const seen = new Set<string>();
  for (const element of childrenNamed(parent, kind)) {
    const name = attribute(element, 'name') ?? '';
    try {
      const item = read(name, element);
      const key = `${name} ${overloadKey(item)}`;
      if (seen.has(key)) skipped.push(`${attribute(parent, 'name') ?? 'node'} ${kind} ${show(name)}: it occurs twice`);
      else if (found.get(name)?.push(item) === undefined) found.set(name, [item]);
      seen.add(key);
    } catch (error) {
      if (!(error instanceof MarshalError)) throw error;
      skipped.push(error.message);
    }
  }
  return found;
}

function readAnnotations(element: XmlElement): Annotations {
  const entries = childrenNamed(element, 'annotation').flatMap((annotation) => {
    const name = attribute(annotation, 'name');
    const value = annotation.attributes.value ?? '';
    if (name !== EMITS_ANNOTATION) return name === undefined ? [] : [[name, value] as const];
    // A mode that we do not know promises no signal.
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

function readMethod(element: XmlElement, place: string): MethodSpec {
  const args = { in: [] as ArgumentSpec[], out: [] as ArgumentSpec[] };
  for (const arg of childrenNamed(element, 'arg')) {
    args[checkChoice(attribute(arg, 'direction') ?? 'in', ['in', 'out'], `${place} direction`)].push(readArgument(arg));
  }
  return { ...args, annotations: readAnnotations(element) };
}

function readInterface(name: string, element: XmlElement, skipped: string[]): InterfaceDefinition {
  const annotations = readAnnotations(element);
  const { emits } = defineInterface(name, { annotations });
  const members = <T>(
    kind: string,
    read: (member: string, child: XmlElement) => T,
    overloadKey?: (form: T) => string,
  ): Record<string, T> =>
    Object.fromEntries(
      Array.from(readEach(element, kind, skipped, read, overloadKey), ([member, [first, ...overloads]]) => [
        member,
        overloads.length === 0 ? first : { ...first, overloads },
      ]),
    );

  return defineInterface(name, {
    annotations,
    methods: members(
      'method',
      (member, child) => defineMethod(member, readMethod(child, `${name} method ${member}`), name),
      (form) => signatureOfArguments(form.in),
    ),
    signals: members(
      'signal',
      (member, child) => {
        const args = childrenNamed(child, 'arg').map(readArgument);
        return defineSignal(member, { args, annotations: readAnnotations(child) }, name);
      },
      (form) => signatureOfArguments(form.args),
    ),
    properties: members('property', (member, child) => {
      const access = attribute(child, 'access') as Access | undefined;
      const spec = { type: attribute(child, 'type') ?? '', access, annotations: readAnnotations(child) };
      return defineProperty(member, spec, name, emits);
    }),
  }) as InterfaceDefinition<unknown> as InterfaceDefinition;
}

/** What `xi:include` elements refer to, apart from those in inner nodes. */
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
  const interfaces = readEach(node, 'interface', skipped, (name, element) => readInterface(name, element, skipped));
  const children = readEach(node, 'node', skipped, (name, element) => {
    if (!/^[\w/]+$/.test(name) || name.includes('//'))
      throw new MarshalError(`node: expected a path, got ${show(name)}`);
    return readNode(element);
  });
  const nested = new Map(
    Array.from(children, ([name, [child]]) => [name, child] as const).filter(
      ([, child]) => child.interfaces.length + child.children.length > 0 || child.skipped,
    ),
  );
  return {
    interfaces: Array.from(interfaces.values(), ([definition]) => definition),
    children: [...children.keys()],
    ...(nested.size > 0 && { nested }),
    ...(skipped.length > 0 && { skipped }),
  };
}
