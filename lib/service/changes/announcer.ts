import { all, andThen, type MaybePromise, isPromise } from '../../base/maybe-promise.js';
import { afterMicrotasks, Timer } from '../../base/timers.js';
import type { Connection } from '../../connection/connection.js';
import type { Variants } from '../../schema/property-values.js';
import { ObjectManager, Properties } from '../../schema/standard-interfaces.js';
import type { ExportedInterface, Reading } from '../objects/exported-interface.js';

/** How long a reply or signal waits for the getters of an announcement, so that a stuck one cannot hang other calls. */
const MAX_WAIT = 1000;

/** What has happened at one path and is not yet announced. */
interface Batch {
  readonly path: string;
  readonly removed: Set<string>;
  readonly added: Set<ExportedInterface>;
  readonly changed: Map<ExportedInterface, Set<string>>;
  /** When something was first and last added to it, by the announcer's clock. */
  readonly startedAt: number;
  markedAt: number;
  /** Whether it has ever had an addition, which signals may be waiting for. */
  introduces: boolean;
  /** What must go out behind it. */
  readonly followers: (() => void)[];
  timer: Timer | undefined;
}

/**
 * Collects changes, and sends one `PropertiesChanged`, `InterfacesAdded` or `InterfacesRemoved` for them. A path has one
 * batch being read at a time. The next takes all that happens until then, or until the end of the tick.
 */
export class Announcer {
  readonly #collecting = new Map<string, Batch>();
  readonly #reading = new Map<string, Batch>();
  /** Those of both kinds that others still wait for, oldest first. */
  readonly #awaited = new Set<Batch>();
  /** For each recording, the last thing that happened to each interface and each property. */
  readonly #recordings = new Set<Map<string, () => void>>();
  readonly #connection: Connection;
  readonly #managersOf: (path: string) => string[];
  #clock = 0;
  #willFlush = false;

  constructor(connection: Connection, managersOf: (path: string) => string[]) {
    this.#connection = connection;
    this.#managersOf = managersOf;
  }

  /** Advances with each change. A call notes it when it starts, to tell the changes that it may have caused. */
  get clock(): number {
    return this.#clock;
  }

  /** Whether there is nothing to announce. */
  get isQuiet(): boolean {
    return this.#collecting.size === 0 && this.#reading.size === 0;
  }

  changed(exported: ExportedInterface, path: string, name: string): void {
    const property = exported.definition.properties[name];
    if (property?.access === 'write' || (property?.emits !== true && property?.emits !== 'invalidates')) return;
    if (this.#recordings.size > 0) this.#record(exported, path, name, () => this.changed(exported, path, name));
    const { added, changed } = this.#batchAt(path);
    if (!added.has(exported)) changed.set(exported, (changed.get(exported) ?? new Set<string>()).add(name));
  }

  added(exported: ExportedInterface, path: string): void {
    if (this.#managersOf(path).length === 0) return;
    this.#record(exported, path, '', () => this.added(exported, path));
    const batch = this.#batchAt(path);
    batch.added.add(exported);
    batch.introduces = true;
  }

  removed(exported: ExportedInterface, path: string): void {
    this.#collecting.get(path)?.changed.delete(exported);
    if (this.#managersOf(path).length === 0) return;
    this.#record(exported, path, '', () => this.removed(exported, path));
    const { added, removed } = this.#batchAt(path);
    if (!added.delete(exported)) removed.add(exported.definition.name);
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

  /** Whether clients have yet to hear of an object. They would ignore its signals until they have. */
  isNew(path: string): boolean {
    return this.#introductionOf(path) !== undefined;
  }

  /** Announces a new object, and then runs `action`. */
  introduce(path: string, action: () => void): void {
    this.#flushPath(path);
    const batch = this.#introductionOf(path);
    if (batch === undefined) action();
    else batch.followers.push(action);
  }

  /** Sends the changes of a binding that is about to go. */
  finish(exported: ExportedInterface, path: string): void {
    if (this.#collecting.get(path)?.changed.has(exported)) this.#flushPath(path);
  }

  /** Sends what has been collected, as far as getters allow. */
  flush(): void {
    if (this.#collecting.size > 0) for (const path of [...this.#collecting.keys()]) this.#flushPath(path);
  }

  /** Flushes, and runs `action` once all that was marked after `since` has gone out. */
  after(since: number, action: () => void): void {
    this.flush();
    this.#follow(since, this.#clock, action);
  }

  /** Lets all go that waits for a getter. */
  hurry(): void {
    for (const batch of this.#awaited) this.#letGo(batch);
  }

  #introductionOf(path: string): Batch | undefined {
    if (this.isQuiet) return undefined;
    return [this.#collecting.get(path), this.#reading.get(path)].find(
      (batch) => batch?.introduces && this.#awaited.has(batch),
    );
  }

  /** It waits for one batch at a time, and for the newest first, which tends to go out last. */
  #follow(since: number, until: number, action: () => void): void {
    let newest: Batch | undefined;
    for (const batch of since < until ? this.#awaited : []) {
      if (batch.startedAt > until) break;
      if (batch.markedAt > since) newest = batch;
    }
    if (newest === undefined) action();
    else newest.followers.push(() => this.#follow(since, until, action));
  }

  #letGo(batch: Batch): void {
    this.#awaited.delete(batch);
    batch.timer?.cancel();
    for (const action of batch.followers.splice(0)) action();
  }

  #record(exported: ExportedInterface, path: string, property: string, repeat: () => void): void {
    const key = `${path} ${exported.definition.name} ${property}`;
    for (const recording of this.#recordings) {
      recording.delete(key);
      recording.set(key, repeat);
    }
  }

  #batchAt(path: string): Batch {
    if (!this.#willFlush) afterMicrotasks(this.#endTick);
    this.#willFlush = true;
    const batch = this.#collecting.get(path) ?? this.#startBatch(path);
    batch.markedAt = ++this.#clock;
    return batch;
  }

  #startBatch(path: string): Batch {
    const batch: Batch = {
      path,
      removed: new Set(),
      added: new Set(),
      changed: new Map(),
      startedAt: this.#clock + 1,
      markedAt: 0,
      introduces: false,
      followers: [],
      timer: undefined,
    };
    this.#collecting.set(path, batch);
    this.#awaited.add(batch);
    return batch;
  }

  readonly #endTick = (): void => {
    this.#willFlush = false;
    this.flush();
  };

  #flushPath(path: string): void {
    const batch = this.#collecting.get(path);
    if (batch === undefined) return;
    const limitWait = (): void => {
      if (this.#awaited.has(batch)) batch.timer ??= new Timer(MAX_WAIT, () => this.#letGo(batch)).unref();
    };
    if (this.#reading.has(path)) return limitWait();
    this.#collecting.delete(path);
    this.#reading.set(path, batch);
    const sent = (): void => {
      this.#reading.delete(path);
      this.#letGo(batch);
    };
    const sending = this.#send(batch);
    if (!isPromise(sending)) return sent();
    limitWait();
    void sending.then(() => {
      sent();
      this.#flushPath(path);
    });
  }

  #send({ path, removed, added, changed }: Batch): MaybePromise<void> {
    const read = (exported: ExportedInterface, names: readonly string[]): MaybePromise<[ExportedInterface, Reading]> =>
      andThen(exported.readLeniently(names, exported.contextAt(path)), (reading) => [exported, reading]);
    const additions = Array.from(added, (exported) => read(exported, exported.readable));
    const changes = [...changed]
      .filter(([exported]) => exported.isOpen)
      .map(([exported, names]) =>
        read(
          exported,
          [...names].filter((name) => exported.definition.properties[name]?.emits === true),
        ),
      );

    return andThen(all([...additions, ...changes]), (readings) => {
      const interfaces: Record<string, Variants> = {};
      for (const [exported, reading] of readings.splice(0, added.size))
        interfaces[exported.definition.name] = reading();
      for (const manager of this.#managersOf(path)) {
        if (removed.size > 0) this.#emit(manager, ObjectManager.name, 'InterfacesRemoved', 'oas', [path, [...removed]]);
        if (added.size > 0)
          this.#emit(manager, ObjectManager.name, 'InterfacesAdded', 'oa{sa{sv}}', [path, interfaces]);
      }
      for (const [exported, reading] of readings) {
        const values = reading();
        const invalidated = [...(changed.get(exported) ?? [])].filter((name) => !Object.hasOwn(values, name));
        this.#emit(path, Properties.name, 'PropertiesChanged', 'sa{sv}as', [
          exported.definition.name,
          values,
          invalidated,
        ]);
      }
    });
  }

  #emit(path: string, interfaceName: string, member: string, signature: string, body: unknown[]): void {
    try {
      this.#connection.currentSocket.value?.sendInternal({
        type: 'signal',
        path,
        interface: interfaceName,
        member,
        signature,
        body,
      });
    } catch (error) {
      // Each value was checked, so only all of them together can be too large.
      process.emitWarning(error as Error);
    }
  }
}
