import type { Unsubscribable } from 'rxjs';
import type { CurrentValue } from '../base/current-value.js';
import { inMicrotask } from '../base/timers.js';
import type { MatchRule } from '../match/match-rule.js';
import { RuleIndex } from '../match/rule-index.js';
import type { Frame } from '../wire/frame.js';
import { BUS_NAME } from '../wire/names.js';
import type { NameOwners } from './name-owners.js';
import { type BusTables, RuleGroup, type RuleListener, RuleSubscription } from './rule-group.js';

type CurrentTables = Pick<CurrentValue<BusTables>, 'follow' | 'value'>;

/** All subscriptions of a connection. Routes messages to them, and requests their rules again on each new socket. */
export class Subscriptions {
  readonly #index = new RuleIndex<RuleGroup>();
  /** `undefined` on a direct connection. */
  readonly #currentTables: CurrentTables | undefined;
  #lastId = 0;

  constructor(currentTables: CurrentTables | undefined) {
    this.#currentTables = currentTables;
    currentTables?.follow((tables) => {
      for (const group of this.#index.entries()) group.moveTo(tables);
      return undefined;
    });
  }

  get isEmpty(): boolean {
    return this.#index.isEmpty;
  }

  /** The id of the newest subscription. One that is made during the delivery of a message does not get that message. */
  get lastId(): number {
    return this.#lastId;
  }

  add(givenRule: MatchRule, listener: RuleListener): Unsubscribable {
    // A direct connection has only one sender, and no bus to write that sender's name into its messages.
    const rule = this.#currentTables === undefined ? givenRule.with({ sender: undefined }) : givenRule;
    const created = new RuleGroup(rule, this.#index);
    const group = this.#index.add(created);
    const subscription = new RuleSubscription(++this.#lastId, listener, group);
    group.members.add(subscription);
    if (group === created && this.#currentTables !== undefined) group.moveTo(this.#currentTables.value);
    if (group.isReady) inMicrotask(() => subscription.notifyIfReady());
    return subscription;
  }

  /**
   * A message must wait if it may match a rule whose sender's owner is still being looked up. In that case this returns
   * a function that says whether the message must wait longer.
   */
  waitCondition(frame: Frame, { unknown }: NameOwners): (() => boolean) | undefined {
    if (unknown.size === 0 || frame.header.sender === BUS_NAME) return undefined;
    const names = this.#index.find(frame, unknown).map(({ rule }) => rule.sender ?? '');
    const mustWait = (): boolean => {
      while (names.length > 0 && !unknown.has(names.at(-1) ?? '')) names.pop();
      return names.length > 0;
    };
    return mustWait() ? mustWait : undefined;
  }

  /** Delivers a message to every matching subscription up to `lastId`, most specific rule first. */
  route(frame: Frame, lastId: number, owners: NameOwners): void {
    if (this.#index.isEmpty) return;
    let claimedScopes: readonly (object | undefined)[] | undefined;
    for (const { members } of this.#index.find(frame, owners.namesOf(frame.header.sender))) {
      // A claim does not affect the other members of the claimant's own group.
      const skippedScopes = claimedScopes;
      members.forEach((subscription) => {
        const { id, listener } = subscription;
        if (id > lastId || skippedScopes?.includes(listener.scope)) return;
        const message = frame.messageFor('subscriber');
        try {
          if (listener.claims?.(message) === true && !claimedScopes?.includes(listener.scope))
            claimedScopes = [...(claimedScopes ?? []), listener.scope];
          listener.next(message);
        } catch (error) {
          subscription.fail(error);
        }
      });
    }
  }
}
