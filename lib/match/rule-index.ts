import { TombstoneMap } from '../base/tombstone-map.js';
import { MatchRule } from './match-rule.js';
import { type Branch, probeFor, type Routable, type Search } from './probes.js';
import { type Condition, conditionsOf } from './rule-text.js';

interface Entry {
  readonly rule: MatchRule;
}

/** A node stands for the conditions on the way from the root. Its entry is the rule with exactly those conditions. */
interface Node<T> {
  entry: T | undefined;
  branches: readonly Branch<Node<T>>[];
}

const NO_BRANCHES: readonly never[] = [];

class Collector<T> implements Search<Node<T>> {
  readonly found: T[] = [];
  readonly subject: Routable;
  readonly senderNames: ReadonlySet<string> | undefined;

  constructor(subject: Routable, senderNames: ReadonlySet<string> | undefined) {
    this.subject = subject;
    this.senderNames = senderNames;
  }

  enter(node: Node<T> | undefined): void {
    if (node === undefined) return;
    if (node.entry !== undefined) this.found.push(node.entry);
    for (const branch of node.branches) branch.probe(branch, this);
  }
}

function bySpecificity(a: Entry, b: Entry): number {
  return MatchRule.compare(a.rule, b.rule);
}

/**
 * Finds the rules that match a message, in a tree with a level for each condition. A search follows only the conditions
 * that the message meets, so its cost depends on the rules that match and not on how many rules there are.
 */
export class RuleIndex<T extends Entry> {
  readonly #root: Node<T> = { entry: undefined, branches: NO_BRANCHES };

  get isEmpty(): boolean {
    return isUnused(this.#root);
  }

  /** Adds an entry, unless there is one with an equal rule. Returns the entry that the index then has for the rule. */
  add(entry: T): T {
    let node = this.#root;
    for (const [key, value] of conditionsOf(entry.rule)) {
      let branch = node.branches.find((candidate) => candidate.key === key);
      if (branch === undefined) {
        branch = { key, probe: probeFor(key), children: new TombstoneMap(), longest: 0 };
        node.branches = node.branches.concat(branch);
      }
      branch.longest = Math.max(branch.longest, value.length);
      let child = branch.children.get(value);
      if (child === undefined) {
        child = { entry: undefined, branches: NO_BRANCHES };
        branch.children.set(flatCopy(value), child);
      }
      node = child;
    }
    node.entry ??= entry;
    return node.entry;
  }

  delete(rule: MatchRule): void {
    prune(this.#root, conditionsOf(rule), 0);
  }

  entries(): T[] {
    return entriesBelow(this.#root);
  }

  /** The entries whose rules match, most specific first. A well-known sender matches if it is in `senderNames`. */
  find(subject: Routable, senderNames?: ReadonlySet<string>): T[] {
    const collector = new Collector<T>(subject, senderNames);
    collector.enter(this.#root);
    return collector.found.length > 1 ? collector.found.sort(bySpecificity) : collector.found;
  }
}

/** V8 keeps a substring as a view of the whole text. Comparing such keys took 10% of the time of a flood of signals. */
function flatCopy(text: string): string {
  return Buffer.from(text).toString();
}

function entriesBelow<T>({ entry, branches }: Node<T>): T[] {
  const below = branches.flatMap(({ children }) => [...children].flatMap(([, child]) => entriesBelow(child)));
  return entry === undefined ? below : [entry, ...below];
}

function isUnused(node: Node<unknown>): boolean {
  return node.entry === undefined && node.branches.length === 0;
}

/** Removes the entry at the end of `conditions`, and every node that was only there for it. */
function prune(node: Node<unknown>, conditions: readonly Condition[], level: number): void {
  const condition = conditions[level];
  if (condition === undefined) {
    node.entry = undefined;
    return;
  }
  const [key, value] = condition;
  const branch = node.branches.find((candidate) => candidate.key === key);
  const child = branch?.children.get(value);
  if (branch === undefined || child === undefined) return;
  prune(child, conditions, level + 1);
  if (isUnused(child)) branch.children.delete(value);
  if (branch.children.size === 0) node.branches = node.branches.filter((other) => other !== branch);
}
