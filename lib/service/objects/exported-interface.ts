import { all, andThen, type MaybePromise, orElse } from '../../base/maybe-promise.js';
import { setOwn } from '../../base/plain-object.js';
import { Semaphore } from '../../base/semaphore.js';
import { reportIfThrows } from '../../base/unhandled.js';
import type { Handle } from '../../connection/handle.js';
import { DBusError, messageOf, isError } from '../../errors.js';
import { ArgumentList } from '../../schema/argument-list.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import { overloadsOf } from '../../schema/overloads.js';
import { checkVariant, encodeProperty, type Variants } from '../../schema/property-values.js';
import { copyValue } from '../../wire/unwrap.js';
import type { Variant } from '../../wire/values.js';
import type { Handler, CheckedImplementation } from './implementation.js';
import type { PathPattern } from './path-pattern.js';
import type { PropertySource } from './property-source.js';
import type { ExportOptions, ObjectContext, ReadContext } from '../service-types.js';

export interface MethodOverload {
  readonly args: ArgumentList;
  readonly results: ArgumentList;
}

export interface BoundMethod {
  readonly overloads: readonly MethodOverload[];
  readonly handler: Handler;
}

/** Gives properties that were read. Those that can be peeked at are taken only now, so that they are not stale. */
export type Reading = () => Variants;

/** One interface that is exported at one path or pattern. */
export class ExportedInterface {
  readonly handle: Handle;
  readonly pattern: PathPattern;
  readonly definition: InterfaceDefinition;
  readonly options: ExportOptions;
  readonly methods = new Map<string, BoundMethod>();
  readonly sources: ReadonlyMap<string, PropertySource>;
  /** The names of the properties that can be read. */
  readonly readable: readonly string[];
  /** For an export whose handlers run one at a time. */
  readonly turns: Semaphore | undefined;
  #isOpen = true;

  constructor(handle: Handle, pattern: PathPattern, parts: CheckedImplementation, options: ExportOptions) {
    const { definition } = parts;
    this.handle = handle;
    this.pattern = pattern;
    this.definition = definition;
    this.options = options;
    this.turns = options.order === 'serial' ? new Semaphore() : undefined;
    this.sources = parts.properties;
    this.readable = [...parts.properties.keys()].filter((name) => definition.properties[name]?.access !== 'write');
    for (const [name, method] of Object.entries(definition.methods)) {
      const handler = parts.methods.get(name);
      const overloads = overloadsOf(method).map((overload) => ({
        args: ArgumentList.of(overload.in),
        results: ArgumentList.of(overload.out),
      }));
      if (handler) this.methods.set(name, { overloads, handler });
    }
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  close(): void {
    this.#isOpen = false;
  }

  contextAt(path: string): ObjectContext {
    return { path, params: this.pattern.paramsOf(path) };
  }

  /** Reads properties. One without a value is left out, and so is one that fails, unless `failed` throws. */
  read(
    names: readonly string[],
    context: ReadContext,
    failed: (error: unknown, name: string) => void,
  ): MaybePromise<Reading> {
    const failures = new Map<string, unknown>();
    const results = names.map((name) =>
      orElse(
        () => {
          const { get, current } = this.sources.get(name) ?? {};
          // The value is copied as the getter returns, since it is encoded only when all the others are there.
          return current || !get ? undefined : andThen(get(context), (value) => copyValue(this.#encode(name, value)));
        },
        (error) => void failures.set(name, error),
      ),
    );
    return andThen(all(results), (got) => () => {
      const variants: Record<string, Variant> = {};
      names.forEach((name, index) => {
        const current = this.sources.get(name)?.current;
        try {
          if (failures.has(name)) throw failures.get(name);
          const variant = current ? this.#encode(name, current()) : got[index];
          if (variant !== undefined) setOwn(variants, name, variant);
        } catch (error) {
          failed(error, name);
        }
      });
      return variants;
    });
  }

  /** Reads properties for an announcement or a listing. A bad one is left out, so that it does not cost the rest. */
  readLeniently(names: readonly string[], context: ReadContext): MaybePromise<Reading> {
    const failed = (error: unknown, name: string): void => {
      const refusesCaller = error instanceof DBusError && context.message !== undefined;
      if (!refusesCaller) this.report(error, context.path, name);
    };
    const isSendable = ([name, variant]: [string, Variant]): boolean => {
      try {
        checkVariant(name, variant);
        return true;
      } catch (error) {
        failed(error, name);
        return false;
      }
    };
    return andThen(
      this.read(names, context, failed),
      (reading) => () => Object.fromEntries(Object.entries(reading()).filter(isSendable)),
    );
  }

  /** Tells the service's author of a fault in their code. */
  report(error: unknown, path: string, member: string): void {
    const { onError } = this.options;
    const context = { path, interface: this.definition.name, member };
    if (onError !== undefined) return reportIfThrows(() => onError(error, context));
    const detail = isError(error) ? error.stack : undefined;
    process.emitWarning(`${context.interface}.${member} at ${path} failed: ${messageOf(error)}`, {
      type: 'DBusServiceWarning',
      detail,
    });
  }

  #encode(name: string, value: unknown): Variant | undefined {
    const property = this.definition.properties[name];
    return property && (value !== undefined || !property.optional) ? encodeProperty(name, property, value) : undefined;
  }
}
