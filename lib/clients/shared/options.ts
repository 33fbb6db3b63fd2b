import { MarshalError } from '../../index.js';

/** Refuses options with a key outside `known`, because ignoring a misspelt key hides the mistake. */
export function checkOptions<T extends object>(options: T, known: readonly (keyof T & string)[], place: string): void {
  if (Object(options) !== options || Array.isArray(options))
    throw new MarshalError(`${place}: expected an object of options`);
  const stray = Object.keys(options).find((key) => !known.some((each) => each === key));
  if (stray !== undefined) throw new MarshalError(`${place}: unknown key "${stray}"; the keys are ${known.join(', ')}`);
}

/** The option that cancels a wait. */
export interface Abortable {
  /** Cancels the wait. The promise then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}
