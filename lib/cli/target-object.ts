import { isStandardError } from '../base/standard-errors.js';
import { DBusError, messageOf } from '../errors.js';
import type { ProxyOf } from '../proxy/proxy-types.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import type { Introspection } from '../schema/introspection.js';
import { Introspectable, Properties } from '../schema/standard-interfaces.js';
import { childPath } from '../wire/path-element.js';
import type { CommandContext } from './command.js';

/** A service can invent children without end. */
const MAX_TREE_DEPTH = 64;

export const hasDBusPrefix = (name: string): boolean => name.startsWith('org.freedesktop.DBus.');

export const pathOfChild = (parent: string, child: string): string =>
  child.startsWith('/') ? child : childPath(parent, child);

/** The object that a subcommand's `DEST` and `PATH` name. Calls to it have the timeout of the command line. */
export class TargetObject {
  readonly target: { readonly destination: string; readonly path: string };
  /** What to tell the user if the object does not exist. */
  readonly missingText: string;
  readonly #context: CommandContext;

  constructor(context: CommandContext, destination: string, path: string) {
    this.target = { destination, path };
    this.missingText = `there is no object at ${path}; "dbus-rx tree ${destination}" lists them`;
    this.#context = context;
  }

  async properties(): Promise<ProxyOf<typeof Properties>> {
    const { bus, timeout } = this.#context;
    return (await bus()).proxy(Properties, this.target).$with({ timeout });
  }

  async xml(): Promise<string> {
    const { bus, timeout } = this.#context;
    return (await bus()).proxy(Introspectable, this.target).$with({ timeout }).Introspect();
  }

  async introspect(): Promise<Introspection> {
    const { bus, timeout } = this.#context;
    return (await bus()).introspect(this.target, { timeout });
  }

  /** Resolves to all the object's interfaces, or to the one with the given name. Rejects if there is none. */
  async interfaces(name?: string): Promise<readonly InterfaceDefinition[]> {
    const { interfaces, skipped = [] } = await this.explainIfMissing(this.introspect());
    if (interfaces.length + skipped.length === 0) throw new Error(this.missingText);
    if (name === undefined) {
      for (const reason of skipped) this.#context.output.warn(`left out: ${reason}`);
      return interfaces;
    }
    const found = interfaces.filter((each) => each.name === name);
    if (found.length > 0) return found;
    const names = interfaces.map((each) => each.name).join(', ');
    throw new Error(`${this.target.path} has no interface ${name}; it has ${names}`);
  }

  /**
   * Settles as `call` does, but says so in the error if the object does not exist. Many services report a wrong path
   * as `UnknownMethod` or `UnknownInterface`, so introspection decides.
   */
  async explainIfMissing<T>(call: Promise<T>): Promise<T> {
    try {
      return await call;
    } catch (error) {
      const isUnknown = isStandardError(error, 'UnknownObject', 'UnknownInterface', 'UnknownMethod');
      if (!(error instanceof DBusError) || !isUnknown) throw error;
      const found = await this.introspect().catch(() => undefined);
      const isMissing = found ? found.interfaces.length === 0 : isStandardError(error, 'UnknownObject');
      throw isMissing ? new DBusError(error.errorName, `${error.message.trim()}: ${this.missingText}`) : error;
    }
  }

  /** Visits this object and all below it. If visiting a descendant fails, that is reported and the walk continues. */
  async walk(visit: (object: TargetObject, depth: number) => Promise<Introspection>, depth = 0): Promise<void> {
    const { destination, path } = this.target;
    const found = await visit(this, depth).catch((error: unknown) => {
      if (depth === 0) throw error;
      this.#context.output.fail(`${path}: ${messageOf(error)}`);
    });
    for (const child of found?.children ?? []) {
      if (depth === MAX_TREE_DEPTH) throw new Error(`the tree is more than ${MAX_TREE_DEPTH} levels deep`);
      await new TargetObject(this.#context, destination, pathOfChild(path, child)).walk(visit, depth + 1);
    }
  }
}
