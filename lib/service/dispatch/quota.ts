/** A limit that all callers share, with a reserve so that one caller cannot shut the others out. */
export interface Quota {
  /** Up to this total, every caller is served. */
  readonly limit: number;
  /** Up to this total, a caller is still served while its own part is below `lightCallerLimit`. */
  readonly hardLimit: number;
  readonly lightCallerLimit: number;
}

export function isWithinQuota(
  { limit, hardLimit, lightCallerLimit }: Quota,
  total: number,
  callersShare: number,
): boolean {
  return total < limit || (total < hardLimit && callersShare < lightCallerLimit);
}

const MiB = 1024 * 1024;

/** For the number of calls that have no reply yet. A system bus allows a caller 128 such calls. */
export const CALL_QUOTA: Quota = { limit: 10_000, hardLimit: 15_000, lightCallerLimit: 128 };

/** For the bytes of those calls, and separately for the bytes of unsent replies. */
export const BYTE_QUOTA: Quota = { limit: 256 * MiB, hardLimit: 384 * MiB, lightCallerLimit: MiB };
