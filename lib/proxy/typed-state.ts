import { getOwn, setOwn } from '../base/plain-object.js';
import type { InterfaceDefinition } from '../schema/definition.js';
import { decodeProperty, type Variants } from '../schema/property-values.js';
import type { Remote } from './remote.js';
import { publishSkipped, warnOnce } from './warnings.js';

/** The values of an interface's declared properties, decoded to the types of its definition. */
export type TypedState = Record<string, unknown>;

/** Warns that the object at `path` lacks a property, unless the property is optional or write-only. */
export function warnIfRequired(remote: Remote, path: string, definition: InterfaceDefinition, name: string): void {
  const property = definition.properties[name];
  if (property === undefined || property.optional || property.access === 'write') return;
  const where = `${path} of ${remote.destination ?? 'the peer'}`;
  const topic = `${definition.name}.${name}`;
  warnOnce(remote, topic, `${where} lacks the property ${topic}; declare it with "optional: true"`);
}

/**
 * Decodes the properties in `names` into a copy of `before`. A property that cannot be decoded is left out, and does
 * not affect the others. A property that the service lacks is left out too, with a warning unless it is optional.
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
    if (variant === undefined) warnIfRequired(remote, path, definition, name);
  }
  return state;
}
