import { isStandardError } from '../calls/standard-errors.js';
import { DBusError } from '../errors.js';
import type { Variants } from '../schema/property-values.js';
import { Properties } from '../schema/standard-interfaces.js';
import type { Message } from '../wire/message.js';
import type { Variant } from '../wire/values.js';
import { signalBody, standardCall } from './remote.js';
import { isLeaving, type ServiceFollower } from './service-follower.js';

/** The header fields of `PropertiesChanged`. */
export const PROPERTIES_CHANGED = { interface: Properties.name, member: 'PropertiesChanged' } as const;

export function propertyChanges(message: Message): [interfaceName: string, changed: Variants, invalidated: string[]] {
  return signalBody(message, 'sa{sv}as') as [string, Variants, string[]];
}

/** Whether `Get` failed because there is no such property just now. Implementations name that error differently. */
export function isAbsent(error: unknown): boolean {
  return (
    isStandardError(error, 'InvalidArgs') ||
    (error instanceof DBusError && error.errorName.endsWith('.UnknownProperty'))
  );
}

/** Names one property of a service. */
export interface PropertyKey {
  readonly path: string;
  readonly interface: string;
  readonly name: string;
}

export interface FetchHandler {
  fetched(variant: Variant): void;
  failed(error: unknown): void;
}

interface Fetch {
  again: boolean;
}

const keyOf = (property: PropertyKey): string => `${property.path} ${property.interface} ${property.name}`;

/** The reads of invalidated properties that are under way: at most one for each, however often it is invalidated. */
export class Refetches {
  readonly #fetches = new Map<string, Fetch>();
  readonly #follower: ServiceFollower;

  constructor(follower: ServiceFollower) {
    this.#follower = follower;
  }

  fetch(property: PropertyKey, handler: FetchHandler): void {
    const key = keyOf(property);
    const current = this.#fetches.get(key);
    if (current !== undefined) {
      current.again = true;
      return;
    }
    const fetch: Fetch = { again: false };
    const settle = (deliver: () => void): void => {
      if (this.#fetches.get(key) !== fetch) return;
      this.#fetches.delete(key);
      deliver();
      if (fetch.again) this.fetch(property, handler);
    };
    this.#fetches.set(key, fetch);
    const call = standardCall(
      { destination: undefined, path: property.path },
      Properties,
      'Get',
      property.interface,
      property.name,
    );
    this.#follower.request(call, {
      resolve: (reply) => settle(() => handler.fetched(reply.body[0] as Variant)),
      reject: (error) => settle(() => (isLeaving(error) ? undefined : handler.failed(error))),
    });
  }

  /** A signal has brought the value. A read that is under way may be older than that, so its answer is dropped. */
  supersede(property: PropertyKey): void {
    if (this.#fetches.size > 0) this.#fetches.delete(keyOf(property));
  }

  clear(): void {
    this.#fetches.clear();
  }
}
