import { getOwn, setOwn } from '../base/plain-object.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import { decodeProperty, type Variants } from '../schema/property-values.js';
import { publishSkipped, warnOnce } from './warnings.js';
import type { Remote } from './remote.js';

/** Declared properties, as their definition types them. */
export type TypedState = Record<string, unknown>;

/** Says that a service lacks a property, unless its definition allows for that. */
export function warnIfRequired(remote: Remote, definition: InterfaceDefinition, name: string): void {
  const property = definition.properties[name];
  if (property === undefined || property.optional || property.access === 'write') return;
  const [where, topic] = [`${remote.path} of ${remote.destination ?? 'the peer'}`, `${definition.name}.${name}`];
  warnOnce(remote, topic, `${where} lacks the property ${topic}; declare it with "optional: true"`);
}

/**
 * Decodes the properties in `names`, each apart, so that an odd one costs only itself. One that cannot be decoded is left
 * out, and so is one that the service lacks, which gives a warning unless it is optional.
 */
export function decodeState(
  remote: Remote,
  path: string,
  definition: InterfaceDefinition,
  variants: Variants,
  names: readonly string[] = Object.keys(definition.properties),
  before?: TypedState,
): TypedState {
  const state = { ...before };
  for (const name of names) {
    const property = definition.properties[name];
    if (property === undefined) continue;
    const variant = getOwn(variants, name);
    let value: unknown;
    try {
      value = variant && decodeProperty(property, variant);
    } catch (error) {
      publishSkipped(remote, { path, interface: definition.name, property: name, error });
    }
    if (value === undefined) Reflect.deleteProperty(state, name);
    else setOwn(state, name, value);
    if (variant === undefined) warnIfRequired({ ...remote, path }, definition, name);
  }
  return state;
}
