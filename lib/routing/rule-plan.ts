import { SmallSet } from '../base/small-set.js';
import { afterMicrotasks } from '../base/timers.js';
import { TombstoneMap } from '../base/tombstone-map.js';
import { MatchRule } from '../match/match-rule.js';
import { merges } from './merges.js';
import { FIRST_ARGUMENT, PATH, RuleTerms, type TermMask } from './rule-terms.js';

/** A system bus tests each of a connection's rules against every signal, so one wider rule beats many similar ones. */
export const DEFAULT_WIDEN_AFTER = 32;

/**
 * The most rules that we put on the bus. Of a system bus's 512, two are for replacing rules and ten for the user. A
 * larger `widenAfter` raises it.
 */
export const BUDGET = 500;

/**
 * Widening continues until `WIDEN_SLACK` rules of the budget are free, and narrowing must leave `NARROW_SLACK` free.
 * The gap keeps the plan from switching back and forth.
 */
const WIDEN_SLACK = 32;
const NARROW_SLACK = 100;

/** A rule that has requesters of type `R`, or that covers narrower rules, or both. Only `RulePlan` changes it. */
export class PlannedRule<R extends object> {
  readonly matchRule: MatchRule;
  readonly requesters = new SmallSet<R>();
  /** The wider rule that replaces this one on the bus. A rule without a cover is a root, and belongs on the bus. */
  cover: PlannedRule<R> | undefined;
  /** The rules whose cover this is, while there are any. */
  covered: Set<PlannedRule<R>> | undefined;
  /** The keys under which this rule is in `RulePlan.#families`, if it is there. */
  families: readonly string[] | undefined;
  #terms: RuleTerms | undefined;

  constructor(match: MatchRule) {
    this.matchRule = match;
  }

  get text(): string {
    return this.matchRule.toString();
  }

  /** Computed on first use, since only a plan that has exceeded its budget needs the terms more than once. */
  get terms(): RuleTerms {
    return (this.#terms ??= new RuleTerms(this.matchRule));
  }

  get root(): PlannedRule<R> {
    return this.cover?.root ?? this;
  }
}

/** Applies a plan to the bus. The plan may add a rule that is already there, or remove one that is not. */
interface PlanChanges<R extends object> {
  add(root: PlannedRule<R>): void;
  /** With a `successor`, the rule must stay until the bus has confirmed the successor's root. */
  remove(rule: PlannedRule<R>, successor?: PlannedRule<R>): void;
}

/** Names the families that a rule can belong to: by its text without the path, and without the first argument. */
function familiesOf(match: MatchRule): string[] {
  const terms = new RuleTerms(match);
  return [PATH, FIRST_ARGUMENT].filter((term) => terms.mask & term).map((term) => terms.textWith(~term));
}

/**
 * Decides which rules belong on the bus. A wider rule, called a cover, replaces requested rules in two cases:
 * - A family has more than `widenAfter` members. A family is the rules that differ only by path, or only by first
 *   argument, such as one for each Bluetooth device. Its cover stays until the last member is released.
 * - There are more roots than the budget allows. Such a cover is removed when there is room again.
 */
export class RulePlan<R extends object> {
  readonly #rules = new TombstoneMap<PlannedRule<R>>();
  readonly #roots = new Set<PlannedRule<R>>();
  /** The members of each family that has no cover yet, by the text that its cover would have. */
  readonly #families = new TombstoneMap<Set<PlannedRule<R>>>();
  /** The covers that exist because of the budget, and every mask that such a cover has had. */
  readonly #budgetCovers = new Set<PlannedRule<R>>();
  readonly #budgetMasks = new Set<TermMask>();
  readonly #widenAfter: number;
  readonly #budget: number;
  readonly #changes: PlanChanges<R>;
  #isNarrowScheduled = false;

  constructor(widenAfter: number, changes: PlanChanges<R>) {
    this.#widenAfter = widenAfter;
    this.#budget = Math.max(BUDGET, widenAfter);
    this.#changes = changes;
  }

  /** The number of entries in all tables, by which tests find leaks. */
  get size(): number {
    return this.#rules.size + this.#roots.size + this.#families.size + this.#budgetCovers.size;
  }

  get rootCount(): number {
    return this.#roots.size;
  }

  acquire(match: MatchRule, requester: R): PlannedRule<R> {
    const known = this.#rules.get(match.toString());
    const rule = known ?? this.#create(match);
    rule.requesters.add(requester);
    if (known === undefined) this.#placeInFamily(rule);
    return rule;
  }

  release(rule: PlannedRule<R>, requester: R): void {
    if (!rule.requesters.delete(requester)) return;
    this.#prune(rule);
    if (this.#budgetCovers.size === 0 || this.#isNarrowScheduled) return;
    // Narrowing waits, or releasing many rules in one tick would put the last of them on the bus only to remove them.
    this.#isNarrowScheduled = true;
    afterMicrotasks(() => this.#narrow());
  }

  /**
   * Drops a root that the bus refused, with the rules that it covered. A covered rule that is still on the bus becomes
   * a root instead. Returns the requesters of the dropped rules.
   */
  refuse(text: string, isOnBus: (text: string) => boolean): R[] {
    const drop = (rule: PlannedRule<R>): R[] => {
      const below = [...(rule.covered ?? [])].flatMap((child) => {
        if (!isOnBus(child.text)) return drop(child);
        this.#joinFamilies(child, familiesOf(child.matchRule));
        this.#uncover(child);
        return [];
      });
      const own = rule.requesters.toArray();
      for (const requester of own) rule.requesters.delete(requester);
      this.#prune(rule);
      return [...own, ...below];
    };
    const refused = this.#rules.get(text);
    return refused !== undefined && refused.cover === undefined ? drop(refused) : [];
  }

  #create(match: MatchRule): PlannedRule<R> {
    const rule = new PlannedRule<R>(match);
    this.#rules.set(rule.text, rule);
    return rule;
  }

  /** Puts a newly requested rule under the cover of its family, if the family has one or has now grown to need one. */
  #placeInFamily(rule: PlannedRule<R>): void {
    const families = familiesOf(rule.matchRule);
    for (const text of families) {
      const cover = this.#rules.get(text);
      if (cover?.covered !== undefined && !this.#budgetCovers.has(cover)) return this.#moveUnder(rule, cover);
    }
    this.#joinFamilies(rule, families);
    for (const text of families) {
      const members = this.#families.get(text);
      if (members !== undefined && members.size > this.#widenAfter) return this.#widenFamily(text, [...members]);
    }
    this.#placeWithinBudget(rule);
  }

  /** Puts a new rule under an existing budget cover, or else on the bus. */
  #placeWithinBudget(rule: PlannedRule<R>): void {
    for (const mask of this.#budgetMasks) {
      const cover = this.#rules.get(rule.terms.textWith(mask));
      if (cover !== undefined && cover !== rule && this.#budgetCovers.has(cover)) return this.#moveUnder(rule, cover);
    }
    this.#roots.add(rule);
    if (this.#roots.size > this.#budget) this.#widenToFit();
    this.#changes.add(rule.root);
  }

  #widenFamily(text: string, members: readonly PlannedRule<R>[]): void {
    const known = this.#rules.get(text);
    const cover = known ?? this.#create(MatchRule.parse(text));
    const formerCovers = members.map((member) => member.cover);
    this.#budgetCovers.delete(cover);
    for (const member of members) {
      this.#leaveFamilies(member);
      this.#moveUnder(member, cover);
    }
    if (known === undefined) this.#placeWithinBudget(cover);
    // Each member is its own successor: it stays on the bus until its new root, the cover, is confirmed.
    for (const member of members) this.#changes.remove(member, member);
    for (const former of formerCovers) this.#prune(former, cover);
  }

  #widenToFit(): void {
    for (const { text, mask, rules } of merges(this.#roots)) {
      const known = this.#rules.get(text);
      const cover = known ?? this.#create(MatchRule.parse(text));
      if (known === undefined) this.#roots.add(cover);
      if (cover.covered === undefined) this.#budgetCovers.add(cover);
      this.#budgetMasks.add(mask);
      const members = rules.filter((rule) => rule !== cover.root);
      for (const member of members) this.#moveUnder(member, cover);
      this.#changes.add(cover.root);
      for (const member of members) this.#changes.remove(member, member);
      if (this.#roots.size <= this.#budget - WIDEN_SLACK) return;
    }
  }

  /** Replaces budget covers by the rules that they cover, as far as there is room. */
  #narrow(): void {
    this.#isNarrowScheduled = false;
    for (const root of this.#roots) {
      const hasRoom = this.#roots.size + (root.covered?.size ?? 0) <= this.#budget - NARROW_SLACK;
      if (!hasRoom || !this.#budgetCovers.has(root)) continue;
      const children = [...(root.covered ?? [])];
      for (const child of children) this.#uncover(child);
      this.#prune(root, children.at(-1));
    }
  }

  #moveUnder(rule: PlannedRule<R>, cover: PlannedRule<R>): void {
    this.#detach(rule);
    rule.cover = cover;
    cover.covered ??= new Set();
    cover.covered.add(rule);
  }

  #uncover(rule: PlannedRule<R>): void {
    this.#detach(rule);
    this.#roots.add(rule);
    this.#changes.add(rule);
  }

  /** Takes a rule out of the roots, or out of its cover. */
  #detach(rule: PlannedRule<R>): void {
    const { cover } = rule;
    rule.cover = undefined;
    this.#roots.delete(rule);
    cover?.covered?.delete(rule);
    if (cover?.covered?.size !== 0) return;
    cover.covered = undefined;
    this.#budgetCovers.delete(cover);
  }

  /** Drops a rule if it has no requester and covers nothing, and then tries the same with its cover. */
  #prune(rule: PlannedRule<R> | undefined, successor?: PlannedRule<R>): void {
    if (!rule?.requesters.isEmpty || rule.covered !== undefined || this.#rules.get(rule.text) !== rule) return;
    const { cover } = rule;
    this.#detach(rule);
    this.#leaveFamilies(rule);
    this.#rules.delete(rule.text);
    this.#changes.remove(rule, successor);
    this.#prune(cover, successor);
  }

  #joinFamilies(rule: PlannedRule<R>, families: readonly string[]): void {
    rule.families = families;
    for (const text of families)
      this.#families.set(text, (this.#families.get(text) ?? new Set<PlannedRule<R>>()).add(rule));
  }

  #leaveFamilies(rule: PlannedRule<R>): void {
    for (const text of rule.families ?? []) {
      const members = this.#families.get(text);
      members?.delete(rule);
      if (members?.size === 0) this.#families.delete(text);
    }
    rule.families = undefined;
  }
}
