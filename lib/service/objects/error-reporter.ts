import { reportIfThrows } from '../../base/unhandled.js';
import { type DBusError, isError, messageOf } from '../../errors.js';
import type { ErrorContext, ExportOptions } from '../service-types.js';

/** Tells a service's author about the errors of one export: through its `onError`, or else as process warnings. */
export class ErrorReporter {
  readonly #onError: ExportOptions['onError'];
  /** The error names that `reportUndelivered` has warned about. */
  #warnedNames: Set<string> | undefined;

  constructor(onError?: ExportOptions['onError']) {
    this.#onError = onError;
  }

  report(error: unknown, context: ErrorContext): void {
    const onError = this.#onError;
    if (onError !== undefined) return reportIfThrows(() => onError(error, context));
    warn(context, `failed: ${messageOf(error)}`, isError(error) ? error.stack : undefined);
  }

  /** Reports an error reply that cannot reach its caller. Any client can cause these, so each name warns only once. */
  reportUndelivered(error: DBusError, context: ErrorContext): void {
    if (this.#onError !== undefined) return this.report(error, context);
    this.#warnedNames ??= new Set();
    if (this.#warnedNames.has(error.errorName)) return;
    this.#warnedNames.add(error.errorName);
    const detail = 'This warning is not repeated. The onError option of an export receives every such error.';
    warn(context, `failed with ${error.errorName}, and its caller could not be told: ${error.message}`, detail);
  }
}

function warn(context: ErrorContext, text: string, detail: string | undefined): void {
  const member = context.interface === '' ? context.member : `${context.interface}.${context.member}`;
  process.emitWarning(`${member} at ${context.path} ${text}`, { type: 'DBusServiceWarning', detail });
}
