import { existsSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isUint8Array, isUint8ClampedArray } from 'node:util/types';
import { checkValue, is, wrongValue } from '../../base/checks.js';

/** A picture, in the shape of a canvas's `ImageData`. */
export interface Pixels {
  /** The width in pixels, from 1 to 1,024. */
  readonly width: number;
  /** The height in pixels, from 1 to 1,024. */
  readonly height: number;
  /** Red, green, blue and alpha of each pixel, row by row from the top, not premultiplied. */
  readonly data: Uint8Array | Uint8ClampedArray;
}

/**
 * The name of an icon in the theme, the path or `file:` URL of an image file, the bytes of a PNG file, or pixels.
 *
 * A string is a path if it has a `/`, or ends in an image's extension such as `.png`. A relative path is resolved
 * against the working directory, and a file that does not exist causes a process warning. Where the protocol takes no
 * PNG, the bytes are written to a file that only your user can read. That file is removed when its notification, icon
 * or bus closes, or the process exits.
 */
export type Picture = string | URL | Uint8Array | Pixels;

/** A picture that has been checked and copied. */
export type CheckedPicture =
  | { readonly kind: 'name'; readonly name: string }
  | { readonly kind: 'file'; readonly path: string }
  | { readonly kind: 'png'; readonly bytes: Buffer }
  | { readonly kind: 'pixels'; readonly pixels: Pixels };

export const PNG_SIGNATURE = Buffer.from('89504e470d0a1a0a', 'hex');

const MAX_SIDE = 1024;

export function checkPixels(pixels: Pixels, place: string): Pixels {
  if (Object(pixels) !== pixels)
    throw wrongValue(pixels, 'the name of an icon, a path, PNG bytes or { width, height, data }', place);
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

/** Returns the absolute path that a string stands for, or `undefined` if it is an icon's name or another kind of URI. */
export function pathIn(text: string, place: string): string | undefined {
  if (/^file:/i.test(text)) {
    try {
      return fileURLToPath(text);
    } catch {
      throw wrongValue(text, 'a file URL with an absolute path and no host', place);
    }
  }
  if (isAbsolute(text)) return text;
  if (URL.canParse(text)) return undefined;
  // The desktop has another working directory, so it could not find a relative path.
  return text.includes('/') || /\.(png|svgz?|jpe?g|gif|ico|xpm|webp)$/i.test(text) ? resolve(text) : undefined;
}

/** Checks and copies a picture. A missing file is only a warning, because the desktop shows the rest without it. */
export function checkPicture(picture: Picture, place: string): CheckedPicture {
  if (isUint8Array(picture)) {
    if (PNG_SIGNATURE.equals(picture.subarray(0, PNG_SIGNATURE.length)))
      return { kind: 'png', bytes: Buffer.from(picture) };
    throw wrongValue(picture, 'the bytes of a PNG file, or { width, height, data } for raw pixels', place);
  }
  const given =
    Object(picture) === picture && 'href' in (picture as object) ? (picture as URL).href : (picture as string | Pixels);
  if (typeof given !== 'string') {
    const { width, height, data } = checkPixels(given, place);
    return { kind: 'pixels', pixels: { width, height, data: Buffer.from(data) } };
  }
  const path = pathIn(checkValue(given, is.text, place), place);
  if (path === undefined) return { kind: 'name', name: given };
  if (!existsSync(path)) process.emitWarning(`${place}: there is no file ${path}`, 'DBusClientWarning');
  return { kind: 'file', path };
}
