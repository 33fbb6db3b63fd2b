import { show } from '../base/show.js';
import { promiseCall } from '../calls/promise-call.js';
import { MarshalError } from '../errors.js';
import type { Introspection } from '../schema/introspection.js';
import { parseIntrospection } from '../schema/parse-introspection.js';
import { Introspectable } from '../schema/standard-interfaces.js';
import type { RemoteProxy } from './proxy-types.js';
import { InterfaceProxy } from './proxy.js';
import { type Remote, standardCall } from './remote.js';

/** The result of `bus.object()`: an object's introspection data, and untyped proxies of its interfaces. */
export interface RemoteObject extends Introspection {
  /** Returns an untyped proxy of an interface. Throws `MarshalError` if the object has no interface of that name. */
  interface(name: string): RemoteProxy;
}

export async function introspect(remote: Remote): Promise<Introspection> {
  const call = standardCall(remote, Introspectable, 'Introspect');
  const xml = await promiseCall(remote.handle, call, remote.options, ({ body }) => body[0] as string);
  return await parseIntrospection(xml);
}

export function remoteObject(remote: Remote, introspection: Introspection): RemoteObject {
  const { interfaces } = introspection;
  return {
    ...introspection,
    interface(name) {
      const definition = interfaces.find((candidate) => candidate.name === name);
      if (definition !== undefined) return new InterfaceProxy(remote, definition) as unknown as RemoteProxy;
      const known = interfaces.map((candidate) => candidate.name).join(', ') || 'none';
      throw new MarshalError(`${remote.path} has no interface ${show(name)}; it has ${known}`);
    },
  };
}
