import type { ReadFailure } from './read-failure.js';

/** What decides how a mirror reads the first of its stale properties. */
export interface ReadSituation {
  /** Whether no other property is stale. */
  readonly isAlone: boolean;
  readonly isOptional: boolean;
  /** Whether the service has left the property out of a full set before, although it is required. */
  readonly wasOmitted: boolean;
  /** Whether a new state is already being held for this read. */
  readonly isStateHeld: boolean;
  /** The failure that this read retries, if it is a retry. */
  readonly failure: Omit<ReadFailure, 'since'> | undefined;
}

/** Chooses between reading one stale property and reading the whole interface. */
export function chooseRead({ isAlone, isOptional, wasOmitted, isStateHeld, failure }: ReadSituation): 'Get' | 'GetAll' {
  if (wasOmitted) return 'Get';
  // `GetAll` is sure to complete a held state, even if more properties go stale while it is in flight.
  if (failure === undefined) return isAlone && !isStateHeld ? 'Get' : 'GetAll';
  if (isAlone) {
    // The error of a `Get` may or may not mean that there is no value. `GetAll` shows which.
    const isAmbiguous = failure.kind === 'absent' || (failure.kind === 'refused' && isOptional);
    return failure.member === 'Get' && isAmbiguous ? 'GetAll' : 'Get';
  }
  // One bad getter can fail every `GetAll`. After two failed reads, retries alternate between `Get` and `GetAll`.
  return failure.member === 'GetAll' && failure.count >= 2 ? 'Get' : 'GetAll';
}
