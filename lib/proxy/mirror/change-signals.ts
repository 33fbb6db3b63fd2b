import { isEmpty } from '../../base/is-empty.js';
import type { Variants } from '../../schema/property-values.js';
import { ObjectManager, Properties } from '../../schema/standard-interfaces.js';
import type { Message } from '../../wire/message.js';
import type { ManagedObject } from '../object-events.js';
import { publishSkipped } from '../warnings.js';
import { type Remote, wrongSignature } from '../remote.js';
import type { InterfaceMirror } from './interface-mirror.js';

/** The header fields of the signals that a mirror follows. */
export const PROPERTIES_CHANGED = { interface: Properties.name, member: 'PropertiesChanged' } as const;
export const OBJECTS_CHANGED = { interface: ObjectManager.name } as const;

/** Some bindings guess a container's type from its contents, and so get an empty one's wrong. */
const asNames = (value: unknown): string[] | undefined =>
  Array.isArray(value) && typeof (value[0] ?? '') === 'string' ? (value as string[]) : isEmpty(value) ? [] : undefined;

function skip(remote: Remote, signal: Message, expected: string): void {
  publishSkipped(remote, { path: signal.path, error: wrongSignature(signal, expected) });
}

/** Gives a `PropertiesChanged` to mirrors. If it cannot be understood, they read all their properties again. */
export function hearChanges(remote: Remote, signal: Message, mirrors: readonly InterfaceMirror[]): void {
  if (mirrors.length === 0) return;
  const [name, values, names = []] = signal.body;
  const changed = signal.signature.startsWith('a{sv}', 1) ? (values as Variants) : isEmpty(values) ? {} : undefined;
  const invalidated = typeof name === 'string' && changed ? asNames(names) : undefined;
  if (invalidated === undefined) skip(remote, signal, 'sa{sv}as');
  for (const mirror of mirrors) mirror.hear((invalidated && changed) ?? {}, invalidated);
}

/** What an ObjectManager's signal says of one object: the interfaces that it has gained, and those that it has lost. */
export interface ObjectNews {
  readonly path: string;
  readonly added: ManagedObject;
  readonly removed: readonly string[];
}

/** Gives `undefined` for a signal that cannot be understood. */
export function readObjectNews(remote: Remote, signal: Message): ObjectNews | undefined {
  const [path, what] = signal.body as [string, unknown];
  const isAddition = signal.member === 'InterfacesAdded';
  if (isEmpty(what) || (!isAddition && signal.member !== 'InterfacesRemoved')) return { path, added: {}, removed: [] };
  if (isAddition && /^[os]a\{sa\{sv\}\}/.test(signal.signature))
    return { path, added: what as ManagedObject, removed: [] };
  if (!isAddition && /^[os]as/.test(signal.signature)) return { path, added: {}, removed: what as string[] };
  skip(remote, signal, isAddition ? 'oa{sa{sv}}' : 'oas');
  return undefined;
}
