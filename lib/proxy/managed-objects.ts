import { getOwn } from '../base/plain-object.js';
import { promiseCall } from '../calls/promise-call.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { Variants } from '../schema/property-values.js';
import { ObjectManager } from '../schema/standard-interfaces.js';
import type { Stream } from '../streams/stream.js';
import { OBJECTS_CHANGED, PROPERTIES_CHANGED } from './mirror/change-signals.js';
import { OwnerFollower } from './mirror/owner-follower.js';
import { type ObjectsByPath, TreeMirror, type TreeView } from './mirror/tree-mirror.js';
import type { ObjectEvent } from './object-events.js';
import { type Remote, standardCall, streamFrom } from './remote.js';
import { decodeState } from './typed-state.js';

/** An object as the user gets it: one interface's typed properties with a definition, or else all its interfaces. */
type Entry = Readonly<Record<string, unknown>>;

function toEntries(remote: Remote, objects: ObjectsByPath, definition?: InterfaceDefinition): Map<string, Entry> {
  if (definition === undefined) return new Map(Object.entries(objects));
  const entries = new Map<string, Entry>();
  for (const [path, object] of Object.entries(objects)) {
    const variants = getOwn(object, definition.name);
    if (variants !== undefined) entries.set(path, decodeState(remote, path, definition, variants));
  }
  return entries;
}

/** Copies an object with one interface replaced or removed. Returns `undefined` if no interface is left. */
function withInterface(object: Entry | undefined, name: string, properties: Entry | undefined): Entry | undefined {
  if (properties !== undefined) return { ...object, [name]: properties };
  const rest = Object.entries(object ?? {}).filter(([other]) => other !== name);
  return rest.length > 0 ? Object.fromEntries(rest) : undefined;
}

export async function getManagedObjects(remote: Remote, definition?: InterfaceDefinition): Promise<Map<string, Entry>> {
  const call = standardCall(remote, ObjectManager, 'GetManagedObjects');
  return await promiseCall(remote.handle, call, remote.options, ({ body }) =>
    toEntries(remote, body[0] as ObjectsByPath, definition),
  );
}

/** The stream of `bus.managedObjects()`. A change replaces an object's entry, and never modifies an emitted entry. */
export function watchManagedObjects(remote: Remote, definition?: InterfaceDefinition): Stream<ObjectEvent<Entry>> {
  const rules = [OBJECTS_CHANGED, PROPERTIES_CHANGED].map((rule) => ({ pathNamespace: remote.path, ...rule }));
  return streamFrom(remote, { managedObjects: definition?.name ?? 'all interfaces' }, (sink) => {
    const current = new Map<string, Entry>();
    const snapshot: TreeView['snapshot'] = (tree) => {
      if (sink.isClosed) return;
      const objects = toEntries(remote, tree, definition);
      current.clear();
      for (const [path, object] of objects) current.set(path, object);
      sink.next({ type: 'snapshot', objects, current });
    };
    const update: TreeView['update'] = (path, name, variants, changed) => {
      let entry = current.get(path);
      let before: Entry | undefined;
      let after: Entry | undefined;
      if (definition === undefined) {
        before = entry && (getOwn(entry, name) as Variants | undefined);
        after = variants && { ...variants };
        entry = withInterface(entry, name, after);
      } else {
        before = entry;
        after = variants && decodeState(remote, path, definition, variants, before && changed, before);
        entry = after;
      }
      if (entry === undefined) current.delete(path);
      else current.set(path, entry);
      if (after && before) sink.next({ type: 'changed', path, interface: name, current, properties: after, changed });
      else if (after) sink.next({ type: 'added', path, interface: name, current, properties: after });
      else if (before) sink.next({ type: 'removed', path, interface: name, current, properties: before });
    };
    const view = { definition, snapshot, update };
    new OwnerFollower(remote, sink, (follower) => new TreeMirror(follower, view)).follow(rules);
  });
}
