import { getOwn } from '../../base/plain-object.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import type { Sink } from '../../streams/stream.js';
import { copyValue } from '../../wire/unwrap.js';
import type { Remote } from '../remote.js';
import { InterfaceMirror, type Interest } from './interface-mirror.js';
import { hearChanges, OBJECTS_CHANGED, PROPERTIES_CHANGED, readObjectNews } from './change-signals.js';
import { followOwners, type Owner } from './owner-follower.js';

/**
 * Mirrors one interface of one object until the sink ends, through new owners and through its removal and return.
 * Returns the function that gives the present mirror, if there is an owner.
 */
export function mirrorObject(
  remote: Remote,
  sink: Sink<never>,
  interestOf: (owner: Owner) => Interest & { readonly definition: InterfaceDefinition },
): () => InterfaceMirror | undefined {
  const { path } = remote;
  let present: InterfaceMirror | undefined;
  // They name no interface, so that all watchers of an object share them, and no manager, which could be anywhere.
  const rules = [
    { path, ...PROPERTIES_CHANGED },
    { argPaths: { 0: path }, ...OBJECTS_CHANGED },
  ];
  followOwners(remote, sink, rules, (owner) => {
    const interest = interestOf(owner);
    const { name } = interest.definition;
    const start = (): InterfaceMirror => (present = new InterfaceMirror(owner, path, name, interest));
    let mirror = start();
    owner.lifetime.onEnd(() => {
      present = undefined;
      mirror.close();
    });
    mirror.read();
    return (shared) => {
      // What a cache keeps must not change with what another subscriber does to the message.
      const signal = interest.show ? shared : { ...shared, body: copyValue(shared.body) };
      const [subject] = signal.body;
      if (signal.interface === PROPERTIES_CHANGED.interface) {
        if (typeof subject === 'string' && subject !== name) return;
        hearChanges(remote, signal, [mirror]);
        if (!mirror.isLoaded) mirror.read();
        return;
      }
      if (subject !== path) return;
      const news = readObjectNews(remote, signal);
      const added = news && getOwn(news.added, name);
      if (news?.removed.includes(name)) {
        mirror.close();
        mirror = start();
      } else if (added || !news) {
        mirror.announce(added ?? {});
      }
    };
  });
  return () => present;
}
