import { isDeepStrictEqual } from 'node:util';
import { DBusError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import type { Variants } from '../schema/property-values.js';
import { ObjectManager } from '../schema/standard-interfaces.js';
import type { Message } from '../wire/message.js';
import type { Variant } from '../wire/values.js';
import { type EarlyNews, EarlySignals } from './early-signals.js';
import type { ManagedObject, TreeEvent } from './object-events.js';
import { PROPERTIES_CHANGED, propertyChanges, type PropertyKey, Refetches } from './refetches.js';
import { type Remote, ruleFrom, signalBody, standardCall } from './remote.js';
import { type FollowedState, ServiceFollower } from './service-follower.js';

export interface TreeObserver {
  next(event: TreeEvent): void;
  readonly ready: () => void;
  readonly error: (error: unknown) => void;
}

function without<T>(record: Readonly<Record<string, T>>, key: string): Record<string, T> {
  return Object.fromEntries(Object.entries(record).filter(([name]) => name !== key));
}

/** A mirror of an ObjectManager's tree. A change replaces one object's records, and never alters those handed out. */
export class ManagedTree implements FollowedState {
  readonly rules: readonly MatchRule[];
  readonly follower: ServiceFollower;
  readonly ready: () => void;
  readonly error: (error: unknown) => void;
  readonly #remote: Remote;
  readonly #observer: TreeObserver;
  readonly #refetches: Refetches;
  readonly #current = new Map<string, ManagedObject>();
  readonly #early = new EarlySignals();
  #isLoaded = false;

  constructor(remote: Remote, observer: TreeObserver) {
    this.rules = [
      ruleFrom(remote, { path: remote.path, interface: ObjectManager.name }),
      ruleFrom(remote, { pathNamespace: remote.path, ...PROPERTIES_CHANGED }),
    ];
    this.follower = new ServiceFollower(remote, this);
    this.ready = observer.ready;
    this.error = observer.error;
    this.#remote = remote;
    this.#observer = observer;
    this.#refetches = new Refetches(this.follower);
  }

  read(failed: (error: unknown) => void): void {
    this.#early.take();
    this.follower.request(standardCall(this.#remote, ObjectManager, 'GetManagedObjects'), {
      resolve: ({ body }) => {
        this.#isLoaded = true;
        this.#replaceAll(new Map(Object.entries(body[0] as Record<string, ManagedObject>)));
        for (const news of this.#early.take()) this.#reconcile(news);
      },
      reject: failed,
    });
  }

  reset(): void {
    this.#refetches.clear();
    if (!this.#isLoaded) return;
    this.#isLoaded = false;
    this.#replaceAll(new Map());
  }

  signal(message: Message): void {
    if (message.interface !== ObjectManager.name) {
      this.#followProperties(message.path ?? '', ...propertyChanges(message));
    } else if (message.member === 'InterfacesAdded') {
      const [path, interfaces] = signalBody(message, 'oa{sa{sv}}') as [string, ManagedObject];
      for (const [name, properties] of Object.entries(interfaces)) this.#add(path, name, properties);
    } else if (message.member === 'InterfacesRemoved') {
      const [path, names] = signalBody(message, 'oas') as [string, string[]];
      for (const name of names) this.#remove(path, name);
    }
  }

  /** The tree is newer than the signals before it, unless the service built it slowly. Then they say what it missed. */
  #reconcile({ path, name, presence, changes }: EarlyNews): void {
    if (presence === null) return this.#remove(path, name);
    if (presence !== undefined && this.#find(path, name) === undefined) this.#add(path, name, presence);
    const known = this.#find(path, name);
    const doubtful = [...changes].filter(
      ([key, variant]) => variant === undefined || !isDeepStrictEqual(variant, known?.[key]),
    );
    this.#followProperties(
      path,
      name,
      {},
      doubtful.map(([key]) => key),
    );
  }

  #replaceAll(objects: ReadonlyMap<string, ManagedObject>): void {
    this.#current.clear();
    for (const [path, object] of objects) this.#current.set(path, object);
    this.#observer.next({ type: 'snapshot', objects, current: this.#current });
  }

  #find(path: string, name: string): Variants | undefined {
    const object = this.#current.get(path);
    return object !== undefined && Object.hasOwn(object, name) ? object[name] : undefined;
  }

  #store(path: string, name: string, properties: Variants): void {
    this.#current.set(path, { ...this.#current.get(path), [name]: properties });
  }

  #add(path: string, name: string, properties: Variants): void {
    if (!this.#isLoaded) {
      this.#early.about(path, name).presence = properties;
      return;
    }
    const before = this.#find(path, name);
    if (before === undefined) {
      this.#store(path, name, properties);
      this.#observer.next({ type: 'added', path, interface: name, properties, current: this.#current });
      return;
    }
    // Announced again, as happens when an object is added while the tree is being read.
    const names = new Set([...Object.keys(before), ...Object.keys(properties)]);
    this.#change(
      path,
      name,
      properties,
      [...names].filter((key) => !isDeepStrictEqual(before[key], properties[key])),
    );
  }

  #remove(path: string, name: string): void {
    if (!this.#isLoaded) this.#early.about(path, name).presence = null;
    const properties = this.#find(path, name);
    if (properties === undefined) return;
    for (const key of Object.keys(properties)) this.#refetches.supersede({ path, interface: name, name: key });
    const rest = without(this.#current.get(path) ?? {}, name);
    if (Object.keys(rest).length > 0) this.#current.set(path, rest);
    else this.#current.delete(path);
    this.#observer.next({ type: 'removed', path, interface: name, properties, current: this.#current });
  }

  #change(path: string, name: string, properties: Variants, changed: readonly string[]): void {
    if (changed.length === 0) return;
    for (const key of changed) this.#refetches.supersede({ path, interface: name, name: key });
    this.#store(path, name, properties);
    this.#observer.next({ type: 'changed', path, interface: name, properties, changed, current: this.#current });
  }

  #followProperties(path: string, name: string, changed: Variants, invalidated: readonly string[]): void {
    if (!this.#isLoaded) {
      const { changes } = this.#early.about(path, name);
      for (const key of [...Object.keys(changed), ...invalidated])
        changes.set(key, invalidated.includes(key) ? undefined : changed[key]);
    }
    const before = this.#find(path, name);
    if (before === undefined) return;
    this.#change(path, name, { ...before, ...changed }, Object.keys(changed));
    for (const key of invalidated) {
      const property = { path, interface: name, name: key };
      this.#refetches.fetch(property, {
        fetched: (variant) => this.#update(property, variant),
        failed: (error) => (error instanceof DBusError ? this.#update(property, undefined) : this.follower.fail(error)),
      });
    }
  }

  #update({ path, interface: name, name: key }: PropertyKey, variant: Variant | undefined): void {
    const before = this.#find(path, name);
    if (before === undefined || isDeepStrictEqual(Object.hasOwn(before, key) ? before[key] : undefined, variant))
      return;
    this.#change(path, name, variant === undefined ? without(before, key) : { ...before, [key]: variant }, [key]);
  }
}
