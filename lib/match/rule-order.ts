import type { CheckedFields } from './rule-fields.js';

/**
 * A deeper namespace sorts first, even if the two are unrelated. Comparing only nested namespaces would not be
 * transitive: `{/a/b}` < `{/a, interface}` < `{/c, interface}` < `{/a/b}`. Two namespaces that match the same message
 * are always nested, so the order of delivery is the same.
 */
function depthOf(namespace: string | undefined): number {
  return namespace === undefined || namespace === '/' ? 0 : namespace.split('/').length - 1;
}

/** What a rule sorts by: first its specificity, negated so that the more specific rule comes first, then its values. */
export function sortKey(rule: CheckedFields): readonly (number | string)[] {
  const has = (value: string | undefined): number => (value === undefined ? 0 : -1);
  const argumentValues = [Object.entries(rule.args), Object.entries(rule.argPaths)].flatMap((conditions) => [
    ...conditions.flat(),
    '',
  ]);
  return [
    has(rule.sender),
    has(rule.path),
    has(rule.pathNamespace),
    -depthOf(rule.pathNamespace),
    has(rule.interface),
    has(rule.member),
    has(rule.destination),
    has(rule.arg0Namespace) - Object.keys(rule.args).length - Object.keys(rule.argPaths).length,
    rule.type === 'any' ? 0 : -1,
    rule.sender ?? '',
    rule.path ?? '',
    rule.pathNamespace ?? '',
    rule.interface ?? '',
    rule.member ?? '',
    rule.destination ?? '',
    // An empty string where an index would stand ends each list, so two different rules never have the same key.
    ...argumentValues,
    rule.arg0Namespace ?? '',
    rule.type,
  ];
}

export function compareKeys(a: readonly (number | string)[], b: readonly (number | string)[]): number {
  for (let i = 0; i < a.length; i++) {
    const left = a[i] ?? '';
    const right = b[i] ?? '';
    if (left !== right) return left < right ? -1 : 1;
  }
  return 0;
}
