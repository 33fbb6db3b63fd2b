import { promiseCall } from '../calls/promise-call.js';
import { MarshalError } from '../errors.js';
import type { InterfaceDefinition, PropertyDefinition } from '../schema/definition.js';
import { decodeProperties, decodeProperty, encodeProperty, type Variants } from '../schema/property-values.js';
import { Properties } from '../schema/standard-interfaces.js';
import type { Stream } from '../streams/stream.js';
import type { Variant } from '../wire/values.js';
import type { PropertyCache } from './property-cache.js';
import { watchProperty } from './property-watch.js';
import { isAbsent } from './refetches.js';
import { type Remote, standardCall } from './remote.js';

export interface AnyProperty {
  get(): Promise<unknown>;
  set(value: unknown): Promise<void>;
  watch(): Stream<unknown>;
}

export function remoteProperty(
  remote: Remote,
  interfaceName: string,
  name: string,
  property: PropertyDefinition,
  cache: PropertyCache | undefined,
): AnyProperty {
  const { handle, options } = remote;
  const refuse = (access: 'read' | 'write'): void => {
    if (property.access === access)
      throw new MarshalError(`the property ${name} of ${interfaceName} is ${access}-only`);
  };
  return {
    async get() {
      refuse('write');
      const cached = cache?.get(name);
      if (cached !== undefined) return decodeProperty(property, cached);
      const keep = cache?.expect();
      const call = standardCall(remote, Properties, 'Get', interfaceName, name);
      try {
        return await promiseCall(handle, call, options, ({ body }) => {
          keep?.({ [name]: body[0] as Variant });
          return decodeProperty(property, body[0] as Variant);
        });
      } catch (error) {
        if (property.optional && isAbsent(error)) return undefined;
        throw error;
      }
    },

    async set(value) {
      refuse('read');
      const call = standardCall(remote, Properties, 'Set', interfaceName, name, encodeProperty(name, property, value));
      // Some services announce a change only after they have replied, so the old value is dropped here too.
      cache?.invalidate(name);
      try {
        await promiseCall(handle, call, options, () => undefined);
      } finally {
        cache?.invalidate(name);
      }
    },

    watch() {
      refuse('write');
      return watchProperty(remote, interfaceName, name, property);
    },
  };
}

export function getAllProperties(remote: Remote, definition: InterfaceDefinition): Promise<Record<string, unknown>> {
  const call = standardCall(remote, Properties, 'GetAll', definition.name);
  return promiseCall(remote.handle, call, remote.options, ({ body }) =>
    decodeProperties(definition, body[0] as Variants),
  );
}
