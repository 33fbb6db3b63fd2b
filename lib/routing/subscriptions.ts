import { SteadyMap } from '../base/steady-map.js';
import { soon } from '../base/timers.js';
import type { MatchRule } from '../match/match-rule.js';
import { RuleIndex } from '../match/rule-index.js';
import type { Frame } from '../wire/frame.js';
import type { Message } from '../wire/message.js';
import { BUS_NAME, isTransferable } from '../wire/names.js';
import type { RuleKeeper } from './bus-rules.js';
import type { NameOwners } from './name-owners.js';

/** Takes the messages of one rule. If `next`, `claims` or `ready` throws, that subscription alone ends with the error. */
export interface Listener {
  next(message: Message): void;
  /** The subscription is over: the bus refused it, or one of the other functions threw. */
  error(error: unknown): void;
  /** The bus has confirmed the rule. */
  ready?: (() => void) | undefined;
  /** Whether to keep a message from the listeners of less specific rules. */
  claims?: ((message: Message) => boolean) | undefined;
  /** A claim holds among the listeners of one scope. The library's own have none, so no claim can starve them. */
  readonly scope?: object;
}

interface Subscription {
  readonly id: number;
  readonly listener: Listener;
  readonly fail: (error: unknown) => void;
}

/** The subscriptions of equal rules, oldest first. */
interface Group {
  readonly rule: MatchRule;
  readonly subscriptions: Set<Subscription>;
}

const UNCLAIMED: readonly object[] = [];

/** Who listens to which rule. It routes each message, and keeps the rules and owners that this needs. */
export class Subscriptions {
  readonly #groups = new SteadyMap<Group>();
  readonly #index = new RuleIndex<Group>();
  /** `undefined` when there is no bus. */
  readonly #rules: RuleKeeper | undefined;
  readonly #owners: NameOwners;
  #lastId = 0;

  constructor(rules: RuleKeeper | undefined, owners: NameOwners) {
    this.#rules = rules;
    this.#owners = owners;
  }

  get isEmpty(): boolean {
    return this.#groups.size === 0 && this.#index.isEmpty;
  }

  /** Returns the function that unsubscribes. */
  add(given: MatchRule, listener: Listener): () => void {
    // Without a bus there is only one sender, and nobody to stamp its name.
    const rule = this.#rules === undefined ? given.with({ sender: undefined }) : given;
    const group = this.#groupOf(rule);
    const remove = (): boolean => {
      if (!group.subscriptions.delete(subscription)) return false;
      if (group.subscriptions.size === 0) {
        this.#groups.delete(rule.toString());
        this.#index.delete(rule);
      }
      releaseRule?.();
      releaseOwner?.();
      return true;
    };
    const fail = (error: unknown): void => {
      if (remove()) listener.error(error);
    };
    const confirmed = (): void => {
      try {
        listener.ready?.();
      } catch (error) {
        fail(error);
      }
    };
    const subscription: Subscription = { id: ++this.#lastId, listener, fail };
    group.subscriptions.add(subscription);

    // The owner is asked for before the rule is added, so no signal that this rule draws can arrive ahead of the answer.
    const { sender } = rule;
    const releaseOwner =
      sender !== undefined && isTransferable(sender) ? this.#owners.watch(sender, { failed: fail }) : undefined;
    const releaseRule = this.#rules?.hold(rule, { confirmed, refused: fail });
    if (releaseRule === undefined) soon(() => group.subscriptions.has(subscription) && confirmed());
    return remove;
  }

  /** If a message would match a rule whose sender's owner is not known yet, a test of whether that is still so. */
  obstacle(frame: Frame): (() => boolean) | undefined {
    const { unknown } = this.#owners;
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
  route(frame: Frame, lastId: number): void {
    if (this.#groups.size === 0) return;
    let claimed: readonly (object | undefined)[] = UNCLAIMED;
    for (const group of this.#index.find(frame, this.#owners.namesOf(frame.header.sender))) {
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
