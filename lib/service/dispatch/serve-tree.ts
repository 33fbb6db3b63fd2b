import type { Variants } from '../../schema/property-values.js';
import { Introspectable, ObjectManager, Peer, Properties } from '../../schema/standard-interfaces.js';
import { writeIntrospection } from '../../schema/write-introspection.js';
import type { Announcer } from '../changes/announcer.js';
import type { IncomingCall } from './incoming-call.js';
import type { ExportedInterface, Reading } from '../objects/exported-interface.js';
import { HandlerContext } from './call-context.js';
import type { ObjectTree } from '../objects/object-tree.js';

export function introspect(answer: IncomingCall, tree: ObjectTree): void {
  answer.take('');
  const { path } = answer;
  answer.giveLatest(tree.childrenOf(path), 's', (children) => {
    const own = Array.from(tree.interfacesAt(path).values(), ({ definition }) => definition);
    const manager = tree.entryAt(path)?.isManager ? [ObjectManager] : [];
    return [writeIntrospection([Peer, Introspectable, Properties, ...manager, ...own], children)];
  });
}

export function getManagedObjects(answer: IncomingCall, tree: ObjectTree, announcer: Announcer): void {
  const message = answer.take('');
  const readObject = async (path: string): Promise<[string, [ExportedInterface, Reading][]]> => {
    const readings = Array.from(
      tree.interfacesAt(path).values(),
      async (exported): Promise<[ExportedInterface, Reading]> => {
        // The getters learn who is calling, so that they can refuse here as they would for Get.
        const context = new HandlerContext(answer, exported, { ...message, path });
        return [exported, await exported.readLeniently(exported.readable, context)];
      },
    );
    return [path, await Promise.all(readings)];
  };

  // Clients take the reply to be newer than the signals before it. What changed while getters were awaited may not be
  // in it, so that is announced again behind it.
  answer.onAnswered(announcer.record());
  const reading = tree.descendantsOf(answer.path).then((paths) => Promise.all(paths.map(readObject)));
  answer.giveLatest(reading, 'a{oa{sa{sv}}}', (readings) => {
    const objects = new Map<string, Map<string, Variants>>();
    for (const [path, object] of readings) {
      const open = object.filter(([exported]) => exported.isOpen);
      if (open.length > 0)
        objects.set(path, new Map(open.map(([exported, read]) => [exported.definition.name, read()])));
    }
    return [objects];
  });
}
