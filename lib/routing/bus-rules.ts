import { inMicrotask } from '../base/timers.js';
import type { MatchRule } from '../match/match-rule.js';
import { AddedRules } from './added-rules.js';
import type { BusCaller } from './bus-caller.js';
import { BUDGET, type PlannedRule, RulePlan } from './rule-plan.js';
import { withoutBrokerBugs } from './rule-terms.js';

/** How many rules a system bus allows for each connection. */
const BUS_LIMIT = 512;

/** Something that needs a rule on the bus: the subscriptions of one rule, or the watchers of one name. */
export interface RuleRequester {
  /** The bus has the rule, or a wider one. */
  confirmed?(): void;
  /** The bus refused the rule, which has been released. */
  failed(error: unknown): void;
}

export type RequestedRule = PlannedRule<RuleRequester>;

/** Applies a `RulePlan` to the bus of one socket. A rule is removed only after its replacement is on the bus. */
export class BusRules {
  readonly #bus: BusCaller;
  readonly #plan: RulePlan<RuleRequester>;
  readonly #added: AddedRules;
  /** The replaced rules, which stay until the bus has confirmed their successors, in case it refuses those. */
  readonly #replaced = new Map<string, RequestedRule>();

  constructor(bus: BusCaller, widenAfter: number) {
    this.#bus = bus;
    this.#added = new AddedRules(bus, (text, error) => {
      for (const requester of this.#plan.refuse(text, (each) => this.#added.has(each))) requester.failed(error);
    });
    this.#plan = new RulePlan(widenAfter, {
      add: (root) => this.#add(root),
      remove: (rule, successor) => this.#removeAfter(rule, successor),
    });
  }

  /** The number of entries in all tables, by which tests find leaks. */
  get size(): number {
    return this.#plan.size + this.#added.size + this.#replaced.size;
  }

  /** Sends `AddMatch` at once if the bus needs it. The requester is notified later, never during this call. */
  acquire(match: MatchRule, requester: RuleRequester): RequestedRule {
    const rule = this.#plan.acquire(withoutBrokerBugs(match), requester);
    const confirm = (): void => {
      if (rule.requesters.has(requester) && !this.#bus.lifetime.hasEnded && !this.#waitForRoot(rule, confirm))
        requester.confirmed?.();
    };
    if (!this.#waitForRoot(rule, confirm)) inMicrotask(confirm);
    return rule;
  }

  release(rule: RequestedRule, requester: RuleRequester): void {
    this.#plan.release(rule, requester);
  }

  /** As `AddedRules.waitFor`. The callback must call this again, because the rule may have another root by then. */
  #waitForRoot(rule: RequestedRule, callback: () => void): boolean {
    return this.#added.waitFor(rule.root.text, callback);
  }

  #add({ matchRule, text }: RequestedRule): void {
    this.#replaced.delete(text);
    if (this.#added.size > BUDGET && this.#plan.rootCount < BUS_LIMIT && !this.#added.has(text)) {
      // Near the bus's limit, remove replaced rules without waiting for confirmation. Their successors have been sent
      // and the bus handles calls in order, so a signal can be missed only if the bus refuses a successor.
      for (const replaced of this.#replaced.keys()) this.#remove(replaced);
      this.#added.removeUnwanted();
    }
    this.#added.add(matchRule);
  }

  #removeAfter(rule: RequestedRule, successor: RequestedRule | undefined): void {
    const { text } = rule;
    if (successor === undefined || !this.#added.has(text)) return this.#remove(text);
    const finish = (): void => {
      if (this.#replaced.get(text) === rule && !this.#waitForRoot(successor, finish)) this.#remove(text);
    };
    this.#replaced.set(text, rule);
    finish();
  }

  #remove(text: string): void {
    this.#replaced.delete(text);
    this.#added.remove(text);
  }
}
