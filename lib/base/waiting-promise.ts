/** The name of the function that awaits each promise that was asked about. */
const marks = new WeakMap<Promise<unknown>, string>();
let lastMark = 0;

function markOf(promise: Promise<unknown>): string {
  let mark = marks.get(promise);
  if (mark === undefined) {
    marks.set(promise, (mark = `awaiting$${++lastMark}$`));
    void Object.defineProperty(async () => await promise, 'name', { value: mark })();
  }
  return mark;
}

/**
 * Which of some promises is waiting for the code that runs now. They must never reject, and have no other callback.
 *
 * V8 ends a stack trace with the async functions that wait for the running one, so each promise is given one with a name
 * of its own. Unlike `AsyncLocalStorage`, which slows every promise of a process, that costs nothing until it is used.
 */
export function findWaitingPromise(promises: readonly Promise<unknown>[]): Promise<unknown> | undefined {
  if (promises.length === 0) return undefined;
  const byMark = new Map(promises.map((promise) => [markOf(promise), promise]));
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', Infinity);
  const { stack = '' } = new Error();
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return byMark.get(/awaiting\$\d+\$/.exec(stack)?.[0] ?? '');
}
