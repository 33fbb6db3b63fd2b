import { type FailedCall, isError, LibraryError } from '../errors.js';
import { Properties } from '../schema/standard-interfaces.js';
import type { MessageInit } from '../wire/message.js';

/** The fields of a call that its error shows. A user may pass an invalid call, even `null`, so any can be missing. */
export type CallFields = Pick<MessageInit, 'destination' | 'path' | 'interface' | 'member' | 'body'>;

function describeCall(call: CallFields): FailedCall {
  const { destination, path = '', interface: interfaceName, member = '', body } = { ...call };
  const fields = { destination, path, interface: interfaceName, member };
  const property = interfaceName === Properties.name && (member === 'Get' || member === 'Set') ? body?.[1] : undefined;
  return typeof property === 'string' ? { ...fields, property } : fields;
}

/** Sets `error.call`, unless the error has one already, and returns the error. */
export function withCall<E>(error: E, call: CallFields): E {
  if (isError(error) && !('call' in error)) Reflect.set(error, 'call', describeCall(call));
  return error;
}

/**
 * Rejects with the error of a call that could not be sent. The stack is captured again from here, because V8 keeps
 * only ten frames, and the encoder's own frames would push out the user's function.
 */
export function rejectUnsent(error: unknown, call: CallFields): Promise<never> {
  if (error instanceof LibraryError) Error.captureStackTrace(error, rejectUnsent);
  return Promise.reject(withCall(error, call));
}

/**
 * Rejects with the error of a call that was sent, and gives it a stack of the async functions that await the call. V8
 * finds those by following the promises that wait on this function, so a call that succeeds never pays for a stack.
 * `origin` is an error that was created where the call was made, if there is one.
 */
export async function rejectSent(error: unknown, call: CallFields, origin?: Error): Promise<never> {
  // The call's promise starts to wait on this function's promise two microtasks from now.
  await Promise.resolve();
  await Promise.resolve();
  if (error instanceof Error) {
    Error.captureStackTrace(error);
    if (origin !== undefined) error.stack = [error.stack, origin.stack].join('\n');
  }
  throw withCall(error, call);
}
