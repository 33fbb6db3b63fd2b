import type { ExportedInterface } from '../objects/exported-interface.js';

/** The addition or removal of an interface at a path, or a change to one of its properties. */
export interface ObjectChange {
  readonly exported: ExportedInterface;
  readonly path: string;
  readonly property?: string;
  /** Queues a second announcement of the change. */
  readonly repeat: () => void;
}

interface Recording {
  readonly filter: (change: ObjectChange) => boolean;
  /** The latest change of each interface and each property, oldest first. */
  readonly changes: Map<string, ObjectChange>;
}

/**
 * Records what changes while a reply, such as that of `GetAll`, waits for async getters. A client takes a reply to be
 * newer than the signals before it, but this reply may have values from before such a change. So the change is
 * announced again after the reply.
 */
export class ChangeRecorder {
  readonly #recordings = new Set<Recording>();

  /** Starts to record the changes that pass `filter`. Returns the function that stops, and returns those changes. */
  start(filter: Recording['filter']): () => ObjectChange[] {
    const recording: Recording = { filter, changes: new Map() };
    this.#recordings.add(recording);
    return () => {
      this.#recordings.delete(recording);
      return [...recording.changes.values()];
    };
  }

  note(change: ObjectChange): void {
    for (const { filter, changes } of this.#recordings) {
      if (!filter(change)) continue;
      const key = `${change.path} ${change.exported.interfaceName} ${change.property ?? ''}`;
      changes.delete(key);
      changes.set(key, change);
    }
  }
}
