import { getOwn } from '../base/plain-object.js';
import type { InterfaceDefinition, PropertyDefinition } from '../schema/definition.js';
import { decodeProperty } from '../schema/property-values.js';
import type { Stream } from '../streams/stream.js';
import { mirrorObject } from './mirror/object-mirror.js';
import { publishSkipped } from './warnings.js';
import { type Remote, streamFrom } from './remote.js';
import { decodeState, type TypedState, warnIfRequired } from './typed-state.js';

export function watchProperty(
  remote: Remote,
  definition: InterfaceDefinition,
  only: string,
  property: PropertyDefinition,
): Stream<unknown> {
  return streamFrom(remote, (sink) => {
    mirrorObject(remote, sink, (owner) => ({
      definition,
      only,
      show: (values) => {
        const variant = getOwn(values, only);
        try {
          if (variant !== undefined || property.optional) sink.next(variant && decodeProperty(property, variant));
          else warnIfRequired(remote, definition, only);
        } catch (error) {
          if (!owner.failIfMisconfigured(error, true, true))
            publishSkipped(remote, { path: remote.path, interface: definition.name, property: only, error });
        }
      },
    }));
  });
}

export function watchAllProperties(remote: Remote, definition: InterfaceDefinition): Stream<TypedState> {
  return streamFrom(remote, (sink) => {
    mirrorObject(remote, sink, () => ({
      definition,
      show: (values) => sink.next(decodeState(remote, remote.path, definition, values)),
    }));
  });
}
