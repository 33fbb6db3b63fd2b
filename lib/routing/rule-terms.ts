import type { CheckedFields } from '../match/rule-fields.js';
import { conditionsOf, formatCondition } from '../match/rule-text.js';

/** A set of the terms that a wider rule can do without, as bits. */
export type TermMask = number;

/** The place of each key's term. The other arguments share the last. */
const PLACES: Readonly<Record<string, number>> = {
  sender: 0,
  interface: 1,
  member: 2,
  destination: 3,
  path: 4,
  path_namespace: 4,
  arg0: 5,
  arg0path: 5,
  arg0namespace: 5,
};
const PATH_PLACE = 4;
const LAST_PLACE = 6;

export const PATH: TermMask = 1 << PATH_PLACE;
export const FIRST_ARGUMENT: TermMask = 1 << 5;

/** A rule without the conditions that dbus-broker gets wrong. Routing here checks them all the same. */
export function withoutBrokerBugs(rule: CheckedFields): CheckedFields {
  // Version 33 takes the namespace "/" to hold nothing but "/" itself.
  const pathNamespace = rule.pathNamespace === '/' ? undefined : rule.pathNamespace;
  // Up to version 36, no argument matches unless the first is a string.
  const args = (rule.args[0] ?? rule.arg0Namespace) === undefined ? {} : rule.args;
  return { ...rule, pathNamespace, args };
}

/** A rule as it goes on the bus, in the pieces that widening keeps or drops. Its type is always kept. */
export class RuleTerms {
  readonly text: string;
  /** Which terms it has. */
  readonly mask: TermMask;
  readonly #type: string;
  readonly #terms: readonly string[];

  private constructor(type: string, terms: readonly string[], mask: TermMask) {
    this.#type = type;
    this.#terms = terms;
    this.mask = mask;
    this.text = this.textWith(mask);
  }

  static of(rule: CheckedFields): RuleTerms {
    const terms = new Array<string>(LAST_PLACE + 1).fill('');
    let type = '';
    let mask = 0;
    for (const condition of conditionsOf(withoutBrokerBugs(rule))) {
      const [key] = condition;
      if (key === 'type') {
        type = formatCondition(condition);
      } else {
        const place = PLACES[key] ?? LAST_PLACE;
        terms[place] = join(terms[place] ?? '', formatCondition(condition));
        mask |= 1 << place;
      }
    }
    return new RuleTerms(type, terms, mask);
  }

  get hasNamespace(): boolean {
    return (this.mask & PATH) !== 0 && this.#terms[PATH_PLACE]?.startsWith('path_namespace') === true;
  }

  /** The wider rule that has only the terms in `mask`. */
  with(mask: TermMask): RuleTerms {
    return new RuleTerms(this.#type, this.#terms, this.mask & mask);
  }

  /** The text of `with(mask)`. */
  textWith(mask: TermMask): string {
    const kept = this.mask & mask;
    return this.#terms.reduce((text, term, place) => (kept & (1 << place) ? join(text, term) : text), this.#type);
  }
}

function join(text: string, term: string): string {
  return text === '' ? term : `${text},${term}`;
}

function masksByTermCount(): TermMask[][] {
  const bySize = Array.from({ length: LAST_PLACE + 2 }, (): TermMask[] => []);
  for (let mask = 0; mask < 2 << LAST_PLACE; mask++) bySize[mask.toString(2).replaceAll('0', '').length]?.push(mask);
  return bySize.reverse();
}

/** Every mask, by how many terms it has: first the one with all of them, and last the one with none. */
export const MASKS_BY_TERM_COUNT: readonly (readonly TermMask[])[] = masksByTermCount();
