import { inMicrotask } from '../base/timers.js';
import type { CheckedFields } from '../match/rule-fields.js';
import { AddedRules } from './added-rules.js';
import type { BusCaller } from './bus-caller.js';
import { BUDGET, type PlannedRule, RulePlan } from './rule-plan.js';
import { RuleTerms } from './rule-terms.js';

/** What a system bus allows. */
const BUS_LIMIT = 512;

/** Someone who needs a rule to be on the bus. */
export interface RuleRequester {
  /** The bus has the rule, or a wider one. */
  confirmed?(): void;
  /** The bus has no rule that serves, and the requester no longer holds one. */
  refused(error: unknown): void;
}

type Rule = PlannedRule<RuleRequester>;

/** Keeps the rules of one socket as the plan has them. A rule goes only after the one that replaces it has come. */
export class BusRules {
  readonly #bus: BusCaller;
  readonly #plan: RulePlan<RuleRequester>;
  readonly #added: AddedRules;
  /** The rules that stay until the bus has confirmed their successors, in case it refuses those. */
  readonly #retiring = new Map<string, Rule>();

  constructor(bus: BusCaller, widenAfter: number) {
    this.#bus = bus;
    this.#added = new AddedRules(bus, (text, error) => this.#refuse(text, error));
    this.#plan = new RulePlan(widenAfter, {
      add: (root) => this.#add(root.terms),
      remove: (rule, successor) => this.#retire(rule, successor),
    });
  }

  /** How many entries the tables have in all. */
  get size(): number {
    return this.#plan.size + this.#added.size + this.#retiring.size;
  }

  /** Queues `AddMatch` at once if one is needed. The requester hears later, never during this call. Returns the release. */
  acquire(fields: CheckedFields, requester: RuleRequester): () => void {
    const rule = this.#plan.acquire(RuleTerms.of(fields), requester);
    const confirm = (): void => {
      if (rule.requesters.has(requester) && !this.#bus.lifetime.hasEnded && !this.#waitFor(rule, confirm))
        requester.confirmed?.();
    };
    if (!this.#waitFor(rule, confirm)) inMicrotask(confirm);
    return () => this.#plan.release(rule, requester);
  }

  /** The callback must ask again, because the rule may have another root by then. */
  #waitFor(rule: Rule, callback: () => void): boolean {
    return this.#added.waitFor(rule.root.terms.text, callback);
  }

  #add(terms: RuleTerms): void {
    this.#retiring.delete(terms.text);
    if (this.#added.size > BUDGET && this.#plan.rootCount < BUS_LIMIT && !this.#added.has(terms.text)) {
      // The bus works in order and their successors are on their way, so only a refusal could leave a gap.
      for (const text of this.#retiring.keys()) this.#remove(text);
      this.#added.removeStale();
    }
    this.#added.add(terms);
  }

  #retire(rule: Rule, successor: Rule | undefined): void {
    const { text } = rule.terms;
    if (successor === undefined || !this.#added.has(text)) return this.#remove(text);
    const finish = (): void => {
      if (this.#retiring.get(text) === rule && !this.#waitFor(successor, finish)) this.#remove(text);
    };
    this.#retiring.set(text, rule);
    finish();
  }

  #remove(text: string): void {
    this.#retiring.delete(text);
    this.#added.remove(text);
  }

  #refuse(text: string, error: unknown): void {
    const root = this.#plan.rootOf(text);
    if (root === undefined) return;
    for (const requester of this.#plan.refuse(root, ({ terms }) => this.#added.has(terms.text)))
      requester.refused(error);
  }
}
