// Players send values in whichever type their binding chose. Each function converts such a value, or returns `undefined`.

/** A finite number, from any numeric type or from text. */
export function numberFrom(value: unknown): number | undefined {
  const isNumeric = typeof value === 'string' ? value.trim() !== '' : ['number', 'bigint'].includes(typeof value);
  return isNumeric && Number.isFinite(Number(value)) ? Number(value) : undefined;
}

/** A whole number above zero. Zero, -1 and the largest 64-bit numbers are all ways to say "unknown". */
export function countFrom(value: unknown): number | undefined {
  const count = Math.round(numberFrom(value) ?? 0);
  return count > 0 && Number.isSafeInteger(count) ? count : undefined;
}

/** The texts that are not empty, from a list or a single value. */
export function textsFrom(value: unknown): string[] {
  return [value]
    .flat()
    .filter((each) => ['string', 'number', 'bigint'].includes(typeof each) && each !== '')
    .map(String);
}

/** One text, in which the items of a list are joined. */
export function textFrom(value: unknown): string | undefined {
  return textsFrom(value).join(', ') || undefined;
}

/** A boolean, also from a number or from its name. */
export function flagFrom(value: unknown): boolean | undefined {
  if (typeof value === 'boolean') return value;
  const word = choiceFrom(value, ['true', 'false']);
  if (word !== undefined) return word === 'true';
  const number = numberFrom(value);
  return number === undefined ? undefined : number !== 0;
}

/** One of some lower-case words, in any case. */
export function choiceFrom<T extends string>(value: unknown, choices: readonly T[]): T | undefined {
  return choices.find((choice) => choice === textFrom(value)?.toLowerCase());
}
