import { all, andThen, type Eventual, isPromise } from '../base/eventual.js';
import { afterMicrotasks, Timer } from '../base/timers.js';
import type { Connection } from '../connection/connection.js';
import type { Variants } from '../schema/property-values.js';
import { ObjectManager, Properties } from '../schema/standard-interfaces.js';
import type { Binding, Reading } from './binding.js';

/** How long a reply or signal waits for the getters of an announcement, so that a stuck one cannot hang other calls. */
const MAX_WAIT = 1000;

/** What has happened at one path in this tick. */
interface Batch {
  readonly removed: Set<string>;
  readonly added: Set<Binding>;
  readonly changed: Map<Binding, Set<string>>;
  /** When something was last added to it, by the announcer's clock. */
  markedAt: number;
}

/** The last batch of a path that waits on an async getter. */
interface Unsent {
  readonly markedAt: number;
  readonly introduces: boolean;
  readonly sent: PromiseLike<void>;
  /** Resolves with `sent`, or after `MAX_WAIT`. */
  readonly waited: Promise<void>;
}

/** Collects the changes of one tick, and sends one `PropertiesChanged`, `InterfacesAdded` or `InterfacesRemoved` for them. */
export class Announcer {
  /** Advances with each change. A call notes it when it starts, to tell the changes that it may have caused. */
  clock = 0;
  readonly #batches = new Map<string, Batch>();
  /** Batches of one path go out in order. */
  readonly #unsent = new Map<string, Unsent>();
  /** For each recording, the last thing that happened to each interface and each property. */
  readonly #recordings = new Set<Map<string, () => void>>();
  readonly #connection: Connection;
  readonly #managersOf: (path: string) => string[];

  constructor(connection: Connection, managersOf: (path: string) => string[]) {
    this.#connection = connection;
    this.#managersOf = managersOf;
  }

  changed(binding: Binding, path: string, name: string): void {
    const property = binding.definition.properties[name];
    if (property?.access === 'write' || (property?.emits !== true && property?.emits !== 'invalidates')) return;
    if (this.#recordings.size > 0) this.#record(binding, path, name, () => this.changed(binding, path, name));
    const { added, changed } = this.#batchAt(path);
    if (!added.has(binding)) changed.set(binding, (changed.get(binding) ?? new Set<string>()).add(name));
  }

  added(binding: Binding, path: string): void {
    if (this.#managersOf(path).length === 0) return;
    this.#record(binding, path, '', () => this.added(binding, path));
    this.#batchAt(path).added.add(binding);
  }

  removed(binding: Binding, path: string): void {
    this.#batches.get(path)?.changed.delete(binding);
    if (this.#managersOf(path).length === 0) return;
    this.#record(binding, path, '', () => this.removed(binding, path));
    const { added, removed } = this.#batchAt(path);
    if (!added.delete(binding)) removed.add(binding.definition.name);
  }

  /** Notes what is announced from now on. The result stops that, and announces it all once more. */
  record(): () => void {
    const recording = new Map<string, () => void>();
    this.#recordings.add(recording);
    return () => {
      this.#recordings.delete(recording);
      for (const repeat of [...recording.values()]) repeat();
    };
  }

  /** Announces a new object now, since clients would ignore a signal from one that they do not know yet. */
  introduce(path: string): Promise<void> | undefined {
    if (this.#batches.get(path)?.added.size) this.#flushPath(path);
    const unsent = this.#unsent.get(path);
    return unsent?.introduces ? unsent.waited : undefined;
  }

  /** Sends the changes of a binding that is about to go. */
  finish(binding: Binding, path: string): void {
    if (this.#batches.get(path)?.changed.has(binding)) this.#flushPath(path);
  }

  /** Sends what has been collected. If something marked after `since` waits on a getter, returns when that has gone out. */
  readonly flush = (since = Infinity): Promise<unknown> | undefined => {
    if (this.#batches.size > 0) for (const path of [...this.#batches.keys()]) this.#flushPath(path);
    if (this.#unsent.size === 0 || since >= this.clock) return undefined;
    const waits = [...this.#unsent.values()].filter(({ markedAt }) => markedAt > since).map(({ waited }) => waited);
    return waits.length === 0 ? undefined : Promise.all(waits);
  };

  #record(binding: Binding, path: string, property: string, repeat: () => void): void {
    const key = `${path} ${binding.definition.name} ${property}`;
    for (const recording of this.#recordings) {
      recording.delete(key);
      recording.set(key, repeat);
    }
  }

  #batchAt(path: string): Batch {
    if (this.#batches.size === 0) afterMicrotasks(() => void this.flush());
    const batch = this.#batches.get(path) ?? { removed: new Set(), added: new Set(), changed: new Map(), markedAt: 0 };
    batch.markedAt = ++this.clock;
    this.#batches.set(path, batch);
    return batch;
  }

  #flushPath(path: string): void {
    const batch = this.#batches.get(path);
    if (batch === undefined) return;
    this.#batches.delete(path);
    const before = this.#unsent.get(path);
    const sending = before === undefined ? this.#send(path, batch) : before.sent.then(() => this.#send(path, batch));
    if (!isPromise(sending)) return;
    const waited = new Promise<void>((resolve) => {
      const timer = new Timer(MAX_WAIT, resolve).unref();
      void sending.then(() => {
        if (this.#unsent.get(path)?.sent === sending) this.#unsent.delete(path);
        timer.cancel();
        resolve();
      });
    });
    const introduces = batch.added.size > 0 || before?.introduces === true;
    this.#unsent.set(path, { markedAt: batch.markedAt, introduces, sent: sending, waited });
  }

  #send(path: string, { removed, added, changed }: Batch): Eventual<void> {
    const read = (binding: Binding, names: readonly string[]): Eventual<[Binding, Reading]> =>
      andThen(binding.readLeniently(names, binding.contextAt(path)), (reading) => [binding, reading]);
    const additions = Array.from(added, (binding) => read(binding, binding.readable));
    const changes = [...changed]
      .filter(([binding]) => binding.isOpen)
      .map(([binding, names]) =>
        read(
          binding,
          [...names].filter((name) => binding.definition.properties[name]?.emits === true),
        ),
      );

    return andThen(all([...additions, ...changes]), (readings) => {
      const interfaces: Record<string, Variants> = {};
      for (const [binding, reading] of readings.splice(0, added.size)) interfaces[binding.definition.name] = reading();
      for (const manager of this.#managersOf(path)) {
        if (removed.size > 0) this.#emit(manager, ObjectManager.name, 'InterfacesRemoved', 'oas', [path, [...removed]]);
        if (added.size > 0)
          this.#emit(manager, ObjectManager.name, 'InterfacesAdded', 'oa{sa{sv}}', [path, interfaces]);
      }
      for (const [binding, reading] of readings) {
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
