// The package dbus-rx-next has looser declarations of these types, from .ci/pack-dbus-next.js.

/** A value whose type depends on a signature. In the package `dbus-rx-next` it is unchecked, as it is in dbus-next. */
export type Untyped = unknown;

/** dbus-next does not declare a bus's `name`, so programs do. They can redeclare a member only if it is inherited. */
export interface Named {
  /** The connection's unique name, or `null` until it has connected. */
  name: string | null;
}
