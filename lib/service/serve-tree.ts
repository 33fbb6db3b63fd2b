import { Introspectable, ObjectManager, Peer, Properties } from '../schema/standard-interfaces.js';
import type { Variants } from '../schema/property-values.js';
import { writeIntrospection } from '../schema/write-introspection.js';
import { readLeniently } from './announcer.js';
import type { Answer } from './answer.js';
import type { Binding } from './binding.js';
import type { ObjectTree } from './object-tree.js';

/** How often the tree is walked again because it changed while getters were awaited. */
const MAX_WALKS = 10;

export function introspect(answer: Answer, tree: ObjectTree): void {
  answer.take('');
  const { path } = answer;
  answer.give(tree.childrenOf(path), 's', (children) => {
    const own = Array.from(tree.bindingsAt(path).values(), ({ definition }) => definition);
    const manager = tree.exactSite(path)?.isManager ? [ObjectManager] : [];
    return [writeIntrospection([Peer, Introspectable, Properties, ...manager, ...own], children)];
  });
}

export function getManagedObjects(answer: Answer, tree: ObjectTree): void {
  const message = answer.take('');
  const readings = new Map<string, Map<Binding, () => Variants>>();

  // Clients take the reply to be newer than any InterfacesAdded before it, so it must hold what was added meanwhile.
  const readAll = async (): Promise<void> => {
    for (let walks = 0, version = -1; version !== tree.version && walks < MAX_WALKS; walks++) {
      version = tree.version;
      const waits: Promise<unknown>[] = [];
      for (const path of await tree.descendantsOf(answer.path)) {
        const object = readings.get(path) ?? new Map<Binding, () => Variants>();
        readings.set(path, object);
        for (const binding of tree.bindingsAt(path).values()) {
          if (object.has(binding)) continue;
          // The getters learn who is calling, so that they can refuse here as they would for Get.
          const context = answer.contextFor(binding, { ...message, path });
          waits.push(
            Promise.resolve(readLeniently(binding, binding.readable, path, context)).then((reading) =>
              object.set(binding, reading),
            ),
          );
        }
      }
      await Promise.all(waits);
    }
  };

  answer.give(readAll(), 'a{oa{sa{sv}}}', () => {
    const objects = new Map<string, Map<string, Variants>>();
    for (const [path, object] of readings) {
      const open = [...object].filter(([binding]) => binding.isOpen);
      if (open.length > 0)
        objects.set(path, new Map(open.map(([binding, reading]) => [binding.definition.name, reading()])));
    }
    return [objects];
  });
}
