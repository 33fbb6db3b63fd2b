import type { CheckedFields } from '../match/rule-fields.js';
import { conditionsOf, formatCondition } from '../match/rule-text.js';

/** A set of the terms that a wider rule can do without, as bits. */
export type Shape = number;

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

export const PATH: Shape = 1 << PATH_PLACE;
export const FIRST_ARGUMENT: Shape = 1 << 5;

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
  readonly shape: Shape;
  readonly #type: string;
  readonly #terms: readonly string[];

  private constructor(type: string, terms: readonly string[], shape: Shape) {
    this.#type = type;
    this.#terms = terms;
    this.shape = shape;
    this.text = this.textWith(shape);
  }

  static of(rule: CheckedFields): RuleTerms {
    const terms = new Array<string>(LAST_PLACE + 1).fill('');
    let type = '';
    let shape = 0;
    for (const condition of conditionsOf(withoutBrokerBugs(rule))) {
      const [key] = condition;
      if (key === 'type') {
        type = formatCondition(condition);
      } else {
        const place = PLACES[key] ?? LAST_PLACE;
        terms[place] = join(terms[place] ?? '', formatCondition(condition));
        shape |= 1 << place;
      }
    }
    return new RuleTerms(type, terms, shape);
  }

  get hasNamespace(): boolean {
    return (this.shape & PATH) !== 0 && this.#terms[PATH_PLACE]?.startsWith('path_namespace') === true;
  }

  /** The wider rule that has only the terms in `shape`. */
  with(shape: Shape): RuleTerms {
    return new RuleTerms(this.#type, this.#terms, this.shape & shape);
  }

  /** The text of `with(shape)`. */
  textWith(shape: Shape): string {
    const kept = this.shape & shape;
    return this.#terms.reduce((text, term, place) => (kept & (1 << place) ? join(text, term) : text), this.#type);
  }
}

function join(text: string, term: string): string {
  return text === '' ? term : `${text},${term}`;
}

function shapesBySize(): Shape[][] {
  const bySize = Array.from({ length: LAST_PLACE + 2 }, (): Shape[] => []);
  for (let shape = 0; shape < 2 << LAST_PLACE; shape++)
    bySize[shape.toString(2).replaceAll('0', '').length]?.push(shape);
  return bySize.reverse();
}

/** Every shape, by how many terms it has: first the one with all of them, and last the one with none. */
export const SHAPES_BY_SIZE: readonly (readonly Shape[])[] = shapesBySize();
