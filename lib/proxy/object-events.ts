import type { Variants } from '../schema/property-values.js';

/** Every object: at first, after each restart, and none when the service leaves. It replaces all that came before. */
export interface SnapshotEvent<T> {
  readonly type: 'snapshot';
  readonly objects: ReadonlyMap<string, T>;
}

/** One interface of one object appeared, changed or went. */
export type ChangeEvent<Properties> = {
  readonly path: string;
  readonly interface: string;
  /** All the properties of that interface, after the change or before the removal. */
  readonly properties: Properties;
} & (
  | { readonly type: 'added' }
  | { readonly type: 'removed' }
  | { readonly type: 'changed'; /** The names of the properties that changed. */ readonly changed: readonly string[] }
);

export interface LiveObjects<T> {
  /** Every object, by path. This one map is updated in place, so it can be ahead of an event that waited in a queue. */
  readonly current: ReadonlyMap<string, T>;
}

/** The interfaces of one managed object, each with its properties. */
export type ManagedObject = Readonly<Record<string, Variants>>;

/** An event of an ObjectManager's whole tree. */
export type TreeEvent = LiveObjects<ManagedObject> & (SnapshotEvent<ManagedObject> | ChangeEvent<Variants>);

/** An event of the objects that have one interface, where an object is just the properties `P` of that interface. */
export type ObjectEvent<P> = LiveObjects<P> & (SnapshotEvent<P> | ChangeEvent<P>);
