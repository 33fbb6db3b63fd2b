import { getOwn } from '../base/plain-object.js';
import type { InterfaceDefinition, PropertyDefinition } from '../schema/definition.js';
import { decodeProperty, type Variants } from '../schema/property-values.js';
import type { Stream } from '../streams/stream.js';
import { mirrorObject } from './mirror/object-mirror.js';
import { type Remote, streamFrom } from './remote.js';
import { decodeState, type TypedState, warnIfRequired } from './typed-state.js';
import { publishSkipped } from './warnings.js';

/** The stream of a property's `watch()`. */
export function watchProperty(
  remote: Remote,
  definition: InterfaceDefinition,
  name: string,
  property: PropertyDefinition,
): Stream<unknown> {
  const { path } = remote;
  return streamFrom(remote, { watch: `${definition.name}.${name}` }, (sink) => {
    const onState = (values: Variants): void => {
      const variant = getOwn(values, name);
      if (variant === undefined && !property.optional) return warnIfRequired(remote, path, definition, name);
      try {
        sink.next(variant && decodeProperty(property, variant));
      } catch (error) {
        // If the very first value cannot be decoded, the definition is probably wrong.
        if (follower.hasHadState) publishSkipped(remote, { path, interface: definition.name, property: name, error });
        else sink.error(error);
      }
    };
    const follower = mirrorObject(remote, sink, { path, interface: definition.name, definition, only: name, onState });
  });
}

/** The stream of a proxy's `$watchAll()`. */
export function watchAllProperties(remote: Remote, definition: InterfaceDefinition): Stream<TypedState> {
  const { path } = remote;
  return streamFrom(remote, { watchAll: definition.name }, (sink) => {
    const onState = (values: Variants): void => sink.next(decodeState(remote, path, definition, values));
    mirrorObject(remote, sink, { path, interface: definition.name, definition, onState });
  });
}
