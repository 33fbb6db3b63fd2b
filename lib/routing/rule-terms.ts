import type { MatchRule } from '../match/match-rule.js';
import { conditionsOf, formatCondition } from '../match/rule-text.js';

/** A set of terms, with one bit for each. A term is a part of a rule that widening keeps or drops as a whole. */
export type TermMask = number;

export const TERM_COUNT = 7;
export const PATH: TermMask = 1 << 4;
export const FIRST_ARGUMENT: TermMask = 1 << 5;
const OTHER_ARGUMENTS: TermMask = 1 << 6;

/** The term that each key of a rule belongs to. The type belongs to no term, so every wider rule keeps it. */
const TERM_OF_KEY: Readonly<Record<string, TermMask>> = {
  type: 0,
  sender: 1 << 0,
  interface: 1 << 1,
  member: 1 << 2,
  destination: 1 << 3,
  path: PATH,
  path_namespace: PATH,
  arg0: FIRST_ARGUMENT,
  arg0path: FIRST_ARGUMENT,
  arg0namespace: FIRST_ARGUMENT,
};

/**
 * The rule to send to a bus: without the conditions that dbus-broker gets wrong. Our own routing still checks those.
 */
export function withoutBrokerBugs(rule: MatchRule): MatchRule {
  // In version 33, the namespace "/" matches only the path "/".
  if (rule.pathNamespace === '/') return withoutBrokerBugs(rule.with({ pathNamespace: undefined }));
  // Up to version 36, an `argN` condition never matches unless the message's first argument is a string.
  const isFirstString = (rule.args[0] ?? rule.arg0Namespace) !== undefined;
  return isFirstString || Object.keys(rule.args).length === 0 ? rule : rule.with({ args: undefined });
}

/** A rule split into its terms, for writing the texts of wider rules. */
export class RuleTerms {
  /** The terms that the rule has. */
  readonly mask: TermMask;
  readonly #conditions: readonly { readonly term: TermMask; readonly text: string }[];

  constructor(rule: MatchRule) {
    this.#conditions = conditionsOf(rule).map((condition) => ({
      term: TERM_OF_KEY[condition[0]] ?? OTHER_ARGUMENTS,
      text: formatCondition(condition),
    }));
    this.mask = this.#conditions.reduce((mask, { term }) => mask | term, 0);
  }

  /** The text of the wider rule that keeps only the terms in `mask`. */
  textWith(mask: TermMask): string {
    let kept = '';
    for (const { term, text } of this.#conditions)
      if ((term & mask) === term) kept = kept === '' ? text : `${kept},${text}`;
    return kept;
  }
}
