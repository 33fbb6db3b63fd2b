import { Lifetime } from '../../base/lifetime.js';
import { Semaphore } from '../../base/semaphore.js';
import type { Handle } from '../../connection/handle.js';
import { ArgumentList } from '../../schema/argument-list.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import { overloadsOf } from '../../schema/overloads.js';
import type { ExportOptions, ObjectContext } from '../service-types.js';
import type { CallTarget } from './call-target.js';
import { ErrorReporter } from './error-reporter.js';
import type { CheckedImplementation, Handler } from './implementation.js';
import type { PathPattern } from './path-pattern.js';
import type { PropertySource } from './property-source.js';

export interface MethodOverload {
  readonly args: ArgumentList;
  readonly results: ArgumentList;
}

export interface ExportedMethod {
  readonly overloads: readonly MethodOverload[];
  readonly handler: Handler;
}

/** One interface that is exported at one path or pattern, with its handlers and the sources of its properties. */
export class ExportedInterface implements CallTarget {
  readonly handle: Handle;
  readonly pattern: PathPattern;
  readonly definition: InterfaceDefinition;
  readonly interfaceName: string;
  readonly lifetime = new Lifetime();
  readonly errors: ErrorReporter;
  readonly children: ExportOptions['children'];
  readonly methods = new Map<string, ExportedMethod>();
  readonly sources: ReadonlyMap<string, PropertySource>;
  readonly readableProperties: readonly string[];
  /** With `order: 'serial'`, this lets one handler or setter run at a time. */
  readonly semaphore: Semaphore | undefined;

  constructor(handle: Handle, pattern: PathPattern, implementation: CheckedImplementation, options: ExportOptions) {
    const { definition, methods, properties } = implementation;
    this.handle = handle;
    this.pattern = pattern;
    // Introspection must not list an optional method that has no handler.
    const served = Object.entries(definition.methods).filter(([name]) => methods.has(name));
    this.definition =
      served.length < Object.keys(definition.methods).length
        ? { ...definition, methods: Object.fromEntries(served) }
        : definition;
    this.interfaceName = definition.name;
    this.errors = new ErrorReporter(options.onError);
    this.children = options.children?.bind(options);
    this.semaphore = options.order === 'serial' ? new Semaphore() : undefined;
    this.sources = properties;
    this.readableProperties = [...properties.keys()].filter((name) => definition.properties[name]?.access !== 'write');
    for (const [name, method] of Object.entries(definition.methods)) {
      const handler = methods.get(name);
      const overloads = overloadsOf(method).map((overload) => ({
        args: ArgumentList.of(overload.in),
        results: ArgumentList.of(overload.out),
      }));
      if (handler) this.methods.set(name, { overloads, handler });
    }
  }

  get isOpen(): boolean {
    return !this.lifetime.hasEnded;
  }

  /** The argument of a getter or a `children` function that runs without a call. */
  contextAt(path: string): ObjectContext {
    return { path, params: this.pattern.paramsOf(path) };
  }

  report(error: unknown, path: string, member: string): void {
    this.errors.report(error, { path, interface: this.interfaceName, member });
  }
}
