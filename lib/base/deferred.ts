/** A promise with the functions that settle it, like `Promise.withResolvers()`, which Node 20 lacks. */
export interface Deferred {
  readonly promise: Promise<void>;
  readonly resolve: (value?: Promise<void>) => void;
  readonly reject: (error: unknown) => void;
}

export function createDeferred(): Deferred {
  let settle!: Omit<Deferred, 'promise'>;
  const promise = new Promise<void>((resolve, reject) => (settle = { resolve, reject }));
  return { promise, ...settle };
}
