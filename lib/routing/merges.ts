import { type RuleTerms, type Shape, SHAPES_BY_SIZE } from './rule-terms.js';

/** Rules that one wider rule can stand for. */
export interface Merge<T> {
  readonly terms: RuleTerms;
  readonly rules: readonly T[];
}

/**
 * The ways to have fewer rules, least harmful first: those that keep the most terms, and among these the ones that save
 * the most rules. The caller takes what it merges out of `rules` as it goes. The last way leaves one rule for each type.
 */
export function* merges<T extends { readonly terms: RuleTerms }>(rules: ReadonlySet<T>): Generator<Merge<T>> {
  for (const shapes of SHAPES_BY_SIZE) {
    const groups = new Map<string, { readonly shape: Shape; readonly members: T[] }>();
    for (const rule of rules) {
      for (const shape of shapes) {
        if ((rule.terms.shape & shape) !== shape) continue;
        const text = rule.terms.textWith(shape);
        const group = groups.get(text) ?? { shape, members: [] };
        group.members.push(rule);
        groups.set(text, group);
      }
    }
    for (const { shape, members } of [...groups.values()].sort((a, b) => b.members.length - a.members.length)) {
      const left = members.filter((rule) => rules.has(rule));
      if (left[0] !== undefined && left.length > 1) yield { terms: left[0].terms.with(shape), rules: left };
    }
  }
}
