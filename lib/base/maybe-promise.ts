/** A value now or later. Most handlers answer at once, and then their call costs no promise. */
export type Eventual<T> = T | PromiseLike<T>;

export function isPromise<T>(value: Eventual<T>): value is PromiseLike<T> {
  return typeof value === 'object' && value !== null && typeof (value as Partial<PromiseLike<T>>).then === 'function';
}

export function andThen<T, R>(value: Eventual<T>, next: (value: T) => R): Eventual<R> {
  return isPromise(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Runs `action`, and gives what `recover` makes of its failure, whether that is thrown or a rejection. */
export function orElse<T>(action: () => Eventual<T>, recover: (error: unknown) => T): Eventual<T> {
  try {
    const value = action();
    return isPromise(value) ? Promise.resolve(value).catch(recover) : value;
  } catch (error) {
    return recover(error);
  }
}

export function all<T>(values: readonly Eventual<T>[]): Eventual<T[]> {
  return values.some(isPromise) ? Promise.all(values) : (values as T[]);
}
