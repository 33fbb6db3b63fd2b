import { isDeepStrictEqual } from 'node:util';
import { DBusError } from '../errors.js';
import type { MatchRule } from '../match/match-rule.js';
import type { InterfaceDefinition, PropertyDefinition } from '../schema/definition.js';
import { decodeProperties, decodeProperty, type Variants } from '../schema/property-values.js';
import { Properties } from '../schema/standard-interfaces.js';
import type { Sink, Stream } from '../streams/stream.js';
import type { Message } from '../wire/message.js';
import type { Variant } from '../wire/values.js';
import { isAbsent, PROPERTIES_CHANGED, propertyChanges, Refetches } from './refetches.js';
import { type Remote, ruleFrom, standardCall } from './remote.js';
import { type FollowedState, ServiceFollower } from './service-follower.js';

/** What a watch looks at: one property of an interface, or all of them. */
interface Selection<T> {
  readonly interfaceName: string;
  /** The one property, or `undefined` for all. */
  readonly only: string | undefined;
  includes(name: string): boolean;
  /** Whether a failed `Get` just means that the property has no value now. */
  tolerates(error: unknown): boolean;
  present(values: ReadonlyMap<string, Variant>): T;
}

/** The rule for one object's changes. It names no interface, so that all watchers of the object share it. */
export function changesRule(remote: Remote): MatchRule {
  return ruleFrom(remote, { path: remote.path, ...PROPERTIES_CHANGED });
}

/** Gives one subscriber the selected properties: their values now, then after each change. */
class PropertyWatch<T> implements FollowedState {
  readonly rules: readonly MatchRule[];
  readonly follower: ServiceFollower;
  readonly #remote: Remote;
  readonly #selection: Selection<T>;
  readonly #sink: Sink<T>;
  readonly #refetches: Refetches;
  /** `undefined` until the owner has answered the first read. */
  #values: Map<string, Variant> | undefined;
  /** What signals said while that read was under way: a value, or `undefined` for an invalidation. */
  readonly #early = new Map<string, Variant | undefined>();

  constructor(remote: Remote, selection: Selection<T>, sink: Sink<T>) {
    this.rules = [changesRule(remote)];
    this.follower = new ServiceFollower(remote, this);
    this.#remote = remote;
    this.#selection = selection;
    this.#sink = sink;
    this.#refetches = new Refetches(this.follower);
  }

  read(failed: (error: unknown) => void): void {
    const { interfaceName, only } = this.#selection;
    this.#early.clear();
    if (only === undefined) {
      this.follower.request(standardCall(this.#remote, Properties, 'GetAll', interfaceName), {
        resolve: ({ body }) => this.#load(Object.entries(body[0] as Variants)),
        reject: failed,
      });
    } else {
      this.follower.request(standardCall(this.#remote, Properties, 'Get', interfaceName, only), {
        resolve: ({ body }) => this.#load([[only, body[0] as Variant]]),
        reject: (error) => (this.#selection.tolerates(error) ? this.#load([]) : failed(error)),
      });
    }
  }

  signal(message: Message): void {
    const [interfaceName, changed, invalidated] = propertyChanges(message);
    if (interfaceName !== this.#selection.interfaceName) return;
    const values = this.#values;
    const entries = Object.entries(changed).filter(([name]) => this.#selection.includes(name));
    for (const [name, variant] of entries) {
      (values ?? this.#early).set(name, variant);
      this.#refetches.supersede({ path: this.#remote.path, interface: interfaceName, name });
    }
    for (const name of invalidated.filter((each) => this.#selection.includes(each))) {
      if (values === undefined) this.#early.set(name, undefined);
      else this.#refetch(values, name);
    }
    if (values !== undefined && entries.length > 0) this.#publish(values);
  }

  reset(): void {
    this.#values = undefined;
    this.#refetches.clear();
  }

  ready(): void {
    this.#sink.ready();
  }

  error(error: unknown): void {
    this.#sink.error(error);
  }

  /** A reply is newer than the signals before it, unless the service built it slowly. Where they disagree, we ask again. */
  #load(entries: readonly (readonly [string, Variant])[]): void {
    const values = (this.#values = new Map(entries));
    this.#publish(values);
    for (const [name, variant] of this.#early) {
      if (variant === undefined || !isDeepStrictEqual(variant, values.get(name))) this.#refetch(values, name);
    }
  }

  #refetch(values: Map<string, Variant>, name: string): void {
    const update = (variant: Variant | undefined): void => {
      if (isDeepStrictEqual(variant, values.get(name))) return;
      if (variant === undefined) values.delete(name);
      else values.set(name, variant);
      this.#publish(values);
    };
    this.#refetches.fetch(
      { path: this.#remote.path, interface: this.#selection.interfaceName, name },
      {
        fetched: update,
        failed: (error) => (this.#selection.tolerates(error) ? update(undefined) : this.follower.fail(error)),
      },
    );
  }

  #publish(values: ReadonlyMap<string, Variant>): void {
    this.#sink.next(this.#selection.present(values));
  }
}

function watch<T>(remote: Remote, selection: Selection<T>): Stream<T> {
  return remote.handle.stream((sink) => {
    const { follower } = new PropertyWatch(remote, selection, sink);
    sink.add(follower.stop);
    follower.start();
  });
}

export function watchProperty(
  remote: Remote,
  interfaceName: string,
  name: string,
  property: PropertyDefinition,
): Stream<unknown> {
  return watch(remote, {
    interfaceName,
    only: name,
    includes: (candidate) => candidate === name,
    tolerates: (error) => property.optional && isAbsent(error),
    present: (values) => {
      const variant = values.get(name);
      return variant && decodeProperty(property, variant);
    },
  });
}

export function watchAllProperties(remote: Remote, definition: InterfaceDefinition): Stream<Record<string, unknown>> {
  return watch(remote, {
    interfaceName: definition.name,
    only: undefined,
    includes: (name) => name in definition.properties,
    // One property that cannot be read must not cost the others.
    tolerates: (error) => error instanceof DBusError,
    present: (values) => decodeProperties(definition, Object.fromEntries(values)),
  });
}
