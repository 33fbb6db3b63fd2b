import { TombstoneMap } from '../base/tombstone-map.js';
import { afterMicrotasks, inMicrotask } from '../base/timers.js';
import { busCall } from '../calls/call.js';
import { isStandardError } from '../base/standard-errors.js';
import { isTracing, trace } from '../calls/trace.js';
import { MatchRule } from '../match/match-rule.js';
import type { Frame } from '../wire/frame.js';
import type { Header } from '../wire/message.js';
import { BUS_INTERFACE, BUS_NAME, BUS_PATH, canChangeOwner } from '../wire/names.js';
import type { BusCaller } from './bus-caller.js';
import type { BusRules } from './bus-rules.js';

/** Receives the owner of one name. */
export interface OwnerWatcher {
  /** Called with the owner once it is known, and then at each change. It is never called during `watch`. */
  changed?(owner: string | undefined): void;
  /** The bus refused the rule or the lookup that the watch needs, and the watch has ended. */
  failed(error: unknown): void;
}

interface WatchedName {
  readonly name: string;
  /** Each watcher, and whether it has been notified of the current owner. */
  readonly watchers: Map<OwnerWatcher, boolean>;
  /** Who answered a call to this name just before the watch started. */
  readonly lastReplySender: string | undefined;
  owner: string | undefined;
  /** Whether the reply to `GetNameOwner` has been delivered. Until then `owner` is only used for routing. */
  isAnswered: boolean;
  lookupSerial: number;
  readonly releaseRule: () => void;
}

/** Whether a message is the given signal of the bus itself. No client can forge that sender. */
export function isBusSignal(header: Header, member: string, signature: string): boolean {
  return (
    header.sender === BUS_NAME &&
    header.type === 'signal' &&
    header.member === member &&
    header.interface === BUS_INTERFACE &&
    header.signature === signature
  );
}

export function ownerChangeRule(name: string): MatchRule {
  const changes = { sender: BUS_NAME, path: BUS_PATH, interface: BUS_INTERFACE, member: 'NameOwnerChanged' };
  return new MatchRule({ ...changes, args: { 0: name } });
}

function ownerChange(frame: Frame): [name: string, from: string, to: string] | undefined {
  return isBusSignal(frame.header, 'NameOwnerChanged', 'sss')
    ? (frame.message.body as [string, string, string])
    : undefined;
}

/** The owner of each watched name, as of the message that one socket is delivering. */
export class NameOwners {
  readonly #watched = new TombstoneMap<WatchedName>();
  readonly #namesByOwner = new Map<string, Set<string>>();
  readonly #unknown = new Set<string>();
  readonly #lookups = new Map<number, WatchedName>();
  /** The sender of each reply of this tick, by the name that was called. The caller may be about to watch it. */
  readonly #replySenders = new Map<string, string>();
  readonly #forgetReplySenders = (): void => this.#replySenders.clear();
  readonly #bus: BusCaller;
  readonly #rules: BusRules;
  readonly #onKnown: () => void;

  /** `onKnown` is called whenever a name leaves `unknown`. */
  constructor(bus: BusCaller, rules: BusRules, onKnown: () => void) {
    this.#bus = bus;
    this.#rules = rules;
    this.#onKnown = onKnown;
  }

  /** The number of entries in all tables, by which tests find leaks. */
  get size(): number {
    return this.#watched.size + this.#namesByOwner.size + this.#unknown.size + this.#lookups.size;
  }

  /** The watched well-known names whose owner is still being looked up. */
  get unknown(): ReadonlySet<string> {
    return this.#unknown;
  }

  /** The watched well-known names that `sender` owns. */
  namesOf(sender: string | undefined): ReadonlySet<string> | undefined {
    return sender === undefined ? undefined : this.#namesByOwner.get(sender);
  }

  /** Returns the function that ends the watch. */
  watch(name: string, watcher: OwnerWatcher): () => void {
    const watched = this.#watched.get(name) ?? this.#start(name);
    watched.watchers.set(watcher, false);
    if (watched.isAnswered && watcher.changed) inMicrotask(() => this.#notify(watched, watcher));
    return () => {
      if (watched.watchers.delete(watcher) && watched.watchers.size === 0) this.#stop(watched);
    };
  }

  /** Notes that `sender` answered a call to `name`. */
  noteReplySender(name: string | undefined, sender: string | undefined): void {
    if (name === undefined || sender === undefined || sender === BUS_NAME) return;
    if (this.#replySenders.size === 0) afterMicrotasks(this.#forgetReplySenders);
    this.#replySenders.set(name, sender);
  }

  /** Applies a signal that is being delivered, if it is the `NameOwnerChanged` of a watched name. */
  observe(frame: Frame): void {
    if (this.#watched.size === 0) return;
    const change = ownerChange(frame);
    const watched = change && this.#watched.get(change[0]);
    if (watched) this.#update(watched, change[2] || undefined);
  }

  /**
   * Looks ahead at a queued message, to learn who owns an unknown name now. The first `NameOwnerChanged` names the
   * previous owner. If the owner has not changed, the reply to `GetNameOwner` names it. A service that replied, sent a
   * signal and exited owns nothing by the time of the lookup, so then the sender of its reply is used.
   */
  preview(frame: Frame): void {
    const { sender, replySerial, type, signature } = frame.header;
    if (sender !== BUS_NAME) return;
    const change = ownerChange(frame);
    const watched = change ? this.#watched.get(change[0]) : this.#lookups.get(replySerial ?? 0);
    if (watched === undefined || !this.#unknown.has(watched.name)) return;
    const answer = type === 'method_return' && signature === 's' ? (frame.message.body[0] as string) : undefined;
    this.#setOwner(watched, (change?.[1] ?? answer) || watched.lastReplySender);
  }

  #start(name: string): WatchedName {
    // The rule is added before the owner is looked up, so that no change can fall between the two.
    const requester = { failed: (error: unknown): void => this.#fail(watched, error) };
    const rule = this.#rules.acquire(ownerChangeRule(name), requester);
    const watched: WatchedName = {
      name,
      watchers: new Map(),
      lastReplySender: this.#replySenders.get(name),
      owner: undefined,
      isAnswered: false,
      lookupSerial: 0,
      releaseRule: () => this.#rules.release(rule, requester),
    };
    this.#watched.set(name, watched);
    const answer = (owner: string | undefined): void => {
      this.#lookups.delete(watched.lookupSerial);
      watched.isAnswered = true;
      this.#update(watched, owner);
    };
    watched.lookupSerial = this.#bus.callUnlessClosed(busCall('GetNameOwner', [name], 's'), {
      resolve: (reply) => answer(reply.body[0] as string),
      reject: (error) => (isStandardError(error, 'NameHasNoOwner') ? answer(undefined) : this.#fail(watched, error)),
    });
    this.#lookups.set(watched.lookupSerial, watched);
    if (canChangeOwner(name)) this.#unknown.add(name);
    return watched;
  }

  #fail(watched: WatchedName, error: unknown): void {
    this.#stop(watched);
    for (const watcher of watched.watchers.keys()) watcher.failed(error);
  }

  #stop(watched: WatchedName): void {
    if (this.#watched.get(watched.name) !== watched) return;
    this.#setOwner(watched, undefined);
    this.#watched.delete(watched.name);
    this.#lookups.delete(watched.lookupSerial);
    watched.releaseRule();
  }

  #update(watched: WatchedName, owner: string | undefined): void {
    if (this.#watched.get(watched.name) !== watched) return;
    if (isTracing) trace(this.#bus.uniqueName, `owner of ${watched.name}: ${owner ?? 'none'}`);
    const watchers = [...watched.watchers.keys()];
    if (owner !== watched.owner) for (const watcher of watchers) watched.watchers.set(watcher, false);
    this.#setOwner(watched, owner);
    if (watched.isAnswered) for (const watcher of watchers) this.#notify(watched, watcher);
  }

  #notify({ owner, watchers }: WatchedName, watcher: OwnerWatcher): void {
    if (this.#bus.lifetime.hasEnded || !watchers.has(watcher) || watchers.get(watcher)) return;
    watchers.set(watcher, true);
    watcher.changed?.(owner);
  }

  #setOwner(watched: WatchedName, owner: string | undefined): void {
    const { name, owner: previous } = watched;
    if (previous !== undefined) {
      const names = this.#namesByOwner.get(previous);
      if (names?.delete(name) && names.size === 0) this.#namesByOwner.delete(previous);
    }
    // A name that cannot change its owner is in the message's `sender` field, where routing finds it.
    if (owner !== undefined && canChangeOwner(name))
      this.#namesByOwner.set(owner, (this.#namesByOwner.get(owner) ?? new Set<string>()).add(name));
    watched.owner = owner;
    if (this.#unknown.delete(name)) this.#onKnown();
  }
}
