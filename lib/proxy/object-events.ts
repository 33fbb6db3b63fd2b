import type { Variants } from '../schema/property-values.js';

/** Replaces all earlier objects. It is emitted first, after each restart, and empty when the service leaves the bus. */
export interface SnapshotEvent<T> {
  /** The kind of event. */
  readonly type: 'snapshot';
  /** Every object at the time of the event, by path. */
  readonly objects: ReadonlyMap<string, T>;
}

/** One interface of one object was added, changed or removed. */
export type ChangeEvent<Properties> = {
  /** The path of the object. */
  readonly path: string;
  /** The name of the interface. */
  readonly interface: string;
  /** All the properties of that interface, after the change or before the removal. */
  readonly properties: Properties;
} & (
  | { /** The object has gained the interface. */ readonly type: 'added' }
  | { /** The object has lost the interface. */ readonly type: 'removed' }
  | {
      /** Some properties have changed. */ readonly type: 'changed';
      /** The names of the properties that changed. */ readonly changed: readonly string[];
    }
);

/** What every event of `managedObjects` has. */
export interface LiveObjects<T> {
  /** Every object, by path. The map is updated in place, so it can be newer than an event that waited in a queue. */
  readonly current: ReadonlyMap<string, T>;
}

/** The interfaces of one managed object, each with its properties. */
export type ManagedObject = Readonly<Record<string, Variants>>;

/** An event of `managedObjects` without a definition, where an object is all its interfaces. */
export type TreeEvent = LiveObjects<ManagedObject> & (SnapshotEvent<ManagedObject> | ChangeEvent<Variants>);

/** An event of `managedObjects` with a definition, where an object is the properties `P` of that one interface. */
export type ObjectEvent<P> = LiveObjects<P> & (SnapshotEvent<P> | ChangeEvent<P>);
