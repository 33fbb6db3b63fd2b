import { show } from '../../base/show.js';
import { standardError } from '../../calls/standard-errors.js';
import { MarshalError } from '../../errors.js';
import { childPath } from '../../wire/path-element.js';
import type { IncomingCall } from '../dispatch/incoming-call.js';
import type { ExportedInterface } from './exported-interface.js';
import type { PathPattern } from './path-pattern.js';
import { PathTree } from './path-tree.js';

/** Bounds on a listing, which `children` functions could otherwise make endless: paths, and characters in one. */
const MAX_LISTED = 250_000;
const MAX_LISTED_LENGTH = 2048;

/** All that is served at one path or pattern. */
export interface PathEntry {
  readonly interfaces: Map<string, ExportedInterface>;
  /** Takes the calls that no binding here takes. */
  raw: ((answer: IncomingCall) => void) | undefined;
  isManager: boolean;
}

/** What one connection serves, by path. */
export class ObjectTree {
  readonly #entries = new PathTree<PathEntry>();
  #managers = 0;

  get isEmpty(): boolean {
    return this.#entries.isEmpty;
  }

  /** Each of these throws `MarshalError` if its place is taken, and otherwise returns the function that frees it. */
  addInterface(exported: ExportedInterface): () => void {
    const { name } = exported.definition;
    return this.#occupy(
      exported.pattern,
      name,
      (entry) => entry.interfaces.has(name),
      (entry, isIn) => {
        if (isIn) entry.interfaces.set(name, exported);
        else entry.interfaces.delete(name);
      },
    );
  }

  addRaw(pattern: PathPattern, raw: (answer: IncomingCall) => void): () => void {
    return this.#occupy(
      pattern,
      'a stream of calls',
      (entry) => entry.raw !== undefined,
      (entry, isIn) => {
        entry.raw = isIn ? raw : undefined;
      },
    );
  }

  addManager(pattern: PathPattern): () => void {
    return this.#occupy(
      pattern,
      'an ObjectManager',
      (entry) => entry.isManager,
      (entry, isIn) => {
        entry.isManager = isIn;
        this.#managers += isIn ? 1 : -1;
      },
    );
  }

  entryAt(path: string): PathEntry | undefined {
    return this.#entries.exact(path);
  }

  /** Most specific first. */
  entriesAt(path: string): PathEntry[] {
    return this.#entries.match(path);
  }

  /** For each interface that a path has, the most specific binding. */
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
    for (let above = path; this.#managers > 0 && above !== '/';) {
      above = above.slice(0, above.lastIndexOf('/')) || '/';
      if (this.#entries.exact(above)?.isManager) managers.push(above);
    }
    return managers;
  };

  /** Whether anything is or could be served below a path. */
  hasChildren(path: string): boolean {
    return this.#entries.hasBelow(path);
  }

  async childrenOf(path: string): Promise<string[]> {
    const { names, open } = this.#entries.below(path);
    for (const exported of open.flatMap((entry) => [...entry.interfaces.values()])) {
      try {
        for (const child of (await exported.options.children?.(exported.contextAt(path))) ?? []) {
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

  /** Every path below a path, parents first. */
  async descendantsOf(path: string): Promise<string[]> {
    const paths = [path];
    for (const parent of paths) {
      if (paths.length > MAX_LISTED || parent.length > path.length + MAX_LISTED_LENGTH) {
        throw standardError(
          'LimitsExceeded',
          `the objects below ${path} do not end; a "children" function must list none for a leaf`,
        );
      }
      for (const child of await this.childrenOf(parent)) paths.push(childPath(parent, child));
    }
    return paths.slice(1);
  }

  #occupy(
    pattern: PathPattern,
    what: string,
    isTaken: (entry: PathEntry) => boolean,
    set: (entry: PathEntry, isIn: boolean) => void,
  ): () => void {
    const entry = this.#entries.ensure(pattern, () => ({ interfaces: new Map(), raw: undefined, isManager: false }));
    if (isTaken(entry)) throw new MarshalError(`${what} is already exported at ${pattern.text}`);
    set(entry, true);
    return () => {
      set(entry, false);
      if (entry.interfaces.size === 0 && entry.raw === undefined && !entry.isManager) this.#entries.delete(pattern);
    };
  }
}
