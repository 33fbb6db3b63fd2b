/** A copy in memory of its own. `Buffer.from` uses Node's pool, so keeping its copy would keep the reads beside it. */
export function copyBytes(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}
