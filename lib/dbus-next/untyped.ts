/** A value whose type depends on a signature. In the package `dbus-rx-next` it is unchecked, as it is in dbus-next. */
export type Untyped = unknown;
