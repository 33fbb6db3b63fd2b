import type { InterfaceDefinition } from './definition.js';

/** What an object says about itself. */
export interface Introspection {
  readonly interfaces: readonly InterfaceDefinition[];
  /** The paths of the child objects, relative to this one. */
  readonly children: readonly string[];
  /** The children that the XML describes in place, if any. */
  readonly nested?: ReadonlyMap<string, Introspection>;
  /** Why each member, interface or child that is not valid was left out, if any was. */
  readonly skipped?: readonly string[];
}
