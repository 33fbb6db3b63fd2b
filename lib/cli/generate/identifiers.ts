/** Every identifier is capitalised, so none is a reserved word, but these would still break the module. */
const UNUSABLE = ['Object', 'Promise', 'Symbol', 'Error', '__proto__'];

/** Joins the last `count` elements of a name: `org.bluez.Adapter1` and 2 make `BluezAdapter1`. */
function suffix(name: string, count: number): string {
  const elements = name.split('.').slice(-count);
  return elements.map((element) => element.charAt(0).toUpperCase() + element.slice(1)).join('');
}

/** Names the constant of each interface, by the shortest suffix of its name that no other interface has. */
export function identifiersFor(names: readonly string[]): string[] {
  /** For each number of elements, how many names have each suffix. */
  const tallies: Map<string, number>[] = [];
  const tally = (count: number): Map<string, number> => {
    const counts = new Map<string, number>();
    for (const each of names.map((name) => suffix(name, count))) counts.set(each, (counts.get(each) ?? 0) + 1);
    return counts;
  };
  const taken = new Set(UNUSABLE);
  return names.map((name) => {
    let identifier = '';
    for (let count = 1; count <= name.split('.').length; count++) {
      identifier = suffix(name, count);
      const counts = (tallies[count] ??= tally(count));
      if (!taken.has(identifier) && counts.get(identifier) === 1) break;
    }
    while (taken.has(identifier)) identifier += '_';
    taken.add(identifier);
    return identifier;
  });
}
