import { isEmpty } from '../../base/is-empty.js';
import { getOwn } from '../../base/plain-object.js';
import type { Semaphore } from '../../base/semaphore.js';
import { Timer } from '../../base/timers.js';
import type { Variants } from '../../schema/property-values.js';
import { Properties } from '../../schema/standard-interfaces.js';
import type { Variant } from '../../wire/values.js';
import { standardCall } from '../remote.js';
import { chooseRead } from './choose-read.js';
import type { OwnerFollower } from './owner-follower.js';
import { OLDEST, type PropertyFilter, PropertyStore } from './property-store.js';
import { type FailureKind, isPersistent, type ReadFailure } from './read-failure.js';
import { type ReadRequest, ReadLoop } from './read-loop.js';

/** How many milliseconds a state is held for the read that completes it. After that, it is emitted as it is. */
const MAX_HOLD = 1000;

const NO_NAMES: readonly string[] = [];

export interface MirrorOptions extends PropertyFilter {
  readonly path: string;
  readonly interface: string;
  /**
   * Called with each new state. The mirror goes on changing `values`, so copy what you keep. A cache has no `onState`,
   * and its mirror neither retries nor reads single properties, since the next `get()` does that.
   */
  readonly onState?: (values: Variants, changed: readonly string[]) => void;
  /** Shared by the mirrors of one tree, to limit their reads in flight. */
  readonly readLimit?: Semaphore;
}

/**
 * Keeps one interface of one object up to date: applies its signals, reads what they invalidate, and emits each new
 * state. If a signal changes one property and invalidates another, the state is held until the other has been read, so
 * that a subscriber never sees the new value beside the stale one.
 */
export class InterfaceMirror {
  readonly #follower: OwnerFollower;
  readonly #options: MirrorOptions;
  readonly #store: PropertyStore;
  readonly #loop: ReadLoop;
  /** When `InterfacesAdded` last replaced all values. The reply to a read that was sent before then is ignored. */
  #replacedAt = OLDEST;
  /** The properties that have changed since the last emitted state. */
  #unemitted = NO_NAMES;
  /** Runs while a state is held. */
  #holdTimer: Timer | undefined;
  /** Whether a hold has run out. No state is held again until the stale properties have been read. */
  #isOverdue = false;

  constructor(follower: OwnerFollower, options: MirrorOptions) {
    this.#follower = follower;
    this.#options = options;
    this.#store = new PropertyStore(options);
    this.#loop = new ReadLoop(follower, (failure) => this.#nextRead(failure), options.readLimit);
  }

  get isLoaded(): boolean {
    return this.#store.isLoaded;
  }

  /** Reads what is stale, which at first is everything. */
  read(): void {
    this.#loop.wake();
  }

  /** Returns a property's value, unless that is stale. */
  currentValue(name: string): Variant | undefined {
    return this.#store.stale.has(name) ? undefined : getOwn(this.#store.values, name);
  }

  /** For a cache, which sends its own `Get`. Call this when sending it, and pass the reply to the returned function. */
  beginGet(name: string): (variant: Variant) => void {
    const sentAt = this.#store.tick();
    return (variant) => {
      if (sentAt >= this.#replacedAt) this.#store.mergeOne(name, variant, sentAt);
    };
  }

  /** Applies the arguments of a `PropertiesChanged`. */
  applyChanges(changed: Variants, invalidated: readonly string[]): void {
    const store = this.#store;
    const updated = Object.keys(changed).filter((name) => store.keeps(name));
    const stale = invalidated.filter((name) => store.keeps(name));
    // A held value is emitted before a later signal can replace it, although its state is not complete.
    if (this.#holdTimer !== undefined && this.#wouldLoseValue([...updated, ...stale])) this.#emit();
    for (const name of updated) store.set(name, changed[name] as Variant);
    for (const name of stale) store.invalidate(name);
    this.#addUnemitted(updated);
    if (!store.isLoaded) return;
    if (stale.length > 0) this.read();
    this.#emitOrHold(store.isCurrent);
  }

  /** Reads everything again, as after a signal that could not be understood. */
  invalidateAll(): void {
    this.#store.invalidateAll();
    if (this.isLoaded) this.read();
  }

  /** Applies the properties of an `InterfacesAdded`. Pass `OLDEST` if the mirror has already had later signals. */
  applyAdded(values: Variants, time = this.#store.tick()): void {
    const { definition, only } = this.#options;
    // Some services announce an interface without its properties.
    const lacksAll = isEmpty(values) && definition !== undefined && !isEmpty(definition.properties);
    if (only === undefined ? lacksAll : !Object.hasOwn(values, only)) {
      this.#store.invalidateAll();
      this.read();
    } else {
      this.replaceAll(values, time);
    }
  }

  /** Replaces all properties with a full set as of `time`, such as this interface's part of `GetManagedObjects`. */
  replaceAll(values: Variants, time: number): void {
    this.#replacedAt = time;
    this.#finishRead(this.#store.mergeAll(values, this.#store.knownNames(), time), true);
    if (!this.#store.isCurrent) this.read();
  }

  /** Stops reading, and emits a held state as it is. */
  close(): void {
    this.#loop.stop();
    if (this.isLoaded) this.#emitOrHold(true);
  }

  #nextRead(failure: ReadFailure | undefined): ReadRequest | undefined {
    const store = this.#store;
    const { only, onState } = this.#options;
    if (onState === undefined) return store.isIncomplete ? this.#getAll() : undefined;
    if (store.isLoaded && store.isCurrent) return undefined;
    const [name] = store.isLoaded ? store.stale : [only];
    if (name === undefined) return this.#getAll();
    const member = chooseRead({
      isAlone: store.stale.size <= 1 && !store.isIncomplete,
      isOptional: store.isOptional(name),
      wasOmitted: store.omitted?.has(name) ?? false,
      isStateHeld: this.#holdTimer !== undefined,
      failure,
    });
    return member === 'Get' ? this.#get(name, failure) : this.#getAll(failure);
  }

  #getAll(failure?: ReadFailure): ReadRequest {
    const store = this.#store;
    const sentAt = store.tick();
    const onReply = (values: Variants): void => {
      if (sentAt < this.#replacedAt) return;
      const expected = store.isIncomplete ? store.knownNames() : store.stale;
      this.#finishRead(store.mergeAll(values, expected, sentAt), true);
    };
    const onError = (): boolean => {
      // A cache does without the full set, and fills as its properties are read.
      const isCache = this.#options.onState === undefined;
      if (isCache) store.isIncomplete = false;
      return isCache;
    };
    // Some services return an empty set for an interface that they have yet to export, so at first that proves nothing.
    const isInconclusive = (values: Variants): boolean =>
      failure?.member === 'Get' && failure.kind === 'absent' && isEmpty(values) && !isPersistent(failure);
    const call = standardCall(this.#target(), Properties, 'GetAll', this.#options.interface);
    return { call, onReply, onError, isInconclusive };
  }

  #get(name: string, failure: ReadFailure | undefined): ReadRequest {
    const store = this.#store;
    const sentAt = store.tick();
    const onReply = (variant: Variant | undefined): void => {
      if (sentAt < this.#replacedAt) return;
      const changed = store.mergeOne(name, variant, sentAt);
      const othersStale = store.stale.size - (store.stale.has(name) ? 1 : 0);
      this.#finishRead(changed, othersStale === 0 && !store.isIncomplete);
    };
    const onError = (kind: FailureKind): boolean => {
      // GLib and sd-bus send the same error for a missing property and for an interface that is not exported yet. So a
      // required property counts as absent only after a read has succeeded, or a getter has failed a `GetAll`.
      const isExported = store.isLoaded || (failure?.member === 'GetAll' && failure.kind === 'refused');
      if (kind === 'absent' && (isExported || store.isOptional(name))) {
        onReply(undefined);
        return true;
      }
      // The property moves to the end of the set, so that the other stale properties get their turn.
      if (store.stale.delete(name)) store.stale.add(name);
      return false;
    };
    return { call: standardCall(this.#target(), Properties, 'Get', this.#options.interface, name), onReply, onError };
  }

  #target(): { destination: string | undefined; path: string } {
    return { destination: this.#follower.remote.destination, path: this.#options.path };
  }

  /** `isComplete` says that the read covered every stale property. The first state is emitted in any case. */
  #finishRead(changed: readonly string[], isComplete: boolean): void {
    this.#addUnemitted(changed);
    if (this.isLoaded) return this.#emitOrHold(isComplete);
    this.#store.isLoaded = true;
    this.#emit();
    this.#follower.hasHadState = true;
  }

  #emitOrHold(isComplete: boolean): void {
    if (isComplete) {
      this.#holdTimer?.cancel();
      this.#holdTimer = undefined;
      this.#isOverdue = false;
    }
    if (this.#unemitted.length === 0) return;
    if (isComplete || this.#isOverdue) this.#emit();
    else if (!this.#loop.isStopped) this.#holdTimer ??= new Timer(MAX_HOLD, () => this.#endHold()).unref();
  }

  #endHold(): void {
    this.#holdTimer = undefined;
    this.#isOverdue = true;
    this.#emitOrHold(false);
  }

  #emit(): void {
    const changed = this.#unemitted;
    this.#unemitted = NO_NAMES;
    this.#options.onState?.(this.#store.values, changed);
  }

  #addUnemitted(names: readonly string[]): void {
    if (this.#options.onState === undefined) return;
    this.#unemitted = this.#unemitted.length === 0 ? names : [...new Set([...this.#unemitted, ...names])];
  }

  /** Whether changing these properties would drop an unemitted value. A value that is already stale is no loss. */
  #wouldLoseValue(names: readonly string[]): boolean {
    const unemitted = new Set(this.#unemitted);
    return names.some((name) => unemitted.has(name) && !this.#store.stale.has(name));
  }
}
