import { type RuleTerms, TERM_COUNT, type TermMask } from './rule-terms.js';

/** Some rules, and the one wider rule that can replace them on the bus. */
interface Merge<T> {
  readonly text: string;
  /** The terms that the wider rule keeps. */
  readonly mask: TermMask;
  readonly rules: T[];
}

/** Every mask, grouped by how many terms it has, from all of them down to none. */
const MASKS_BY_DROPPED_COUNT = Array.from({ length: TERM_COUNT + 1 }, (): TermMask[] => []);
for (let mask = 0; mask < 2 ** TERM_COUNT; mask++)
  MASKS_BY_DROPPED_COUNT[TERM_COUNT - mask.toString(2).replaceAll('0', '').length]?.push(mask);

/** For each rule, the terms that it shares with another rule. A merge can keep no others, which prunes the search. */
function sharedTerms<T extends { readonly terms: RuleTerms }>(rules: ReadonlySet<T>): Map<T, TermMask> {
  const shared = new Map(Array.from(rules, (rule) => [rule, 0]));
  for (let term = 1; term < 2 ** TERM_COUNT; term <<= 1) {
    const firstWith = new Map<string, T>();
    for (const rule of rules) {
      if ((rule.terms.mask & term) === 0) continue;
      const text = rule.terms.textWith(term);
      const first = firstWith.get(text);
      if (first === undefined) firstWith.set(text, rule);
      else for (const each of [first, rule]) shared.set(each, (shared.get(each) ?? 0) | term);
    }
  }
  return shared;
}

/**
 * Yields the merges that would reduce the number of rules. Those that keep the most terms come first, and among equals
 * those that replace the most rules. The last merges leave one rule for each message type. After each merge, the caller
 * updates `rules`.
 */
export function* merges<T extends { readonly terms: RuleTerms }>(rules: ReadonlySet<T>): Generator<Merge<T>> {
  const shared = sharedTerms(rules);
  for (const masks of MASKS_BY_DROPPED_COUNT) {
    const byText = new Map<string, Merge<T>>();
    for (const rule of rules) {
      const keepable = shared.get(rule) ?? rule.terms.mask;
      for (const mask of masks) {
        if ((keepable & mask) !== mask) continue;
        const text = rule.terms.textWith(mask);
        const merge = byText.get(text) ?? { text, mask, rules: [] };
        merge.rules.push(rule);
        byText.set(text, merge);
      }
    }
    const useful = [...byText.values()].filter((merge) => merge.rules.length > 1);
    for (const merge of useful.sort((a, b) => b.rules.length - a.rules.length)) {
      const remaining = merge.rules.filter((rule) => rules.has(rule));
      if (remaining.length > 1) yield { ...merge, rules: remaining };
    }
  }
}
