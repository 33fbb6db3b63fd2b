import { OutgoingFds } from './descriptors.js';
import { bodyEncoder } from './encoders.js';
import { Writer } from './writer.js';

const outgoingFds = new OutgoingFds({ limit: Infinity, duplicate: (fd) => ({ fd, close: () => undefined }) });
const sharedWriter = new Writer(true, 4096, undefined, outgoingFds);

/** Runs `encode` only for its checks, and discards the bytes. Returns the descriptors that it wrote. */
export function checkEncoding(encode: (writer: Writer) => void): number[] {
  sharedWriter.begin();
  try {
    encode(sharedWriter);
    return outgoingFds.take().map(({ fd }) => fd);
  } finally {
    sharedWriter.rollBack();
  }
}

/** The descriptors that a body would carry. A body that cannot be encoded carries none. */
export function descriptorsIn(signature: string, body: readonly unknown[]): number[] {
  try {
    return checkEncoding((writer) => bodyEncoder(signature)(writer, body));
  } catch {
    return [];
  }
}

/** Throws `MarshalError` if a body cannot be encoded. */
export function checkBody(signature: string, body: readonly unknown[]): void {
  checkEncoding((writer) => bodyEncoder(signature)(writer, body));
}
