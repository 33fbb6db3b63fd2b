import { parseIgnoringNesting } from '../wire/signature.js';

/** The type of a message's argument, which a rule needs because `arg0` matches a string and never an object path. */
export function argumentType(signature: string, index: number): string | undefined {
  // Most rules test the first argument. Callers look only for `s` and `o`, so one character is enough there.
  return index === 0 ? signature[0] : parseIgnoringNesting(signature).types[index]?.signature;
}

/** Whether `name` is `namespace` or lies below it, where `separator` divides the elements. */
export function isInNamespace(name: string, namespace: string, separator: string): boolean {
  return name === namespace || name.startsWith(namespace === separator ? namespace : namespace + separator);
}

/** The test of `argNpath`: the two are equal, or one ends in `/` and is a prefix of the other. */
export function pathsOverlap(a: string, b: string): boolean {
  return a === b || (a.endsWith('/') && b.startsWith(a)) || (b.endsWith('/') && a.startsWith(b));
}
