import type { Variants } from '../../schema/property-values.js';
import { Introspectable, ObjectManager, Peer, Properties } from '../../schema/standard-interfaces.js';
import { writeIntrospection } from '../../schema/write-introspection.js';
import type { Announcer } from '../changes/announcer.js';
import type { Answer } from './incoming-call.js';
import type { Binding, Reading } from '../objects/exported-interface.js';
import { Context } from './call-context.js';
import type { ObjectTree } from '../objects/object-tree.js';

export function introspect(answer: Answer, tree: ObjectTree): void {
  answer.take('');
  const { path } = answer;
  answer.giveLatest(tree.childrenOf(path), 's', (children) => {
    const own = Array.from(tree.bindingsAt(path).values(), ({ definition }) => definition);
    const manager = tree.exactSite(path)?.isManager ? [ObjectManager] : [];
    return [writeIntrospection([Peer, Introspectable, Properties, ...manager, ...own], children)];
  });
}

export function getManagedObjects(answer: Answer, tree: ObjectTree, announcer: Announcer): void {
  const message = answer.take('');
  const readObject = async (path: string): Promise<[string, [Binding, Reading][]]> => {
    const readings = Array.from(tree.bindingsAt(path).values(), async (binding): Promise<[Binding, Reading]> => {
      // The getters learn who is calling, so that they can refuse here as they would for Get.
      const context = new Context(answer, binding, { ...message, path });
      return [binding, await binding.readLeniently(binding.readable, context)];
    });
    return [path, await Promise.all(readings)];
  };

  // Clients take the reply to be newer than the signals before it. What changed while getters were awaited may not be
  // in it, so that is announced again behind it.
  answer.onAnswered(announcer.record());
  const reading = tree.descendantsOf(answer.path).then((paths) => Promise.all(paths.map(readObject)));
  answer.giveLatest(reading, 'a{oa{sa{sv}}}', (readings) => {
    const objects = new Map<string, Map<string, Variants>>();
    for (const [path, object] of readings) {
      const open = object.filter(([binding]) => binding.isOpen);
      if (open.length > 0) objects.set(path, new Map(open.map(([binding, read]) => [binding.definition.name, read()])));
    }
    return [objects];
  });
}
