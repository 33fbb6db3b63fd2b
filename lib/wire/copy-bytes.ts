/** Copies bytes into their own memory. `Buffer.from` would return a slice that keeps all of Node's pool alive. */
export function copyBytes(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}
