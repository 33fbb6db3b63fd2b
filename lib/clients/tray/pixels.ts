import { isUint8Array, isUint8ClampedArray } from 'node:util/types';
import { deflateSync, gzipSync } from 'node:zlib';
import { wrongValue } from '../../base/checks.js';

/** A picture, in the shape of a canvas's `ImageData`. */
export interface Pixels {
  /** The width in pixels, from 1 to 1,024. */
  readonly width: number;
  /** The height in pixels, from 1 to 1,024. */
  readonly height: number;
  /** Red, green, blue and alpha of each pixel, row by row from the top, not premultiplied. */
  readonly data: Uint8Array | Uint8ClampedArray;
}

/** A picture as a tray takes it. */
export interface Pixmap {
  readonly width: number;
  readonly height: number;
  readonly argb: Buffer;
}

const MAX_SIDE = 1024;
const PNG_SIGNATURE = Buffer.from('89504e470d0a1a0a', 'hex');

function checkPixels(pixels: Pixels, place: string): Pixels {
  if (Object(pixels) !== pixels) throw wrongValue(pixels, 'the name of an icon, or { width, height, data }', place);
  const { width, height, data } = pixels;
  for (const [name, side] of Object.entries({ width, height })) {
    if (!Number.isInteger(side) || side < 1 || side > MAX_SIDE)
      throw wrongValue(side, `a whole number from 1 to ${MAX_SIDE}`, `${place}.${name}`);
  }
  if (!isUint8Array(data) && !isUint8ClampedArray(data)) throw wrongValue(data, 'a Uint8Array', `${place}.data`);
  const size = width * height * 4;
  if (data.length !== size) throw wrongValue(data.length, `${size} bytes of RGBA`, `${place}.data`);
  return pixels;
}

/** Copies a picture into ARGB, in network order. */
export function toPixmap(pixels: Pixels, place: string): Pixmap {
  const { width, height, data } = checkPixels(pixels, place);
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
export function toPng(pixels: Pixels, place: string): Buffer {
  const { width, height, data } = checkPixels(pixels, place);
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
