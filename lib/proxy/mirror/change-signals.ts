import { isEmpty } from '../../base/is-empty.js';
import type { Variants } from '../../schema/property-values.js';
import { ObjectManager, Properties } from '../../schema/standard-interfaces.js';
import type { Message } from '../../wire/message.js';
import type { ManagedObject } from '../object-events.js';
import { type Remote, wrongSignature } from '../remote.js';
import { publishSkipped } from '../warnings.js';
import type { InterfaceMirror } from './interface-mirror.js';

/** The header fields of the signals that a mirror follows. */
export const PROPERTIES_CHANGED = { interface: Properties.name, member: 'PropertiesChanged' } as const;
export const OBJECTS_CHANGED = { interface: ObjectManager.name } as const;

function skip(remote: Remote, signal: Message, expected: string): void {
  publishSkipped(remote, { path: signal.path, error: wrongSignature(signal, expected) });
}

/**
 * Applies a `PropertiesChanged` to mirrors, which read all their properties again if the signal is malformed. An empty
 * container may have any type, because some bindings guess a container's type from its contents.
 */
export function applyPropertiesChanged(remote: Remote, signal: Message, mirrors: readonly InterfaceMirror[]): void {
  const [name, values, names = []] = signal.body;
  const hasValues = signal.signature.startsWith('a{sv}', 1);
  const hasNames = Array.isArray(names) && (names.length === 0 || typeof names[0] === 'string');
  if (typeof name === 'string' && (hasValues || isEmpty(values)) && (hasNames || isEmpty(names))) {
    for (const mirror of mirrors)
      mirror.applyChanges(hasValues ? (values as Variants) : {}, hasNames ? (names as string[]) : []);
  } else if (mirrors.length > 0) {
    skip(remote, signal, 'sa{sv}as');
    for (const mirror of mirrors) mirror.invalidateAll();
  }
}

/** The interfaces that one object has gained or lost. */
interface ObjectChange {
  readonly path: string;
  readonly added: ManagedObject;
  readonly removed: readonly string[];
}

/** Reads an `InterfacesAdded` or `InterfacesRemoved`. Returns `undefined` if the signal is malformed. */
export function parseObjectChange(remote: Remote, signal: Message): ObjectChange | undefined {
  const { member, signature } = signal;
  const [path, interfaces] = signal.body as [string, unknown];
  const isAddition = member === 'InterfacesAdded';
  if (isEmpty(interfaces) || (!isAddition && member !== 'InterfacesRemoved')) return { path, added: {}, removed: [] };
  if (isAddition && /^[os]a\{sa\{sv\}\}/.test(signature))
    return { path, added: interfaces as ManagedObject, removed: [] };
  if (!isAddition && /^[os]as/.test(signature)) return { path, added: {}, removed: interfaces as string[] };
  skip(remote, signal, isAddition ? 'oa{sa{sv}}' : 'oas');
  return undefined;
}
