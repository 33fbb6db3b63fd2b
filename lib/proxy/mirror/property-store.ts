import { isDeepStrictEqual } from 'node:util';
import { getOwn, setOwn } from '../../base/plain-object.js';
import type { InterfaceDefinition } from '../../schema/definition.js';
import type { Variants } from '../../schema/property-values.js';
import type { Variant } from '../../wire/values.js';

/** A time on a store's clock that is before everything that the store has recorded. */
export const OLDEST = 0;

/** Which properties of an interface a mirror keeps. */
export interface PropertyFilter {
  /** Without a definition, every property is kept, and all count as optional. */
  readonly definition?: InterfaceDefinition | undefined;
  /** The name of the only property to keep, for `watch`. */
  readonly only?: string;
}

/**
 * The known values of one interface's properties, and which of them are stale. A service may build a reply slowly, so a
 * reply can be older than a signal that arrived before it. The store orders the two with a logical clock.
 */
export class PropertyStore {
  readonly values: Record<string, Variant> = {};
  /** The properties that need reading, in the order in which they get their turn. */
  readonly stale = new Set<string>();
  /** Whether the service may have properties that are in neither `values` nor `stale`. Only `GetAll` finds those. */
  isIncomplete: boolean;
  /** Whether a reply or an `InterfacesAdded` has provided a first state. Changes alone do not make one. */
  isLoaded = false;
  /** Required properties that a full set lacked. Some services omit a property whose getter fails, so `Get` decides. */
  omitted: Set<string> | undefined;
  readonly #filter: PropertyFilter;
  /** When a signal last changed or invalidated each property. */
  #signalledAt: Map<string, number> | undefined;
  #allInvalidatedAt = OLDEST;
  #clock = OLDEST;

  constructor(filter: PropertyFilter) {
    this.#filter = filter;
    this.isIncomplete = filter.only === undefined;
  }

  get isCurrent(): boolean {
    return this.stale.size === 0 && !this.isIncomplete;
  }

  /** Advances the clock, and returns the new time. */
  tick(): number {
    return ++this.#clock;
  }

  keeps(name: string): boolean {
    const { definition, only } = this.#filter;
    return only === undefined ? definition === undefined || name in definition.properties : name === only;
  }

  isOptional(name: string): boolean {
    return this.#filter.definition?.properties[name]?.optional ?? true;
  }

  /** The names of the properties that have a value or are stale. */
  knownNames(): string[] {
    const { only } = this.#filter;
    return only === undefined ? [...Object.keys(this.values), ...this.stale] : [only];
  }

  /** Stores a value that a signal carried. */
  set(name: string, variant: Variant): void {
    setOwn(this.values, name, variant);
    this.stale.delete(name);
    this.#recordSignal(name);
  }

  invalidate(name: string): void {
    this.stale.add(name);
    this.#recordSignal(name);
  }

  invalidateAll(): void {
    for (const name of this.knownNames()) this.invalidate(name);
    this.isIncomplete = this.#filter.only === undefined;
    this.#allInvalidatedAt = this.tick();
  }

  /** Merges the reply to a `Get` that was sent at `sentAt`, or the property's absence. Returns the changed names. */
  mergeOne(name: string, variant: Variant | undefined, sentAt: number): string[] {
    if (!this.#acceptReply(name, variant, sentAt)) return [];
    this.#setValue(name, variant);
    return [name];
  }

  /**
   * Merges a full set of properties as of `time`, and returns the changed names. If the set lacks an `expected`
   * property, an optional property loses its value, and a required property becomes stale.
   */
  mergeAll(values: Variants, expected: Iterable<string>, time: number): string[] {
    const changed: string[] = [];
    for (const name of new Set([...Object.keys(values).filter((each) => this.keeps(each)), ...expected])) {
      const variant = getOwn(values, name);
      if (!this.#acceptReply(name, variant, time)) continue;
      if (variant === undefined && !this.isOptional(name)) {
        this.omitted ??= new Set();
        this.omitted.add(name);
        this.stale.add(name);
      } else {
        this.#setValue(name, variant);
        changed.push(name);
      }
    }
    if (this.#allInvalidatedAt <= time) this.isIncomplete = false;
    return changed;
  }

  /** Updates whether a property is stale after a reply, and returns whether the reply changes the property's value. */
  #acceptReply(name: string, variant: Variant | undefined, sentAt: number): boolean {
    const differs = !isDeepStrictEqual(variant, getOwn(this.values, name));
    const wasOvertaken = (this.#signalledAt?.get(name) ?? OLDEST) > sentAt;
    if (!wasOvertaken) {
      this.stale.delete(name);
    } else if (!this.stale.has(name)) {
      // A signal carried a value while the read was in flight, and that value wins.
      if (this.isLoaded) return false;
      // The first state is the reply's, though, because the signal may be much older. If they differ, we read again.
      if (differs) this.stale.add(name);
    }
    return differs;
  }

  #setValue(name: string, variant: Variant | undefined): void {
    if (variant === undefined) Reflect.deleteProperty(this.values, name);
    else setOwn(this.values, name, variant);
  }

  #recordSignal(name: string): void {
    this.#signalledAt ??= new Map();
    this.#signalledAt.set(name, this.tick());
  }
}
