import { show } from '../base/show.js';
import { promiseCall } from '../calls/promise-call.js';
import { MarshalError } from '../errors.js';
import type { Introspection } from '../schema/introspection.js';
import { parseIntrospection } from '../schema/parse-introspection.js';
import { Introspectable } from '../schema/standard-interfaces.js';
import type { RemoteProxy } from './proxy-types.js';
import { InterfaceProxy } from './proxy.js';
import { type Remote, standardCall } from './remote.js';

/** An object that was introspected. */
export interface RemoteObject extends Introspection {
  /** An untyped proxy of one of its interfaces. Throws `MarshalError` if it has none of that name. */
  interface(name: string): RemoteProxy;
}

export function introspectionXml(remote: Remote): Promise<string> {
  const call = standardCall(remote, Introspectable, 'Introspect');
  return promiseCall(remote.handle, call, remote.options, ({ body }) => body[0] as string);
}

export async function introspect(remote: Remote): Promise<Introspection> {
  return parseIntrospection(await introspectionXml(remote));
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
