import type { InterfaceDefinition } from '../schema/definition.js';
import { decodeProperties } from '../schema/property-values.js';
import type { Sink, Stream } from '../streams/stream.js';
import { ManagedTree } from './managed-tree.js';
import type { ObjectEvent, TreeEvent } from './object-events.js';
import type { Remote } from './remote.js';

type Values = Record<string, unknown>;

function follow<T>(remote: Remote, sink: Sink<T>, next: (event: TreeEvent) => void): void {
  const { follower } = new ManagedTree(remote, { next, ready: sink.ready, error: sink.error });
  sink.add(follower.stop);
  follower.start();
}

export function treeStream(remote: Remote): Stream<TreeEvent> {
  return remote.handle.stream((sink) => follow(remote, sink, (event) => sink.next(event)));
}

/** The tree as seen through one interface, with its properties decoded. */
export function objectStream(remote: Remote, definition: InterfaceDefinition): Stream<ObjectEvent<Values>> {
  return remote.handle.stream((sink) => {
    const current = new Map<string, Values>();
    follow(remote, sink, (event) => {
      if (event.type === 'snapshot') {
        current.clear();
        for (const [path, object] of event.objects) {
          const variants = object[definition.name];
          if (variants !== undefined) current.set(path, decodeProperties(definition, variants));
        }
        sink.next({ type: 'snapshot', objects: new Map(current), current });
      } else if (event.interface === definition.name) {
        const changed =
          event.type === 'changed' ? event.changed.filter((name) => name in definition.properties) : undefined;
        if (changed?.length === 0) return;
        const properties = decodeProperties(definition, event.properties);
        if (event.type === 'removed') current.delete(event.path);
        else current.set(event.path, properties);
        sink.next({ ...event, ...(changed && { changed }), properties, current });
      }
    });
  });
}
