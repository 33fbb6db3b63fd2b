import { show } from '../../base/show.js';
import { MarshalError } from '../../errors.js';
import { ArgumentList } from '../../schema/argument-list.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import { overloadsOf, pickOverload } from '../../schema/overloads.js';
import type { ExportedInterface } from '../objects/exported-interface.js';
import type { PatternObject } from '../service-types.js';
import type { Announcer } from './announcer.js';
import type { ChangeRecorder } from './change-recorder.js';

/** Returns the arguments of the first overload of a signal that the values from `valuesFor` fit. */
export function pickSignalOverload(
  { name, signals }: InterfaceDefinition,
  member: string,
  valuesFor: (args: ArgumentList) => readonly unknown[],
): ArgumentList {
  const signal = signals[member];
  if (signal === undefined) throw new MarshalError(`${name} has no signal ${show(member)}`);
  const overloads = overloadsOf(signal).map((overload) => ({ args: ArgumentList.of(overload.args) }));
  return pickOverload(member, overloads, ({ args }) => valuesFor(args)).args;
}

/**
 * Returns the functions with which a program emits signals and announces changes for one object. `getPath` returns the
 * object's path, or throws if the export is a pattern and no object was named.
 */
export function objectEmitter(
  { announcer, recorder }: { readonly announcer: Announcer; readonly recorder: ChangeRecorder },
  exported: ExportedInterface,
  getPath: () => string,
): PatternObject {
  const { definition, handle } = exported;
  const emitTo = (destination: string | undefined, member: string, values: readonly unknown[]): Promise<void> => {
    try {
      const args = pickSignalOverload(definition, member, () => values);
      const path = getPath();
      handle.checkOpen();
      if (!exported.isOpen) throw new MarshalError(`${definition.name} is no longer exported at ${path}`);
      return announcer.sendInOrder(handle, {
        type: 'signal',
        flags: 0,
        destination,
        path,
        interface: definition.name,
        member,
        signature: args.signature,
        body: args.encode(values),
      });
    } catch (error) {
      return Promise.reject(error);
    }
  };
  const changeProperty = (path: string, property: string): void => {
    announcer.changed(exported, path, property);
    // Only a getter's value can be out of date in a reply. Other values are read when the reply is sent.
    if (exported.sources.get(property)?.get)
      recorder.note({ exported, path, property, repeat: () => announcer.repeatChange(exported, path, property) });
  };
  const announceObject = (event: 'added' | 'removed', path: string): void => {
    const announce = (): void => announcer[event](exported, path);
    announce();
    recorder.note({ exported, path, repeat: announce });
  };
  return {
    emit: (member, ...values) => emitTo(undefined, member, values),
    emitTo: (destination, member, ...values) =>
      emitTo(typeof destination === 'string' ? destination : '', member, values),
    changed(...names) {
      const unknown = names.find((name) => !(name in definition.properties));
      if (unknown !== undefined) throw new MarshalError(`${definition.name} has no property ${show(unknown)}`);
      for (const name of new Set(names)) changeProperty(getPath(), name);
    },
    added: () => announceObject('added', getPath()),
    removed: () => announceObject('removed', getPath()),
  };
}
