import { deflateSync, gzipSync } from 'node:zlib';
import { type Pixels, PNG_SIGNATURE } from '../shared/pictures.js';

/** A picture as a tray takes it. */
export interface Pixmap {
  readonly width: number;
  readonly height: number;
  readonly argb: Buffer;
}

/** Copies a picture into ARGB, in network order. */
export function toPixmap({ width, height, data }: Pixels): Pixmap {
  const argb = Buffer.from(data);
  for (let at = 0; at < argb.length; at += 4) {
    const rgba = argb.readUInt32BE(at);
    argb.writeInt32BE((rgba << 24) | (rgba >>> 8), at);
  }
  return { width, height, argb };
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function chunk(type: string, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat([Buffer.from(type), ...parts]);
  // `zlib.crc32` is missing from Node 21 to 22.1, and gzip's trailer starts with the same checksum.
  const checksum = gzipSync(body, { level: 0 }).subarray(-8).readUInt32LE();
  return Buffer.concat([uint32(body.length - type.length), body, uint32(checksum)]);
}

/** Encodes a picture as PNG, which is how a menu takes it. */
export function toPng({ width, height, data }: Pixels): Buffer {
  const stride = width * 4;
  // Each row starts with a zero, for "not filtered".
  const rows = Buffer.alloc((stride + 1) * height);
  for (let y = 0; y < height; y++) rows.set(data.subarray(y * stride, (y + 1) * stride), y * (stride + 1) + 1);
  const eightBitRgba = Buffer.of(8, 6, 0, 0, 0);
  return Buffer.concat([
    PNG_SIGNATURE,
    chunk('IHDR', uint32(width), uint32(height), eightBitRgba),
    chunk('IDAT', deflateSync(rows)),
    chunk('IEND'),
  ]);
}
