const FIRST_DELAY = 25;

/** The most milliseconds between two attempts to reach a service. */
export const LONGEST_RETRY_DELAY = 10_000;

/** The milliseconds to wait before trying a service again, after `failures` failures in a row. It doubles each time. */
export function retryDelay(failures: number): number {
  return Math.min(FIRST_DELAY * 2 ** (failures - 1), LONGEST_RETRY_DELAY);
}
