import { Attachments } from './descriptors.js';
import { bodyEncoder } from './encoders.js';
import { Writer } from './writer.js';

const attachments = new Attachments({ limit: Infinity, duplicate: (fd) => ({ fd, close: () => undefined }) });
const scratch = new Writer(true, 4096, undefined, attachments);

/** Encodes for nothing but the checks, and returns the descriptors that were met. */
export function dryRun(encode: (writer: Writer) => void): number[] {
  scratch.begin();
  try {
    encode(scratch);
    return attachments.take().map(({ fd }) => fd);
  } finally {
    scratch.rollBack();
  }
}

/** The descriptors that a body would carry, which are none if it cannot be sent. */
export function descriptorsIn(signature: string, body: readonly unknown[]): number[] {
  try {
    return dryRun((writer) => bodyEncoder(signature)(writer, body));
  } catch {
    return [];
  }
}

/** Throws `MarshalError` if a body cannot be written. */
export function checkBody(signature: string, body: readonly unknown[]): void {
  dryRun((writer) => bodyEncoder(signature)(writer, body));
}
