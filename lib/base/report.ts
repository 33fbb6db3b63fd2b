import { inspect } from 'node:util';
import { isError, messageOf } from '../errors.js';

/** Receives a failure that no caller is waiting for. It never throws. */
export type Report = (error: unknown) => void;

/** Calls a user's function, and reports what it throws or rejects with. The result never rejects. */
export async function runReporting(action: () => unknown, report: Report): Promise<void> {
  try {
    await action();
  } catch (error) {
    report(error);
  }
}

/**
 * Returns a function that passes failures to a user's `onError`. Without `onError`, a failure becomes a process warning
 * that starts with `subject`. So does a failure of `onError` itself.
 */
export function reporter(
  subject: string,
  onError: ((error: unknown) => unknown) | undefined,
  type = 'DBusClientWarning',
): Report {
  const warn: Report = (error) =>
    process.emitWarning(`${subject}: ${messageOf(error)}`, { type, ...(isError(error) && { detail: inspect(error) }) });
  return onError === undefined ? warn : (error) => void runReporting(() => onError(error), warn);
}
