import { SmallSet } from '../base/small-set.js';
import type { MatchRule } from '../match/match-rule.js';
import type { RuleIndex } from '../match/rule-index.js';
import type { Message } from '../wire/message.js';
import { canChangeOwner } from '../wire/names.js';
import type { BusRules, RequestedRule, RuleRequester } from './bus-rules.js';
import type { NameOwners, OwnerWatcher } from './name-owners.js';

/** Receives the messages of one rule. If `next`, `claims` or `ready` throws, only this subscription ends. */
export interface RuleListener {
  next(message: Message): void;
  /** The subscription has ended, because the bus refused the rule or one of the other functions threw. */
  error(error: unknown): void;
  /** Called once, when the bus has first confirmed the rule. */
  ready?: (() => void) | undefined;
  /** Whether to keep a message from the listeners of less specific rules. */
  claims?: ((message: Message) => boolean) | undefined;
  /** A claim affects only listeners of the same scope. The library's own listeners have none, and so miss nothing. */
  readonly scope?: object;
}

/** What subscriptions need from the bus behind one socket. */
export interface BusTables {
  readonly rules: BusRules;
  readonly owners: NameOwners;
}

/** One listener's membership of a `RuleGroup`. */
export class RuleSubscription {
  readonly id: number;
  readonly listener: RuleListener;
  readonly #group: RuleGroup;
  #wasReady = false;

  constructor(id: number, listener: RuleListener, group: RuleGroup) {
    this.id = id;
    this.listener = listener;
    this.#group = group;
  }

  unsubscribe(): void {
    this.#group.delete(this);
  }

  fail(error: unknown): void {
    if (this.#group.delete(this)) this.listener.error(error);
  }

  notifyIfReady(): void {
    if (this.#wasReady || !this.#group.isReady || !this.#group.members.has(this)) return;
    this.#wasReady = true;
    try {
      this.listener.ready?.();
    } catch (error) {
      this.fail(error);
    }
  }
}

/** The subscriptions of equal rules. They share one request for the rule, and one watch of its sender's owner. */
export class RuleGroup implements RuleRequester, OwnerWatcher {
  readonly rule: MatchRule;
  readonly members = new SmallSet<RuleSubscription>();
  /** The index that routes to this group, until the group has no members left or has failed. */
  #index: RuleIndex<RuleGroup> | undefined;
  #rules: BusRules | undefined;
  #plannedRule: RequestedRule | undefined;
  #unwatch: (() => void) | undefined;
  #awaitsRule = false;
  #awaitsOwner = false;

  constructor(rule: MatchRule, index: RuleIndex<RuleGroup>) {
    this.rule = rule;
    this.#index = index;
  }

  /** Whether no matching message can be missed. On a direct connection, which has no bus to ask, that is always so. */
  get isReady(): boolean {
    return !this.#awaitsRule && !this.#awaitsOwner;
  }

  delete(subscription: RuleSubscription): boolean {
    if (!this.members.delete(subscription)) return false;
    if (this.members.isEmpty) this.#close();
    return true;
  }

  /** Asks the bus of a new socket for the rule and its sender's owner. Between two sockets, `tables` is `undefined`. */
  moveTo(tables: BusTables | undefined): void {
    const { sender } = this.rule;
    const name = sender !== undefined && canChangeOwner(sender) ? sender : undefined;
    this.#awaitsRule = true;
    this.#awaitsOwner = name !== undefined;
    // The owner is asked for before the rule is added, so no signal for this rule can arrive ahead of the answer.
    this.#unwatch = name === undefined ? undefined : tables?.owners.watch(name, this);
    this.#rules = tables?.rules;
    this.#plannedRule = tables?.rules.acquire(this.rule, this);
    // Sending runs the subscribers of a diagnostics channel, which may have unsubscribed the last member.
    if (this.members.isEmpty) this.#close();
  }

  /** The bus has confirmed the rule. */
  confirmed(): void {
    this.#awaitsRule = false;
    for (const member of this.members.toArray()) member.notifyIfReady();
  }

  /** The owner of the sender is known. */
  changed(): void {
    if (!this.#awaitsOwner) return;
    this.#awaitsOwner = false;
    for (const member of this.members.toArray()) member.notifyIfReady();
  }

  failed(error: unknown): void {
    // Closing comes first, so that a member which retries from its error callback starts a new group.
    this.#close();
    for (const member of this.members.toArray()) member.fail(error);
  }

  /** Safe to call again. `moveTo` does so, to release what it acquired after the group had closed. */
  #close(): void {
    this.#index?.delete(this.rule);
    this.#index = undefined;
    if (this.#plannedRule !== undefined) this.#rules?.release(this.#plannedRule, this);
    this.#unwatch?.();
  }
}
