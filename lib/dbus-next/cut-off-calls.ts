// In dbus-next a call hangs for good when its connection ends, so programs have no `catch` for it. Here such a call
// rejects, and the rejection also reaches promises that only the program has, such as that of an async function. A
// listener for 'unhandledRejection' would change what happens to every other rejection, so `process.emit` is wrapped.

type Emit = (event: string, ...args: unknown[]) => boolean;

const cutOffErrors = new WeakSet<object>();
const ignoredPromises = new WeakSet<object>();
let wrapper: Emit | undefined;

function isCutOff(error: unknown): boolean {
  // `Promise.any` rejects with an AggregateError.
  if (error instanceof AggregateError) return error.errors.length > 0 && error.errors.every(isCutOff);
  return cutOffErrors.has(error as object);
}

/** Whether an event of the process only reports that a cut-off call was not handled, or was handled late. */
function isAboutCutOffCall(event: string, [first, second]: unknown[]): boolean {
  if (event === 'rejectionHandled') return ignoredPromises.has(first as object);
  if (event === 'unhandledRejection' && isCutOff(first)) return Boolean(ignoredPromises.add(second as object));
  // A top-level `await` and --unhandled-rejections=strict report a rejection as an exception.
  const isException = event === 'uncaughtException' || event === 'uncaughtExceptionMonitor';
  return isException && second === 'unhandledRejection' && isCutOff(first);
}

/** Keeps a rejection with this error from ending the process, or reaching its listeners, when nothing handles it. */
export function allowUnhandled(error: Error): void {
  cutOffErrors.add(error);
  const target = process as { emit: Emit };
  const { emit } = target;
  // Other packages, such as signal-exit, also replace `process.emit`, and may later restore an older one.
  if (emit === wrapper) return;
  wrapper = function (this: unknown, event, ...args) {
    return isAboutCutOffCall(event, args) || emit.call(this, event, ...args);
  };
  target.emit = wrapper;
}
