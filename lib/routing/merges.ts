import { type RuleTerms, type TermMask, MASKS_BY_TERM_COUNT } from './rule-terms.js';

/** Rules that one wider rule can stand for. */
export interface Merge<T> {
  readonly terms: RuleTerms;
  readonly rules: readonly T[];
}

/** For each rule, those of its terms that another rule has too. No merge can keep the rest, and most rules have few. */
function sharedTerms<T extends { readonly terms: RuleTerms }>(rules: ReadonlySet<T>): Map<T, TermMask> {
  const shared = new Map(Array.from(rules, (rule) => [rule, 0]));
  for (const term of MASKS_BY_TERM_COUNT.at(-2) ?? []) {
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
 * The ways to have fewer rules, least harmful first: those that keep the most terms, and among these the ones that save
 * the most rules. The caller takes what it merges out of `rules` as it goes. The last way leaves one rule for each type.
 */
export function* merges<T extends { readonly terms: RuleTerms }>(rules: ReadonlySet<T>): Generator<Merge<T>> {
  const shared = sharedTerms(rules);
  for (const masks of MASKS_BY_TERM_COUNT) {
    const groups = new Map<string, { readonly mask: TermMask; readonly members: T[] }>();
    for (const rule of rules) {
      const keepable = shared.get(rule) ?? rule.terms.mask;
      for (const mask of masks) {
        if ((keepable & mask) !== mask) continue;
        const text = rule.terms.textWith(mask);
        const group = groups.get(text) ?? { mask, members: [] };
        group.members.push(rule);
        groups.set(text, group);
      }
    }
    const merged = [...groups.values()].filter(({ members }) => members.length > 1);
    for (const { mask, members } of merged.sort((a, b) => b.members.length - a.members.length)) {
      const left = members.filter((rule) => rules.has(rule));
      if (left[0] !== undefined && left.length > 1) yield { terms: left[0].terms.with(mask), rules: left };
    }
  }
}
