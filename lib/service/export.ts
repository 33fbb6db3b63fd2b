import { inspect } from 'node:util';
import { Lifetime } from '../base/lifetime.js';
import { checkChoice, checkKeys } from '../base/options.js';
import { Subscription } from '../base/rx.js';
import type { Handle } from '../connection/handle.js';
import { MarshalError } from '../errors.js';
import type { ArgumentList } from '../schema/argument-list.js';
import { ObjectManager, STANDARD_INTERFACES } from '../schema/standard-interfaces.js';
import { checkName, OBJECT_PATH } from '../wire/names.js';
import { isAnnounced } from './changes/announcer.js';
import { objectEmitter, pickSignalOverload } from './changes/object-emitter.js';
import { ErrorReporter } from './objects/error-reporter.js';
import { ExportedInterface } from './objects/exported-interface.js';
import type { CheckedImplementation } from './objects/implementation.js';
import { PathPattern } from './objects/path-pattern.js';
import type { Exported, ExportOptions, PatternObject, Registration } from './service-types.js';
import { Service } from './service.js';

/** Implements `bus.export`. */
export function exportInterface(
  handle: Handle,
  path: string,
  implementation: CheckedImplementation,
  options: ExportOptions = {},
): Exported {
  const pattern = new PathPattern(path);
  checkExport(pattern, implementation, options);
  handle.checkOpen();
  const service = Service.of(handle.connection);
  const exported = new ExportedInterface(handle, pattern, implementation, options);
  const removeFromTree = service.tree.addInterface(exported);
  const emitter = objectEmitter(service, exported, () => {
    if (pattern.isExact) return path;
    throw new MarshalError(`${path} is a pattern; say which object with at(path)`);
  });
  if (pattern.isExact) emitter.added();
  const subscription = pattern.isExact ? subscribeToSources(exported, implementation, emitter) : undefined;
  const registration = register(handle, `${exported.interfaceName} at ${path}`, () => {
    if (!handle.connection.lifetime.hasEnded) service.announcer.flushChangesOf(exported);
    removeFromTree();
    if (pattern.isExact) emitter.removed();
    exported.lifetime.end();
    subscription?.unsubscribe();
  });
  const at = (objectPath: string): PatternObject => {
    pattern.check(objectPath);
    return objectEmitter(service, exported, () => objectPath);
  };
  /* eslint-disable-next-line @typescript-eslint/unbound-method -- none of them uses `this` */
  const { emit, emitTo, changed } = emitter;
  return { emit, emitTo, changed, at, ...registration };
}

/** Implements `bus.exportManager`. */
export function exportManager(handle: Handle, path: string): Registration {
  const pattern = new PathPattern(checkName(path, OBJECT_PATH, 'path'));
  handle.checkOpen();
  const { tree, announcer } = Service.of(handle.connection);
  const lifetime = new Lifetime();
  const errors = new ErrorReporter();
  const removeFromTree = tree.addManager({ handle, pattern, interfaceName: ObjectManager.name, lifetime, errors });
  return register(handle, `${ObjectManager.name} at ${path}`, () => {
    announcer.flush();
    removeFromTree();
    lifetime.end();
  });
}

function checkExport(
  pattern: PathPattern,
  { definition, properties, signals }: CheckedImplementation,
  options: ExportOptions,
): void {
  checkKeys(options, ['onError', 'children', 'order'], 'export options');
  checkChoice(options.order ?? 'concurrent', ['concurrent', 'serial'], 'order');
  if (STANDARD_INTERFACES.has(definition.name)) throw new MarshalError(`${definition.name} is served by the library`);
  const announcesItself = Object.entries(definition.properties).some(
    ([name, property]) => properties.get(name)?.changes !== undefined && isAnnounced(property),
  );
  if (!pattern.isExact && (announcesItself || signals.size > 0)) {
    throw new MarshalError(
      `${pattern.text} is a pattern, so an Observable cannot tell which object it speaks for; use get functions, and at(path) to announce and emit`,
    );
  }
}

/** Announces the changes, and emits the signals, that an implementation supplies as Observables. */
function subscribeToSources(
  exported: ExportedInterface,
  { definition, properties, signals }: CheckedImplementation,
  emitter: PatternObject,
): Subscription {
  const subscription = new Subscription();
  const reportAs = (member: string) => (error: unknown) => exported.report(error, exported.pattern.text, member);
  for (const [name, { changes }] of properties) {
    subscription.add(changes?.subscribe({ next: () => emitter.changed(name), error: reportAs(name) }));
  }
  for (const [name, observable] of signals) {
    const emit = async (value: unknown): Promise<void> => {
      // A signal without arguments ignores the value. If it is overloaded, only `undefined` selects that overload.
      const toArguments = (args: ArgumentList): readonly unknown[] =>
        args.length === 0 && value !== undefined && definition.signals[name]?.overloads ? [value] : args.spread(value);
      await emitter.emit(name, ...toArguments(pickSignalOverload(definition, name, toArguments)));
    };
    const next = (value: unknown): void => void emit(value).catch(reportAs(name));
    subscription.add(observable.subscribe({ next, error: reportAs(name) }));
  }
  return subscription;
}

/** Runs `cleanup` once: when the result is closed, or when the handle ends. `console.log` shows `description`. */
function register(handle: Handle, description: string, cleanup: () => void): Registration {
  const subscription = new Subscription(cleanup);
  const close = (): void => subscription.unsubscribe();
  subscription.add(handle.lifetime.onEnd(close));
  const describe = (): string => `Export(${description}${subscription.closed ? ', closed' : ''})`;
  const registration = { close, [Symbol.dispose]: close, [inspect.custom]: describe };
  return registration;
}
