/**
 * The identity of the process at the other end. A field that could not be verified is `undefined`, so test for the
 * values that you allow, not for those that you refuse.
 */
export interface Credentials {
  /** The user ID. */
  readonly uid: number | undefined;
  /** The process ID. */
  readonly pid: number | undefined;
  /** The IDs of the process's groups. */
  readonly groups: readonly number[] | undefined;
}

export const UNKNOWN_CREDENTIALS: Credentials = Object.freeze({ uid: undefined, pid: undefined, groups: undefined });
