import { show } from '../../base/show.js';
import { standardError } from '../../calls/standard-errors.js';
import { MarshalError } from '../../errors.js';
import { childPath } from '../../wire/path-element.js';
import type { Answer } from '../dispatch/incoming-call.js';
import type { Binding } from './exported-interface.js';
import type { PathPattern } from './path-pattern.js';
import { PathTree } from './path-tree.js';

/** Bounds on a listing, which `children` functions could otherwise make endless: paths, and characters in one. */
const MAX_LISTED = 250_000;
const MAX_LISTED_LENGTH = 2048;

/** All that is served at one path or pattern. */
export interface Site {
  readonly bindings: Map<string, Binding>;
  /** Takes the calls that no binding here takes. */
  raw: ((answer: Answer) => void) | undefined;
  isManager: boolean;
}

/** What one connection serves, by path. */
export class ObjectTree {
  readonly #sites = new PathTree<Site>();
  #managers = 0;

  get isEmpty(): boolean {
    return this.#sites.isEmpty;
  }

  /** Each of these throws `MarshalError` if its place is taken, and otherwise returns the function that frees it. */
  addBinding(binding: Binding): () => void {
    const { name } = binding.definition;
    return this.#occupy(
      binding.pattern,
      name,
      (site) => site.bindings.has(name),
      (site, isIn) => {
        if (isIn) site.bindings.set(name, binding);
        else site.bindings.delete(name);
      },
    );
  }

  addRaw(pattern: PathPattern, raw: (answer: Answer) => void): () => void {
    return this.#occupy(
      pattern,
      'a stream of calls',
      (site) => site.raw !== undefined,
      (site, isIn) => {
        site.raw = isIn ? raw : undefined;
      },
    );
  }

  addManager(pattern: PathPattern): () => void {
    return this.#occupy(
      pattern,
      'an ObjectManager',
      (site) => site.isManager,
      (site, isIn) => {
        site.isManager = isIn;
        this.#managers += isIn ? 1 : -1;
      },
    );
  }

  exactSite(path: string): Site | undefined {
    return this.#sites.exact(path);
  }

  /** Most specific first. */
  sitesAt(path: string): Site[] {
    return this.#sites.match(path);
  }

  /** For each interface that a path has, the most specific binding. */
  bindingsAt(path: string): Map<string, Binding> {
    const bindings = new Map<string, Binding>();
    for (const site of this.sitesAt(path)) {
      for (const [name, binding] of site.bindings) if (!bindings.has(name)) bindings.set(name, binding);
    }
    return bindings;
  }

  /** The paths of the ObjectManagers above a path. */
  readonly managersOf = (path: string): string[] => {
    const managers: string[] = [];
    for (let above = path; this.#managers > 0 && above !== '/';) {
      above = above.slice(0, above.lastIndexOf('/')) || '/';
      if (this.#sites.exact(above)?.isManager) managers.push(above);
    }
    return managers;
  };

  /** Whether anything is or could be served below a path. */
  hasChildren(path: string): boolean {
    return this.#sites.hasBelow(path);
  }

  async childrenOf(path: string): Promise<string[]> {
    const { names, open } = this.#sites.below(path);
    for (const binding of open.flatMap((site) => [...site.bindings.values()])) {
      try {
        for (const child of (await binding.options.children?.(binding.contextAt(path))) ?? []) {
          if (!/^\w+$/.test(String(child)))
            throw new MarshalError(`children: expected one element of a path, got ${show(child)}`);
          names.add(String(child));
        }
      } catch (error) {
        binding.report(error, path, 'children');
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
    isTaken: (site: Site) => boolean,
    set: (site: Site, isIn: boolean) => void,
  ): () => void {
    const site = this.#sites.ensure(pattern, () => ({ bindings: new Map(), raw: undefined, isManager: false }));
    if (isTaken(site)) throw new MarshalError(`${what} is already exported at ${pattern.text}`);
    set(site, true);
    return () => {
      set(site, false);
      if (site.bindings.size === 0 && site.raw === undefined && !site.isManager) this.#sites.delete(pattern);
    };
  }
}
