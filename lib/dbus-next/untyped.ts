/** A value whose type only a signature tells. The package `dbus-rx-next` leaves it unchecked, as dbus-next does. */
export type Untyped = unknown;
