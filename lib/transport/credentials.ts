/** Who is at the other end. What was not proven is `undefined`, so compare with what you allow, not with what you refuse. */
export interface Credentials {
  readonly uid: number | undefined;
  readonly pid: number | undefined;
  /** The IDs of the process's groups. */
  readonly groups: readonly number[] | undefined;
}

export const UNKNOWN_CREDENTIALS: Credentials = Object.freeze({ uid: undefined, pid: undefined, groups: undefined });
