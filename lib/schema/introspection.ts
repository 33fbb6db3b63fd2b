import type { InterfaceDefinition } from './definition.js';

/** The interfaces and children of an object, from its introspection XML. */
export interface Introspection {
  /** The object's interfaces. Each can be passed to `bus.proxy`. */
  readonly interfaces: readonly InterfaceDefinition[];
  /** The paths of the child objects, relative to this one. */
  readonly children: readonly string[];
  /** The introspection of each child that the XML describes inline, by relative path. Absent if there is none. */
  readonly nested?: ReadonlyMap<string, Introspection>;
  /** A reason for each invalid member, interface or child that was left out. Absent if nothing was left out. */
  readonly skipped?: readonly string[];
}
