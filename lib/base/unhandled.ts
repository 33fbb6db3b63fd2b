import { throwError } from 'rxjs';

/** Runs users' code that nobody can catch for. What it throws is reported as RxJS reports such errors, later. */
export function guarded(action: () => void): void {
  try {
    action();
  } catch (error) {
    throwError(() => error).subscribe();
  }
}
