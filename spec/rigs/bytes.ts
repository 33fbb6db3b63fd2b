/** Bytes from hexadecimal digits, which may be grouped by spaces. */
export const hex = (digits) => Buffer.from(digits.replace(/\s/g, ''), 'hex');

const padTo8 = (bytes) => Buffer.concat([bytes, Buffer.alloc((8 - (bytes.length % 8)) % 8)]);

export function uint32(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

/** A header field of type `s`, `o`, `g`, `u` or `h`, built without the library. */
export function field(code, type, value) {
  const start = Buffer.from([code, 1, type.charCodeAt(0), 0]);
  if (type === 'u' || type === 'h') return Buffer.concat([start, uint32(value)]);
  const length = type === 'g' ? Buffer.from([value.length]) : uint32(value.length);
  return Buffer.concat([start, length, Buffer.from(`${value}\0`)]);
}

/** The path, interface and member of a valid signal. */
export const SIGNAL_FIELDS = [field(1, 'o', '/a'), field(2, 's', 'a.b'), field(3, 's', 'C')];

/** A little-endian message, built without the library and so without its checks. */
export function rawMessage({
  type = 4,
  flags = 0,
  version = 1,
  serial = 1,
  fields = SIGNAL_FIELDS,
  body = hex(''),
} = {}) {
  const array = Buffer.concat(fields.map((bytes, index) => (index < fields.length - 1 ? padTo8(bytes) : bytes)));
  const fixed = [Buffer.from([0x6c, type, flags, version]), uint32(body.length), uint32(serial), uint32(array.length)];
  return Buffer.concat([...fixed, padTo8(array), body]);
}
