import { afterMicrotasks } from '../connection/after-microtasks.js';
import type { Connection } from '../connection/connection.js';
import { checkVariant, type Variants } from '../schema/property-values.js';
import { ObjectManager, Properties } from '../schema/standard-interfaces.js';
import type { Binding } from './binding.js';
import { all, andThen, type Eventual, isPromise } from './eventual.js';

/** What has happened at one path in this tick. */
interface Batch {
  readonly removed: Set<string>;
  readonly added: Set<Binding>;
  readonly changed: Map<Binding, Set<string>>;
  /** When something was last added to it, by the announcer's clock. */
  markedAt: number;
}

/** Properties for an announcement. There is no caller to give an error to, so a bad one is reported and left out. */
export function readLeniently(
  binding: Binding,
  names: readonly string[],
  path: string,
  context = binding.contextAt(path),
): Eventual<() => Variants> {
  const failed = (error: unknown, name: string): void => binding.report(error, path, name);
  const isSendable = ([name, variant]: [string, Variants[string]]): boolean => {
    try {
      checkVariant(name, variant);
      return true;
    } catch (error) {
      failed(error, name);
      return false;
    }
  };
  return andThen(
    binding.read(names, context, failed),
    (reading) => () => Object.fromEntries(Object.entries(reading()).filter(isSendable)),
  );
}

/** Collects the changes of one tick, and sends one `PropertiesChanged`, `InterfacesAdded` or `InterfacesRemoved` for them. */
export class Announcer {
  /** Advances with each change. A call notes it when it starts, to tell the changes that it may have caused. */
  clock = 0;
  #batches = new Map<string, Batch>();
  /** For each path that waits on an async getter, the last of its batches. Batches of one path go out in order. */
  readonly #unsent = new Map<string, { readonly markedAt: number; readonly sent: PromiseLike<void> }>();
  readonly #connection: Connection;
  readonly #managersOf: (path: string) => string[];

  constructor(connection: Connection, managersOf: (path: string) => string[]) {
    this.#connection = connection;
    this.#managersOf = managersOf;
  }

  changed(binding: Binding, path: string, name: string): void {
    const property = binding.definition.properties[name];
    if (property?.access === 'write' || (property?.emits !== true && property?.emits !== 'invalidates')) return;
    const { added, changed } = this.#batchAt(path);
    if (!added.has(binding)) changed.set(binding, (changed.get(binding) ?? new Set<string>()).add(name));
  }

  added(binding: Binding, path: string): void {
    if (this.#managersOf(path).length > 0) this.#batchAt(path).added.add(binding);
  }

  removed(binding: Binding, path: string): void {
    if (this.#managersOf(path).length === 0) return;
    const { added, removed } = this.#batchAt(path);
    if (!added.delete(binding)) removed.add(binding.definition.name);
  }

  /** Announces a new object now, since clients would ignore a signal from one that they do not know yet. */
  introduce(path: string): void {
    if (this.#batches.get(path)?.added.size) this.flush();
  }

  /** Sends what has been collected. If something marked after `since` waits on a getter, returns when that has gone out. */
  readonly flush = (since = Infinity): Eventual<unknown> => {
    if (this.#batches.size > 0) {
      const batches = this.#batches;
      this.#batches = new Map();
      for (const [path, batch] of batches) this.#enqueue(path, batch);
    }
    if (this.#unsent.size === 0) return undefined;
    return all([...this.#unsent.values()].filter(({ markedAt }) => markedAt > since).map(({ sent }) => sent));
  };

  #batchAt(path: string): Batch {
    if (this.#batches.size === 0) afterMicrotasks(this.flush);
    const batch = this.#batches.get(path) ?? { removed: new Set(), added: new Set(), changed: new Map(), markedAt: 0 };
    batch.markedAt = ++this.clock;
    this.#batches.set(path, batch);
    return batch;
  }

  #enqueue(path: string, batch: Batch): void {
    const before = this.#unsent.get(path)?.sent;
    const sending = before === undefined ? this.#send(path, batch) : before.then(() => this.#send(path, batch));
    if (!isPromise(sending)) return;
    const sent = sending.then(() => {
      if (this.#unsent.get(path)?.sent === sent) this.#unsent.delete(path);
    });
    this.#unsent.set(path, { markedAt: batch.markedAt, sent });
  }

  #send(path: string, { removed, added, changed }: Batch): Eventual<void> {
    const read = (binding: Binding, names: readonly string[]): Eventual<[Binding, () => Variants]> =>
      andThen(readLeniently(binding, binding.isOpen ? names : [], path), (reading) => [binding, reading]);
    const additions = Array.from(added, (binding) => read(binding, binding.readable));
    const changes = Array.from(changed, ([binding, names]) =>
      read(
        binding,
        [...names].filter((name) => binding.definition.properties[name]?.emits === true),
      ),
    );

    return andThen(all([...additions, ...changes]), (readings) => {
      const interfaces = Object.fromEntries(
        readings.splice(0, added.size).map(([binding, reading]) => [binding.definition.name, reading()]),
      );
      for (const manager of this.#managersOf(path)) {
        if (removed.size > 0) this.#emit(manager, ObjectManager.name, 'InterfacesRemoved', 'oas', [path, [...removed]]);
        if (added.size > 0)
          this.#emit(manager, ObjectManager.name, 'InterfacesAdded', 'oa{sa{sv}}', [path, interfaces]);
      }
      for (const [binding, reading] of readings) {
        if (!binding.isOpen) continue;
        const values = reading();
        const invalidated = [...(changed.get(binding) ?? [])].filter((name) => !Object.hasOwn(values, name));
        this.#emit(path, Properties.name, 'PropertiesChanged', 'sa{sv}as', [
          binding.definition.name,
          values,
          invalidated,
        ]);
      }
    });
  }

  #emit(path: string, interfaceName: string, member: string, signature: string, body: unknown[]): void {
    try {
      this.#connection.post({ type: 'signal', path, interface: interfaceName, member, signature, body });
    } catch (error) {
      // Each value was checked, so only all of them together can be too large.
      process.emitWarning(error as Error);
    }
  }
}
