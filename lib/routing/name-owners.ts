import { TombstoneMap } from '../base/tombstone-map.js';
import { afterMicrotasks, inMicrotask } from '../base/timers.js';
import { busCall } from '../calls/call.js';
import { isStandardError } from '../calls/standard-errors.js';
import { MatchRule } from '../match/match-rule.js';
import type { Frame } from '../wire/frame.js';
import type { Header } from '../wire/message.js';
import { BUS_INTERFACE, BUS_NAME, BUS_PATH, canChangeOwner } from '../wire/names.js';
import type { BusCaller } from './bus-caller.js';
import type { BusRules } from './bus-rules.js';

/** Someone who needs to know who owns a name. */
export interface OwnerWatcher {
  /** Gets the owner once it is known, and then each change. It is never called during `watch`. */
  changed?(owner: string | undefined): void;
  /** The owner cannot be followed, and the watch is over. */
  failed(error: unknown): void;
}

interface WatchedName {
  readonly name: string;
  /** Each watcher with the owner that it was last told, which is `null` before the first time. */
  readonly watchers: Map<OwnerWatcher, string | undefined | null>;
  /** Who answered a call to this name just before it was first watched. */
  lastCallee: string | undefined;
  owner: string | undefined;
  /** Whether the lookup's answer has been delivered. Until then `owner` is only good for routing. */
  answered: boolean;
  /** The serial of our `GetNameOwner`. */
  lookup: number;
  releaseRule: () => void;
}

/** Whether a message is this signal of the bus itself, which no other client can forge. */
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

/** Who owns each name that someone watches, as of the message being delivered on one socket. */
export class NameOwners {
  readonly #watched = new TombstoneMap<WatchedName>();
  readonly #namesByOwner = new Map<string, Set<string>>();
  readonly #unknown = new Set<string>();
  readonly #lookups = new Map<number, WatchedName>();
  /** The senders of the replies whose callers are resuming right now, by the name that was called. */
  readonly #callees = new Map<string, string>();
  readonly #forgetCallees = (): void => this.#callees.clear();
  readonly #bus: BusCaller;
  readonly #rules: BusRules;
  readonly #onKnown: () => void;

  /** `onKnown` is called whenever a name leaves `unknown`. */
  constructor(bus: BusCaller, rules: BusRules, onKnown: () => void) {
    this.#bus = bus;
    this.#rules = rules;
    this.#onKnown = onKnown;
  }

  /** How many entries the tables have in all. */
  get size(): number {
    return this.#watched.size + this.#namesByOwner.size + this.#unknown.size + this.#lookups.size;
  }

  /** The watched well-known names whose owner the bus has yet to tell us. */
  get unknown(): ReadonlySet<string> {
    return this.#unknown;
  }

  /** The watched well-known names that a connection owns. */
  namesOf(sender: string | undefined): ReadonlySet<string> | undefined {
    return sender === undefined ? undefined : this.#namesByOwner.get(sender);
  }

  watch(name: string, watcher: OwnerWatcher): () => void {
    const watched = this.#watched.get(name) ?? this.#start(name);
    watched.watchers.set(watcher, null);
    if (watched.answered && watcher.changed) inMicrotask(() => this.#notify(watched, watcher));
    return () => {
      if (watched.watchers.delete(watcher) && watched.watchers.size === 0) this.#stop(watched);
    };
  }

  /** Notes that `sender` answered a call to `name`. */
  noteCallee(name: string | undefined, sender: string | undefined): void {
    if (name === undefined || sender === undefined || sender === BUS_NAME) return;
    if (this.#callees.size === 0) afterMicrotasks(this.#forgetCallees);
    this.#callees.set(name, sender);
  }

  /** Follows a message other than a reply, in its turn. */
  observe(frame: Frame): void {
    if (this.#watched.size === 0) return;
    const change = ownerChange(frame);
    const watched = change && this.#watched.get(change[0]);
    if (watched) this.#update(watched, change[2] || undefined);
  }

  /**
   * Learns from a later message who owns a name now: the first change tells who had it before, and if nothing changed
   * then the lookup's answer tells. A service that replied, signalled and exited has no owner by then, so its reply
   * is the only evidence left.
   */
  preview(frame: Frame): void {
    const { sender, replySerial, type, signature } = frame.header;
    if (sender !== BUS_NAME) return;
    const change = ownerChange(frame);
    const watched = change ? this.#watched.get(change[0]) : this.#lookups.get(replySerial ?? 0);
    if (watched === undefined || !this.#unknown.has(watched.name)) return;
    const answer = type === 'method_return' && signature === 's' ? (frame.message.body[0] as string) : undefined;
    this.#setOwner(watched, (change?.[1] ?? answer) || watched.lastCallee);
  }

  #start(name: string): WatchedName {
    // Changes are subscribed to before the owner is asked for, so none can fall between the two.
    const watched: WatchedName = {
      name,
      watchers: new Map(),
      answered: false,
      lastCallee: this.#callees.get(name),
      owner: undefined,
      lookup: 0,
      releaseRule: this.#rules.acquire(ownerChangeRule(name), { refused: (error) => this.#fail(watched, error) }),
    };
    this.#watched.set(name, watched);
    this.#lookUp(watched);
    return watched;
  }

  #lookUp(watched: WatchedName): void {
    const answer = (owner: string | undefined): void => {
      this.#lookups.delete(watched.lookup);
      watched.answered = true;
      this.#update(watched, owner);
    };
    watched.lookup = this.#bus.call(busCall('GetNameOwner', [watched.name], 's'), {
      resolve: (reply) => answer(reply.body[0] as string),
      reject: (error) => (isStandardError(error, 'NameHasNoOwner') ? answer(undefined) : this.#fail(watched, error)),
    });
    this.#lookups.set(watched.lookup, watched);
    if (canChangeOwner(watched.name)) this.#unknown.add(watched.name);
  }

  #fail(watched: WatchedName, error: unknown): void {
    this.#stop(watched);
    for (const watcher of watched.watchers.keys()) watcher.failed(error);
  }

  #stop(watched: WatchedName): void {
    if (this.#watched.get(watched.name) !== watched) return;
    this.#setOwner(watched, undefined);
    this.#watched.delete(watched.name);
    this.#lookups.delete(watched.lookup);
    watched.releaseRule();
  }

  #update(watched: WatchedName, owner: string | undefined): void {
    if (this.#watched.get(watched.name) !== watched) return;
    this.#setOwner(watched, owner);
    for (const watcher of [...watched.watchers.keys()]) this.#notify(watched, watcher);
  }

  #notify({ answered, owner, watchers }: WatchedName, watcher: OwnerWatcher): void {
    if (!answered || this.#bus.lifetime.hasEnded || !watchers.has(watcher) || watchers.get(watcher) === owner) return;
    watchers.set(watcher, owner);
    watcher.changed?.(owner);
  }

  #setOwner(watched: WatchedName, owner: string | undefined): void {
    const { name, owner: previous } = watched;
    if (previous !== undefined) {
      const names = this.#namesByOwner.get(previous);
      if (names?.delete(name) && names.size === 0) this.#namesByOwner.delete(previous);
    }
    // Any other name is the sender's own, which routing has from the message.
    if (owner !== undefined && canChangeOwner(name))
      this.#namesByOwner.set(owner, (this.#namesByOwner.get(owner) ?? new Set<string>()).add(name));
    watched.owner = owner;
    if (this.#unknown.delete(name)) this.#onKnown();
  }
}
