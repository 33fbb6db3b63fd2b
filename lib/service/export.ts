import { inspect } from 'node:util';
import { checkChoice, checkKeys } from '../base/options.js';
import { Subscription } from '../base/rx.js';
import { show } from '../base/show.js';
import type { Handle } from '../connection/handle.js';
import { MarshalError } from '../errors.js';
import { ArgumentList } from '../schema/argument-list.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import { overloadsOf, pickOverload } from '../schema/overloads.js';
import { ObjectManager, STANDARD_INTERFACES } from '../schema/standard-interfaces.js';
import { checkName, OBJECT_PATH } from '../wire/names.js';
import type { Announcer } from './changes/announcer.js';
import { ExportedInterface } from './objects/exported-interface.js';
import { dispatcherOf } from './service.js';
import type { CheckedImplementation } from './objects/implementation.js';
import { PathPattern } from './objects/path-pattern.js';
import type { Exported, ExportOptions, PatternObject, Registration } from './service-types.js';

/** Runs `release` once: when the result is closed, or when the handle ends. `console.log` shows `description`. */
function register(handle: Handle, description: string, release: () => void): Registration {
  const subscription = new Subscription(release);
  const close = (): void => subscription.unsubscribe();
  subscription.add(handle.lifetime.onEnd(close));
  const describe = (): string => `Export(${description}${subscription.closed ? ', closed' : ''})`;
  const registration = { close, [Symbol.dispose]: close, [inspect.custom]: describe };
  return registration;
}

/** The arguments of the first form of a signal that the values fit. */
function signalOverload(
  { name, signals }: InterfaceDefinition,
  member: string,
  valuesFor: (args: ArgumentList) => readonly unknown[],
): ArgumentList {
  const signal = signals[member];
  if (signal === undefined) throw new MarshalError(`${name} has no signal ${show(member)}`);
  const overloads = overloadsOf(signal).map((overload) => ({ args: ArgumentList.of(overload.args) }));
  return pickOverload(member, overloads, ({ args }) => valuesFor(args)).args;
}

/** The signals and announcements of a binding. `pathOf` gives the path that they come from, or throws. */
function objectOf(exported: ExportedInterface, announcer: Announcer, pathOf: () => string): PatternObject {
  const { definition, handle } = exported;
  const emitTo = (destination: string | undefined, member: string, values: readonly unknown[]): Promise<void> => {
    try {
      const args = signalOverload(definition, member, () => values);
      const path = pathOf();
      handle.checkOpen();
      if (!exported.isOpen) throw new MarshalError(`${definition.name} is no longer exported at ${path}`);
      const message = {
        type: 'signal',
        flags: 0,
        destination,
        path,
        interface: definition.name,
        member,
        signature: args.signature,
        body: args.encode(values),
      } as const;
      if (!announcer.isNew(path)) return handle.send(message);
      const { sent, send } = handle.prepare(message);
      announcer.introduce(path, send);
      return sent;
    } catch (error) {
      return Promise.reject(error);
    }
  };
  return {
    emit: (member, ...values) => emitTo(undefined, member, values),
    emitTo: (destination, member, ...values) =>
      emitTo(typeof destination === 'string' ? destination : '', member, values),
    changed(...names) {
      const unknown = names.find((name) => !(name in definition.properties));
      if (unknown !== undefined) throw new MarshalError(`${definition.name} has no property ${show(unknown)}`);
      for (const name of names) announcer.changed(exported, pathOf(), name);
    },
    added: () => (exported.isOpen ? announcer.added(exported, pathOf()) : undefined),
    removed: () => announcer.removed(exported, pathOf()),
  };
}

/** Announces the changes and emits the signals that an implementation gives as Observables. */
function follow(exported: ExportedInterface, parts: CheckedImplementation, object: PatternObject): Subscription {
  const subscription = new Subscription();
  const report = (member: string) => (error: unknown) => exported.report(error, exported.pattern.text, member);
  for (const [name, { changes }] of parts.properties) {
    subscription.add(changes?.subscribe({ next: () => object.changed(name), error: report(name) }));
  }
  for (const [name, feed] of parts.signals) {
    const emit = async (value: unknown): Promise<void> => {
      // A form without arguments takes any value, so beside others it is only for `undefined`.
      const spread = (args: ArgumentList): readonly unknown[] =>
        args.length === 0 && value !== undefined && parts.definition.signals[name]?.overloads
          ? [value]
          : args.spread(value);
      await object.emit(name, ...spread(signalOverload(parts.definition, name, spread)));
    };
    const next = (value: unknown): void => void emit(value).catch(report(name));
    subscription.add(feed.subscribe({ next, error: report(name) }));
  }
  return subscription;
}

function checkExport(
  pattern: PathPattern,
  { definition, properties, signals }: CheckedImplementation,
  options: ExportOptions,
): void {
  checkKeys(options, ['onError', 'children', 'order'], 'export options');
  checkChoice(options.order ?? 'concurrent', ['concurrent', 'serial'], 'order');
  if (STANDARD_INTERFACES.has(definition.name)) throw new MarshalError(`${definition.name} is served by the library`);
  const announces = [...properties].some(
    ([name, { changes }]) => changes && [true, 'invalidates'].includes(definition.properties[name]?.emits ?? false),
  );
  if (!pattern.isExact && (announces || signals.size > 0)) {
    throw new MarshalError(
      `${pattern.text} is a pattern, so an Observable cannot tell which object it speaks for; use get functions, and at(path) to announce and emit`,
    );
  }
}

export function exportInterface(
  handle: Handle,
  path: string,
  parts: CheckedImplementation,
  options: ExportOptions = {},
): Exported {
  const pattern = new PathPattern(path);
  checkExport(pattern, parts, options);
  handle.checkOpen();
  const { tree, announcer } = dispatcherOf(handle.connection);
  const exported = new ExportedInterface(handle, pattern, parts, options);
  const remove = tree.addInterface(exported);
  const object = objectOf(exported, announcer, () => {
    if (pattern.isExact) return path;
    throw new MarshalError(`${path} is a pattern; say which object with at(path)`);
  });
  if (pattern.isExact) object.added();
  const feeds = pattern.isExact ? follow(exported, parts, object) : undefined;
  const registration = register(handle, `${parts.definition.name} at ${path}`, () => {
    announcer.finish(exported, path);
    exported.close();
    remove();
    if (pattern.isExact) object.removed();
    feeds?.unsubscribe();
  });
  const at = (where: string): PatternObject => {
    pattern.check(where);
    return objectOf(exported, announcer, () => where);
  };
  /* eslint-disable-next-line @typescript-eslint/unbound-method -- none of them uses `this` */
  const { emit, emitTo, changed } = object;
  return { emit, emitTo, changed, at, ...registration };
}

export function exportManager(handle: Handle, path: string): Registration {
  const pattern = new PathPattern(checkName(path, OBJECT_PATH, 'path'));
  handle.checkOpen();
  const { tree, announcer } = dispatcherOf(handle.connection);
  const remove = tree.addManager(pattern);
  return register(handle, `${ObjectManager.name} at ${path}`, () => {
    announcer.flush();
    remove();
  });
}
