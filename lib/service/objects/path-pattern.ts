import { setOwn } from '../../base/plain-object.js';
import { show } from '../../base/show.js';
import { MarshalError } from '../../errors.js';
import { checkName, OBJECT_PATH } from '../../wire/names.js';

/** The path elements that matched a pattern's `:name` elements, by name. The key `'*'` has the rest of the path. */
export type PathParams = Readonly<Record<string, string>>;

const NO_PARAMS: PathParams = Object.freeze({});

export function segmentsOf(path: string): string[] {
  return path === '/' ? [] : path.slice(1).split('/');
}

/** An object path in which `:name` stands for any one element, and a final `*` for one or more. */
export class PathPattern {
  readonly text: string;
  readonly segments: readonly string[];
  /** Whether the pattern is a plain path, without `:name` or `*`. */
  readonly isExact: boolean;

  constructor(text: string) {
    const plain = typeof text === 'string' ? text.replace(/\/:(?=\w)/g, '/').replace(/\/\*$/, '/_') : text;
    if (!OBJECT_PATH.test(plain)) {
      throw new MarshalError(
        `path: expected an object path, with ":name" elements or a final "*" if you like, got ${show(text)}`,
      );
    }
    this.text = text;
    this.segments = segmentsOf(text);
    this.isExact = plain === text;
    const names = this.segments.filter((segment) => segment.startsWith(':'));
    if (new Set(names).size < names.length) throw new MarshalError(`path: ${show(text)} uses a name twice`);
  }

  /** The params of a path that matches the pattern. A path that matches only the pattern's start has fewer. */
  paramsOf(path: string): PathParams {
    if (this.isExact) return NO_PARAMS;
    const parts = segmentsOf(path);
    const params = {};
    this.segments.slice(0, parts.length).forEach((segment, index) => {
      if (segment === '*') setOwn(params, '*', parts.slice(index).join('/'));
      else if (segment.startsWith(':')) setOwn(params, segment.slice(1), parts[index]);
    });
    return params;
  }

  /** Returns `path` if it matches the pattern, and otherwise throws `MarshalError`. */
  check(path: string): string {
    const parts = segmentsOf(checkName(path, OBJECT_PATH, 'path'));
    const { segments } = this;
    const fits = segments.at(-1) === '*' ? parts.length >= segments.length : parts.length === segments.length;
    if (fits && segments.every((segment, index) => /^[:*]/.test(segment) || segment === parts[index])) return path;
    throw new MarshalError(`path: ${show(path)} does not match ${show(this.text)}`);
  }
}
