import { methodReturn } from '../../calls/replies.js';
import { DBusError } from '../../errors.js';
import type { Variants } from '../../schema/property-values.js';
import { Introspectable, ObjectManager, Peer, Properties } from '../../schema/standard-interfaces.js';
import { writeIntrospection } from '../../schema/write-introspection.js';
import type { CallTarget } from '../objects/call-target.js';
import type { ExportedInterface } from '../objects/exported-interface.js';
import type { ObjectTree } from '../objects/object-tree.js';
import { PropertyRead } from '../objects/property-read.js';
import { HandlerContext } from './call-context.js';
import { closingError, type IncomingCall } from './incoming-call.js';
import { replyWithState, whenFinished } from './state-reply.js';

/** About what a listing holds for each path, as measured with two small properties. */
const BYTES_PER_LISTED_PATH = 1000;

export function introspect(call: IncomingCall, tree: ObjectTree): void {
  const { path } = call;
  call.checkAdmission();
  call.readMessage('');
  const reply = (children: string[]): void => {
    const exported = Array.from(tree.interfacesAt(path).values(), ({ definition }) => definition);
    const manager = tree.entryAt(path)?.manager === undefined ? [] : [ObjectManager];
    const xml = writeIntrospection([Peer, Introspectable, Properties, ...manager, ...exported], children);
    call.reply(methodReturn(call.header, 's', [xml]));
  };
  call.runWhenAllowed(() => call.whenResolved(tree.childrenOf(path), reply));
}

export function getManagedObjects(call: IncomingCall, tree: ObjectTree, manager: CallTarget): void {
  call.assignTo(manager);
  call.checkAdmission();
  const message = call.readMessage('');
  const startRead = (exported: ExportedInterface, path: string): PropertyRead => {
    // The getters learn who is calling, so that they can refuse this caller as they would for `Get`.
    const context = new HandlerContext(call, exported, { ...message, path });
    // A property that fails is left out, so that one bad getter does not hide every object.
    return new PropertyRead(exported, exported.readableProperties, context, (error, name) => {
      if (!(error instanceof DBusError)) exported.report(error, path, name);
    });
  };
  const readAll = async (): Promise<readonly PropertyRead[]> => {
    const paths = await tree.descendantsOf(call.path, (count) => call.reserve(count * BYTES_PER_LISTED_PATH));
    return whenFinished(
      paths.flatMap((path) => Array.from(tree.interfacesAt(path).values(), (exported) => startRead(exported, path))),
    );
  };
  call.runWhenAllowed(() =>
    replyWithState(call, readAll(), {
      signature: 'a{oa{sa{sv}}}',
      toValue(reads) {
        // Closing the bus has removed the objects, and an empty listing would say that the service had none.
        if (manager.handle.lifetime.hasEnded) throw closingError();
        return groupByPath(reads);
      },
      isOlderStateQueued: () => true,
      isAffectedBy: ({ path }) => tree.managersOf(path).includes(call.path),
    }),
  );
}

/** Leaves out the exports that were closed while their getters ran. */
function groupByPath(reads: readonly PropertyRead[]): Map<string, Map<string, Variants>> {
  const objects = new Map<string, Map<string, Variants>>();
  for (const { exported, path, values } of reads) {
    if (exported.isOpen)
      objects.set(path, (objects.get(path) ?? new Map<string, Variants>()).set(exported.interfaceName, values));
  }
  return objects;
}
