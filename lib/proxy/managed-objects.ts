import { getOwn } from '../base/plain-object.js';
import { promiseCall } from '../calls/promise-call.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { Variants } from '../schema/property-values.js';
import { ObjectManager } from '../schema/standard-interfaces.js';
import type { Stream } from '../streams/stream.js';
import { OBJECTS_CHANGED, PROPERTIES_CHANGED } from './mirror/change-signals.js';
import { followOwners } from './mirror/owner-follower.js';
import { TreeMirror, type TreeView } from './mirror/tree-mirror.js';
import type { ManagedObject, ObjectEvent } from './object-events.js';
import { type Remote, standardCall, streamFrom } from './remote.js';
import { decodeState } from './typed-state.js';

/** With a definition, an object is the typed properties of that interface. Without, it is all its interfaces. */
type Shown = Readonly<Record<string, unknown>>;

function showAll(
  remote: Remote,
  definition: InterfaceDefinition | undefined,
  objects: Readonly<Record<string, ManagedObject>>,
): Map<string, Shown> {
  if (definition === undefined) return new Map(Object.entries(objects));
  const shown = new Map<string, Shown>();
  for (const [path, object] of Object.entries(objects)) {
    const variants = getOwn(object, definition.name);
    if (variants !== undefined) shown.set(path, decodeState(remote, path, definition, variants));
  }
  return shown;
}

/** A copy of an object with one interface replaced or removed. One that has none left is gone. */
function withInterface(object: Shown | undefined, name: string, properties: Shown | undefined): Shown | undefined {
  if (properties !== undefined) return { ...object, [name]: properties };
  const rest = Object.entries(object ?? {}).filter(([other]) => other !== name);
  return rest.length > 0 ? Object.fromEntries(rest) : undefined;
}

export function getManagedObjects(remote: Remote, definition?: InterfaceDefinition): Promise<Map<string, Shown>> {
  return promiseCall(
    remote.handle,
    standardCall(remote, ObjectManager, 'GetManagedObjects'),
    remote.options,
    ({ body }) => showAll(remote, definition, body[0] as Record<string, ManagedObject>),
  );
}

/** The tree of an ObjectManager, then each change. A change replaces one object's records, and never alters those handed out. */
export function watchManagedObjects(remote: Remote, definition?: InterfaceDefinition): Stream<ObjectEvent<Shown>> {
  const rules = [OBJECTS_CHANGED, PROPERTIES_CHANGED].map((rule) => ({ pathNamespace: remote.path, ...rule }));
  return streamFrom(remote, (sink) => {
    const current = new Map<string, Shown>();
    const snapshot: TreeView['snapshot'] = (tree) => {
      if (sink.isClosed) return;
      const objects = showAll(remote, definition, tree);
      current.clear();
      for (const [path, object] of objects) current.set(path, object);
      sink.next({ type: 'snapshot', objects, current });
    };
    const update: TreeView['update'] = (path, name, variants, changed) => {
      const object = current.get(path);
      const before = definition ? object : object && (getOwn(object, name) as Variants | undefined);
      const after =
        definition && variants
          ? decodeState(remote, path, definition, variants, before && changed, before)
          : variants && { ...variants };
      const shown = definition ? after : withInterface(object, name, after);
      if (shown === undefined) current.delete(path);
      else current.set(path, shown);
      if (after && before) sink.next({ type: 'changed', path, interface: name, current, properties: after, changed });
      else if (after) sink.next({ type: 'added', path, interface: name, current, properties: after });
      else if (before) sink.next({ type: 'removed', path, interface: name, current, properties: before });
    };
    followOwners(remote, sink, rules, (owner) => new TreeMirror(owner, { definition, snapshot, update }).hear);
  });
}
