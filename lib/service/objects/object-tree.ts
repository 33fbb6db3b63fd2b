import { show } from '../../base/show.js';
import { standardError } from '../../base/standard-errors.js';
import { MarshalError } from '../../errors.js';
import { childPath } from '../../wire/path-element.js';
import type { IncomingCall } from '../dispatch/incoming-call.js';
import type { CallTarget } from './call-target.js';
import type { ExportedInterface } from './exported-interface.js';
import type { PathPattern } from './path-pattern.js';
import { PathTree } from './path-tree.js';

/** A `children` function could make a listing endless, so the number of paths and the length of a path are limited. */
const MAX_LISTED_PATHS = 250_000;
const MAX_LISTED_LENGTH = 2048;

/** All that is served at one path or pattern. */
export interface PathEntry {
  readonly interfaces: Map<string, ExportedInterface>;
  /** The subscriber of `bus.calls`, which receives the calls that none of `interfaces` takes. */
  rawHandler: ((call: IncomingCall) => void) | undefined;
  manager: CallTarget | undefined;
}

/**
 * What one connection serves, by path. Each `add` method throws `MarshalError` if its place is taken, and otherwise
 * returns the function that undoes it.
 */
export class ObjectTree {
  readonly #entries = new PathTree<PathEntry>();
  #managerCount = 0;

  get isEmpty(): boolean {
    return this.#entries.isEmpty;
  }

  addInterface(exported: ExportedInterface): () => void {
    const { pattern, interfaceName } = exported;
    const entry = this.#ensureEntry(pattern);
    if (entry.interfaces.has(interfaceName)) throw alreadyExported(interfaceName, pattern);
    entry.interfaces.set(interfaceName, exported);
    return () => {
      entry.interfaces.delete(interfaceName);
      this.#deleteIfEmpty(pattern, entry);
    };
  }

  addRawHandler(pattern: PathPattern, handler: (call: IncomingCall) => void): () => void {
    const entry = this.#ensureEntry(pattern);
    if (entry.rawHandler !== undefined) throw alreadyExported('a stream of calls', pattern);
    entry.rawHandler = handler;
    return () => {
      entry.rawHandler = undefined;
      this.#deleteIfEmpty(pattern, entry);
    };
  }

  addManager(manager: CallTarget): () => void {
    const { pattern } = manager;
    const entry = this.#ensureEntry(pattern);
    if (entry.manager !== undefined) throw alreadyExported('an ObjectManager', pattern);
    entry.manager = manager;
    this.#managerCount++;
    return () => {
      entry.manager = undefined;
      this.#managerCount--;
      this.#deleteIfEmpty(pattern, entry);
    };
  }

  /** The entry of exactly this path, without regard to patterns. */
  entryAt(path: string): PathEntry | undefined {
    return this.#entries.exact(path);
  }

  /** The entries of the path and of the patterns that match it, most specific first. */
  entriesAt(path: string): PathEntry[] {
    return this.#entries.match(path);
  }

  /** For each interface that a path has, the most specific export. */
  interfacesAt(path: string): Map<string, ExportedInterface> {
    const interfaces = new Map<string, ExportedInterface>();
    for (const entry of this.entriesAt(path)) {
      for (const [name, exported] of entry.interfaces) if (!interfaces.has(name)) interfaces.set(name, exported);
    }
    return interfaces;
  }

  /** The paths of the ObjectManagers above a path. */
  readonly managersOf = (path: string): string[] => {
    const managers: string[] = [];
    for (let above = path; this.#managerCount > 0 && above !== '/';) {
      above = above.slice(0, above.lastIndexOf('/')) || '/';
      if (this.#entries.exact(above)?.manager !== undefined) managers.push(above);
    }
    return managers;
  };

  /** Whether anything is or could be served below a path. */
  hasChildren(path: string): boolean {
    return this.#entries.hasBelow(path);
  }

  /** The sorted names directly below a path: those that exports spell out, and those from `children` functions. */
  async childrenOf(path: string): Promise<string[]> {
    const { names, wildcards } = this.#entries.below(path);
    for (const exported of wildcards.flatMap((entry) => [...entry.interfaces.values()])) {
      try {
        for (const child of (await exported.children?.(exported.contextAt(path))) ?? []) {
          if (!/^\w+$/.test(String(child)))
            throw new MarshalError(`children: expected one element of a path, got ${show(child)}`);
          names.add(String(child));
        }
      } catch (error) {
        exported.report(error, path, 'children');
      }
    }
    return [...names].sort();
  }

  /** Every path below a path, parents first. `onFound` is told how many each step has found, and may throw to stop. */
  async descendantsOf(path: string, onFound: (count: number) => void): Promise<string[]> {
    const paths = [path];
    for (const parent of paths) {
      if (paths.length - 1 > MAX_LISTED_PATHS || parent.length > path.length + MAX_LISTED_LENGTH) {
        throw standardError(
          'LimitsExceeded',
          `the objects below ${path} do not end; a "children" function must list none for a leaf`,
        );
      }
      const children = await this.childrenOf(parent);
      if (children.length > 0) onFound(children.length);
      for (const child of children) paths.push(childPath(parent, child));
    }
    return paths.slice(1);
  }

  #ensureEntry(pattern: PathPattern): PathEntry {
    return this.#entries.ensure(pattern, () => ({ interfaces: new Map(), rawHandler: undefined, manager: undefined }));
  }

  #deleteIfEmpty(pattern: PathPattern, { interfaces, rawHandler, manager }: PathEntry): void {
    if (interfaces.size === 0 && rawHandler === undefined && manager === undefined) this.#entries.delete(pattern);
  }
}

function alreadyExported(what: string, pattern: PathPattern): MarshalError {
  return new MarshalError(`${what} is already exported at ${pattern.text}`);
}
