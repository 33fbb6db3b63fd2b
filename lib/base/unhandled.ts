import { Observable } from './rx.js';

/** Reports an error that nobody can catch as RxJS does: later, to `config.onUnhandledError` or as an uncaught exception. */
export function reportUnhandled(error: unknown): void {
  new Observable((subscriber) => subscriber.error(error)).subscribe();
}

/** Runs users' code that nobody can catch for, and reports what it throws. */
export function reportIfThrows(action: () => void): void {
  try {
    action();
  } catch (error) {
    reportUnhandled(error);
  }
}
