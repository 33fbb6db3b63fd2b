import { getOwn } from '../base/plain-object.js';
import { rejectUnsent } from '../calls/call-errors.js';
import { promiseCall } from '../calls/promise-call.js';
import { isStandardError } from '../base/standard-errors.js';
import { MarshalError } from '../errors.js';
import type { InterfaceDefinition, PropertyDefinition } from '../schema/definition.js';
import { decodeProperty, encodeProperty, type Variants } from '../schema/property-values.js';
import { Properties } from '../schema/standard-interfaces.js';
import type { Stream } from '../streams/stream.js';
import type { Variant } from '../wire/values.js';
import { classifyReadError } from './mirror/read-failure.js';
import type { PropertyCache } from './property-cache.js';
import { watchProperty } from './property-watch.js';
import { type Remote, standardCall } from './remote.js';
import { decodeState, type TypedState } from './typed-state.js';

export interface AnyProperty {
  get(): Promise<unknown>;
  set(value: unknown): Promise<void>;
  watch(): Stream<unknown>;
}

export function remoteProperty(
  remote: Remote,
  definition: InterfaceDefinition,
  name: string,
  property: PropertyDefinition,
  cache: PropertyCache | undefined,
): AnyProperty {
  const { handle, options } = remote;
  const interfaceName = definition.name;
  const refuseIfOnly = (forbidden: 'read' | 'write'): void => {
    if (property.access !== forbidden) return;
    throw new MarshalError(`the property ${name} of ${interfaceName} is ${forbidden}-only`);
  };
  // Some services answer `Failed` for a property without a value, but it may mean anything, so `GetAll` must agree.
  const meansAbsent = async (error: unknown): Promise<boolean> =>
    classifyReadError(error) === 'absent' ||
    (isStandardError(error, 'Failed') && readAll(remote, definition, (all) => !getOwn(all, name)).catch(() => false));
  return {
    async get() {
      const call = standardCall(remote, Properties, 'Get', interfaceName, name);
      try {
        refuseIfOnly('write');
        const cached = cache?.get(name);
        if (cached !== undefined) return decodeProperty(property, cached);
      } catch (error) {
        return rejectUnsent(error, call);
      }
      const cacheReply = cache?.beginGet(name);
      try {
        return await promiseCall(handle, call, options, ({ body }) => {
          cacheReply?.(body[0] as Variant);
          return decodeProperty(property, body[0] as Variant);
        });
      } catch (error) {
        if (property.optional && (await meansAbsent(error))) return undefined;
        throw error;
      }
    },

    async set(value) {
      const call = standardCall(remote, Properties, 'Set', interfaceName, name);
      let variant: Variant;
      try {
        refuseIfOnly('read');
        variant = encodeProperty(name, property, value);
      } catch (error) {
        return rejectUnsent(error, call);
      }
      // Some services announce a change only after they have replied, so the cache is invalidated again then.
      cache?.invalidate(name);
      try {
        await promiseCall(handle, { ...call, body: [interfaceName, name, variant] }, options, () => undefined);
      } finally {
        cache?.invalidate(name);
      }
    },

    watch() {
      refuseIfOnly('write');
      return watchProperty(remote, definition, name, property);
    },
  };
}

function readAll<T>(remote: Remote, { name }: InterfaceDefinition, read: (all: Variants) => T): Promise<T> {
  const call = standardCall(remote, Properties, 'GetAll', name);
  return promiseCall(remote.handle, call, remote.options, ({ body }) => read(body[0] as Variants));
}

export function getAllProperties(remote: Remote, definition: InterfaceDefinition): Promise<TypedState> {
  return readAll(remote, definition, (all) => decodeState(remote, remote.path, definition, all));
}
