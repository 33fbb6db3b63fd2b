import { Observable } from './rx.js';

/** Reports an error in the way of RxJS: asynchronously, to `config.onUnhandledError` or as an uncaught exception. */
export function reportUnhandled(error: unknown): void {
  new Observable((subscriber) => subscriber.error(error)).subscribe();
}

/** Runs a user's callback where no caller could catch its error, and reports that error as unhandled. */
export function reportIfThrows(action: () => void): void {
  try {
    action();
  } catch (error) {
    reportUnhandled(error);
  }
}
