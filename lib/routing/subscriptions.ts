import { TombstoneMap } from '../base/tombstone-map.js';
import type { CurrentValue } from '../base/current-value.js';
import { inMicrotask } from '../base/timers.js';
import type { MatchRule } from '../match/match-rule.js';
import { RuleIndex } from '../match/rule-index.js';
import type { Frame } from '../wire/frame.js';
import type { Message } from '../wire/message.js';
import { BUS_NAME, canChangeOwner } from '../wire/names.js';
import type { BusRules } from './bus-rules.js';
import type { NameOwners } from './name-owners.js';

/** Takes the messages of one rule. If `next`, `claims` or `ready` throws, that subscription alone ends with the error. */
export interface RuleListener {
  next(message: Message): void;
  /** The subscription is over: the bus refused it, or one of the other functions threw. */
  error(error: unknown): void;
  /** The present bus has confirmed the rule. It is called once. */
  ready?: (() => void) | undefined;
  /** Whether to keep a message from the listeners of less specific rules. */
  claims?: ((message: Message) => boolean) | undefined;
  /** A claim holds among the listeners of one scope. The library's own have none, so no claim can starve them. */
  readonly scope?: object;
}

interface Subscription {
  readonly id: number;
  readonly listener: RuleListener;
  readonly fail: (error: unknown) => void;
}

/** The subscriptions of equal rules, oldest first. */
interface Group {
  readonly rule: MatchRule;
  readonly subscriptions: Set<Subscription>;
}

/** What subscriptions need of the bus that a socket leads to. */
export interface BusTables {
  readonly rules: BusRules;
  readonly owners: NameOwners;
}

const UNCLAIMED: readonly object[] = [];

/** Asks one bus for a rule and for the owner of its sender. It is `ready` once it has both. Returns the release. */
function holdOn(
  { rules, owners }: BusTables,
  rule: MatchRule,
  ready: () => void,
  fail: (error: unknown) => void,
): () => void {
  const name = rule.sender !== undefined && canChangeOwner(rule.sender) ? rule.sender : undefined;
  let [hasOwner, hasRule] = [name === undefined, false];
  const changed = (): void => {
    hasOwner = true;
    if (hasRule) ready();
  };
  const confirmed = (): void => {
    hasRule = true;
    if (hasOwner) ready();
  };
  // The owner is asked for before the rule is added, so no signal that this rule draws can arrive ahead of the answer.
  const releaseOwner = name === undefined ? undefined : owners.watch(name, { changed, failed: fail });
  const releaseRule = rules.acquire(rule, { confirmed, refused: fail });
  return () => {
    releaseRule();
    releaseOwner?.();
  };
}

/** Who listens to which rule. It routes each message, and asks each new socket for the rules and owners that this needs. */
export class Subscriptions {
  readonly #groups = new TombstoneMap<Group>();
  readonly #index = new RuleIndex<Group>();
  /** `undefined` when the other side is not a bus. */
  readonly #buses: Pick<CurrentValue<BusTables>, 'follow'> | undefined;
  #lastId = 0;

  constructor(buses: Pick<CurrentValue<BusTables>, 'follow'> | undefined) {
    this.#buses = buses;
  }

  get isEmpty(): boolean {
    return this.#groups.size === 0 && this.#index.isEmpty;
  }

  /** Returns the function that unsubscribes. */
  add(given: MatchRule, listener: RuleListener): () => void {
    // Without a bus there is only one sender, and nobody to stamp its name.
    const rule = this.#buses === undefined ? given.with({ sender: undefined }) : given;
    const group = this.#groupOf(rule);
    const remove = (): boolean => {
      if (!group.subscriptions.delete(subscription)) return false;
      if (group.subscriptions.size === 0) {
        this.#groups.delete(rule.toString());
        this.#index.delete(rule);
      }
      stopFollowing?.();
      return true;
    };
    const fail = (error: unknown): void => {
      if (remove()) listener.error(error);
    };
    let { ready } = listener;
    const confirmed = (): void => {
      const tell = ready;
      ready = undefined;
      try {
        tell?.();
      } catch (error) {
        fail(error);
      }
    };
    const subscription: Subscription = { id: ++this.#lastId, listener, fail };
    group.subscriptions.add(subscription);
    const stopFollowing = this.#buses?.follow((bus) => bus && holdOn(bus, rule, confirmed, fail));
    if (stopFollowing === undefined) inMicrotask(() => group.subscriptions.has(subscription) && confirmed());
    return remove;
  }

  /** If a message would match a rule whose sender's owner is not known yet, a test of whether that is still so. */
  waitCondition(frame: Frame, { unknown }: NameOwners): (() => boolean) | undefined {
    if (unknown.size === 0 || frame.header.sender === BUS_NAME) return undefined;
    const names = this.#index.find(frame, unknown).map(({ rule }) => rule.sender ?? '');
    const mustWait = (): boolean => {
      while (names.length > 0 && !unknown.has(names.at(-1) ?? '')) names.pop();
      return names.length > 0;
    };
    return mustWait() ? mustWait : undefined;
  }

  /** The newest subscription so far. One that is made while a message is being delivered does not get that message. */
  get lastId(): number {
    return this.#lastId;
  }

  /** Gives a message to every matching subscription up to `lastId`, most specific rule first. */
  route(frame: Frame, lastId: number, owners: NameOwners): void {
    if (this.#groups.size === 0) return;
    let claimed: readonly (object | undefined)[] = UNCLAIMED;
    for (const group of this.#index.find(frame, owners.namesOf(frame.header.sender))) {
      const withheld = claimed;
      for (const { id, listener, fail } of group.subscriptions) {
        if (id > lastId) break;
        if (withheld !== UNCLAIMED && withheld.includes(listener.scope)) continue;
        const message = frame.messageFor('subscriber');
        try {
          if (listener.claims?.(message) === true && !claimed.includes(listener.scope))
            claimed = [...claimed, listener.scope];
          listener.next(message);
        } catch (error) {
          fail(error);
        }
      }
    }
  }

  #groupOf(rule: MatchRule): Group {
    let group = this.#groups.get(rule.toString());
    if (group === undefined) {
      group = { rule, subscriptions: new Set() };
      this.#groups.set(rule.toString(), group);
      this.#index.add(group);
    }
    return group;
  }
}
