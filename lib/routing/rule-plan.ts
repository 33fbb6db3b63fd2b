import { TombstoneMap } from '../base/tombstone-map.js';
import { afterMicrotasks } from '../base/timers.js';
import { merges } from './merges.js';
import { FIRST_ARGUMENT, PATH, type RuleTerms, type TermMask } from './rule-terms.js';

/** A system bus tests each of a connection's rules against every signal, so many of a kind are worth one wider rule. */
export const DEFAULT_WIDEN_AFTER = 32;

/** A system bus allows 512 rules. Two more than these are needed for replacing rules, and ten are the user's. */
export const BUDGET = 500;

/** Widening goes this far below the budget, and is undone only this far below it, so that neither happens often. */
const WIDEN_SLACK = 32;
const NARROW_SLACK = 100;

/** A rule that someone holds, or that stands for narrower ones, or both. Only the plan changes it. */
export class PlannedRule<H> {
  readonly terms: RuleTerms;
  readonly requesters = new Set<H>();
  /** The wider rule that stands for it. One without a cover is a root, and belongs on the bus. */
  cover: PlannedRule<H> | undefined;
  /** The rules that it stands for, while there are any. */
  covered: Set<PlannedRule<H>> | undefined;

  constructor(terms: RuleTerms) {
    this.terms = terms;
  }

  get root(): PlannedRule<H> {
    return this.cover?.root ?? this;
  }

  get isNeeded(): boolean {
    return this.requesters.size > 0 || this.covered !== undefined;
  }
}

/** Carries out a plan's changes. It may be told to add what it has, or to remove what it lacks. */
export interface PlanChanges<H> {
  add(root: PlannedRule<H>): void;
  /** A rule may go. With a `successor`, it is needed until the bus has the root of that. */
  remove(rule: PlannedRule<H>, successor?: PlannedRule<H>): void;
}

/** The texts of the rules without a rule's path, and without its first argument, each with its mask. */
function familiesOf({ terms }: PlannedRule<unknown>): [text: string, mask: TermMask][] {
  return [PATH, FIRST_ARGUMENT].filter((term) => terms.mask & term).map((term) => [terms.textWith(~term), ~term]);
}

/**
 * Works out which rules belong on the bus for those that are held. A wider rule takes the place of others for one of two
 * reasons. They are a family, which is more than `widenAfter` that differ only by path or only by first argument; then it
 * stays until the last of them goes. Or there are more rules than the budget; then it goes when there is room again.
 */
export class RulePlan<H> {
  readonly #rules = new TombstoneMap<PlannedRule<H>>();
  readonly #roots = new Set<PlannedRule<H>>();
  /** The members of each family that is not widened, by the text of the rule that would cover them. */
  readonly #families = new TombstoneMap<Set<PlannedRule<H>>>();
  /** The covers that are there for the budget's sake, and every mask that such a cover has had. */
  readonly #budgetCovers = new Set<PlannedRule<H>>();
  readonly #budgetMasks = new Set<TermMask>();
  readonly #widenAfter: number;
  readonly #budget: number;
  readonly #changes: PlanChanges<H>;
  #isNarrowScheduled = false;

  constructor(widenAfter: number, changes: PlanChanges<H>) {
    this.#widenAfter = widenAfter;
    this.#budget = Math.max(BUDGET, widenAfter);
    this.#changes = changes;
  }

  /** How many entries the tables have in all. */
  get size(): number {
    return this.#rules.size + this.#roots.size + this.#families.size + this.#budgetCovers.size;
  }

  get rootCount(): number {
    return this.#roots.size;
  }

  /** The root with this text, if there is one. */
  rootOf(text: string): PlannedRule<H> | undefined {
    const rule = this.#rules.get(text);
    return rule?.cover === undefined ? rule : undefined;
  }

  acquire(terms: RuleTerms, requester: H): PlannedRule<H> {
    const known = this.#rules.get(terms.text);
    const rule = known ?? this.#create(terms);
    rule.requesters.add(requester);
    if (known === undefined) this.#insert(rule);
    return rule;
  }

  release(rule: PlannedRule<H>, requester: H): void {
    if (!rule.requesters.delete(requester)) return;
    this.#prune(rule);
    if (this.#budgetCovers.size === 0 || this.#isNarrowScheduled) return;
    // Later, because those who leave in a crowd need no rules of their own on the way out.
    this.#isNarrowScheduled = true;
    afterMicrotasks(() => this.#narrow());
  }

  /** Gives up a root that the bus refused. What it covered goes on if `isOnBus`. Returns the requesters of all the rest. */
  refuse(rule: PlannedRule<H>, isOnBus: (rule: PlannedRule<H>) => boolean): H[] {
    const lost = [...(rule.covered ?? [])].flatMap((child) => {
      if (!isOnBus(child)) return this.refuse(child, isOnBus);
      this.#joinFamilies(child, familiesOf(child));
      this.#uncover(child);
      return [];
    });
    const own = [...rule.requesters];
    rule.requesters.clear();
    this.#prune(rule);
    return [...own, ...lost];
  }

  #create(terms: RuleTerms): PlannedRule<H> {
    const rule = new PlannedRule<H>(terms);
    this.#rules.set(terms.text, rule);
    return rule;
  }

  /** Finds the place of a rule that is held for the first time. */
  #insert(rule: PlannedRule<H>): void {
    const families = familiesOf(rule);
    for (const [text] of families) {
      const cover = this.#rules.get(text);
      if (cover?.covered !== undefined && !this.#budgetCovers.has(cover)) return this.#move(rule, cover);
    }
    this.#joinFamilies(rule, families);
    for (const [text, mask] of families) {
      const members = this.#families.get(text);
      if (members !== undefined && members.size > this.#widenAfter)
        return this.#widenFamily(rule.terms.with(mask), [...members]);
    }
    this.#place(rule);
  }

  /** Puts a new rule under a cover that is there anyway, or else on the bus. */
  #place(rule: PlannedRule<H>): void {
    for (const mask of this.#budgetMasks) {
      const cover = this.#rules.get(rule.terms.textWith(mask));
      if (cover !== undefined && cover !== rule && this.#budgetCovers.has(cover)) return this.#move(rule, cover);
    }
    this.#roots.add(rule);
    if (this.#roots.size > this.#budget) this.#widenToFit();
    this.#changes.add(rule.root);
  }

  #widenFamily(terms: RuleTerms, members: readonly PlannedRule<H>[]): void {
    const known = this.#rules.get(terms.text);
    const cover = known ?? this.#create(terms);
    const formerCovers = members.map((member) => member.cover);
    this.#budgetCovers.delete(cover);
    for (const member of members) {
      this.#leaveFamilies(member);
      this.#move(member, cover);
    }
    if (known === undefined) this.#place(cover);
    for (const member of members) this.#changes.remove(member, member);
    for (const former of formerCovers) this.#prune(former, cover);
  }

  #widenToFit(): void {
    for (const { terms, rules } of merges(this.#roots)) {
      const known = this.#rules.get(terms.text);
      const cover = known ?? this.#create(terms);
      if (known === undefined) this.#roots.add(cover);
      if (cover.covered === undefined) this.#budgetCovers.add(cover);
      this.#budgetMasks.add(terms.mask);
      const members = rules.filter((rule) => rule !== cover.root);
      for (const member of members) this.#move(member, cover);
      this.#changes.add(cover.root);
      for (const member of members) this.#changes.remove(member, member);
      if (this.#roots.size <= this.#budget - WIDEN_SLACK) return;
    }
  }

  #narrow(): void {
    this.#isNarrowScheduled = false;
    for (const root of this.#roots) {
      if (!this.#budgetCovers.has(root) || this.#roots.size + (root.covered?.size ?? 0) > this.#budget - NARROW_SLACK)
        continue;
      const children = [...(root.covered ?? [])];
      for (const child of children) this.#uncover(child);
      this.#prune(root, children.at(-1));
    }
  }

  #move(rule: PlannedRule<H>, cover: PlannedRule<H>): void {
    this.#detach(rule);
    rule.cover = cover;
    (cover.covered ??= new Set()).add(rule);
  }

  #uncover(rule: PlannedRule<H>): void {
    this.#detach(rule);
    this.#roots.add(rule);
    this.#changes.add(rule);
  }

  #detach(rule: PlannedRule<H>): void {
    const { cover } = rule;
    rule.cover = undefined;
    this.#roots.delete(rule);
    if (cover?.covered?.delete(rule) !== true || cover.covered.size > 0) return;
    cover.covered = undefined;
    this.#budgetCovers.delete(cover);
  }

  /** Drops a rule if nothing needs it, and then likewise its cover. */
  #prune(rule: PlannedRule<H> | undefined, successor?: PlannedRule<H>): void {
    if (rule === undefined || rule.isNeeded || this.#rules.get(rule.terms.text) !== rule) return;
    const { cover } = rule;
    this.#detach(rule);
    this.#leaveFamilies(rule);
    this.#rules.delete(rule.terms.text);
    this.#changes.remove(rule, successor);
    this.#prune(cover, successor);
  }

  #joinFamilies(rule: PlannedRule<H>, families: readonly [string, TermMask][]): void {
    for (const [text] of families)
      this.#families.set(text, (this.#families.get(text) ?? new Set<PlannedRule<H>>()).add(rule));
  }

  #leaveFamilies(rule: PlannedRule<H>): void {
    for (const [text] of familiesOf(rule)) {
      const members = this.#families.get(text);
      if (members?.delete(rule) === true && members.size === 0) this.#families.delete(text);
    }
  }
}
