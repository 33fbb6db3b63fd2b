import { type PathPattern, segmentsOf } from './path-pattern.js';

/** The keys of the children that stand for a `:name` element and for `*`. No element of a path can be either. */
const ANY = ':';
const REST = '*';

interface Node<T> {
  readonly children: Map<string, Node<T>>;
  value: T | undefined;
}

/** What the patterns have as their next element after a path. */
export interface Below<T> {
  /** The plain elements. */
  readonly names: Set<string>;
  /** The values of the patterns whose next element is `:name` or `*`. */
  readonly wildcards: T[];
}

const keyOf = (segment: string): string => (segment.startsWith(ANY) ? ANY : segment);

function* valuesUnder<T>(node: Node<T> | undefined): Generator<T> {
  if (node === undefined) return;
  if (node.value !== undefined) yield node.value;
  for (const child of node.children.values()) yield* valuesUnder(child);
}

/** One value for each path pattern. Patterns that differ only in the names of their params are the same. */
export class PathTree<T> {
  readonly #root: Node<T> = { children: new Map(), value: undefined };
  /** An index of the values of plain paths, so that the usual call needs no walk through the tree. */
  readonly #exact = new Map<string, T>();

  get isEmpty(): boolean {
    return this.#root.children.size === 0 && this.#exact.size === 0;
  }

  exact(path: string): T | undefined {
    return this.#exact.get(path);
  }

  /** Returns the value of a pattern. If the pattern has none yet, it gets the result of `make`. */
  ensure(pattern: PathPattern, make: () => T): T {
    let node = this.#root;
    for (const key of pattern.segments.map(keyOf)) {
      const child = node.children.get(key) ?? { children: new Map(), value: undefined };
      node.children.set(key, child);
      node = child;
    }
    node.value ??= make();
    if (pattern.isExact) this.#exact.set(pattern.text, node.value);
    return node.value;
  }

  delete(pattern: PathPattern): void {
    this.#exact.delete(pattern.text);
    const prune = (node: Node<T> | undefined, depth: number): boolean => {
      if (node === undefined) return false;
      const segment = pattern.segments[depth];
      if (segment === undefined) node.value = undefined;
      else if (prune(node.children.get(keyOf(segment)), depth + 1)) node.children.delete(keyOf(segment));
      return node.value === undefined && node.children.size === 0;
    };
    prune(this.#root, 0);
  }

  /** The values whose patterns match, most specific first: from the left, an element beats `:name`, which beats `*`. */
  match(path: string): T[] {
    return this.#reach(path).flatMap(({ node }) => (node.value === undefined ? [] : [node.value]));
  }

  hasBelow(path: string): boolean {
    return this.#reach(path).some(({ node, isRest }) => isRest || node.children.size > 0);
  }

  below(path: string): Below<T> {
    const below: Below<T> = { names: new Set(), wildcards: [] };
    for (const { node, isRest } of this.#reach(path)) {
      if (isRest) below.wildcards.push(...valuesUnder(node));
      for (const [key, child] of node.children) {
        if (key === ANY || key === REST) below.wildcards.push(...valuesUnder(child));
        else below.names.add(key);
      }
    }
    return below;
  }

  /** The nodes that match a path, most specific first. `isRest` marks a `*`, which also matches every path below. */
  #reach(path: string): { node: Node<T>; isRest: boolean }[] {
    const segments = segmentsOf(path);
    const reached: { node: Node<T>; isRest: boolean }[] = [];
    const walk = (node: Node<T> | undefined, depth: number): void => {
      if (node === undefined) return;
      const segment = segments[depth];
      if (segment === undefined) {
        reached.push({ node, isRest: false });
        return;
      }
      walk(node.children.get(segment), depth + 1);
      walk(node.children.get(ANY), depth + 1);
      const rest = node.children.get(REST);
      if (rest !== undefined) reached.push({ node: rest, isRest: true });
    };
    walk(this.#root, 0);
    return reached;
  }
}
