// Finds and clicks things on the box's X server. A test gives an icon a colour, and looks for that colour.
import { readFileSync } from 'node:fs';
import { run } from './programs.js';
import { waitFor } from './wait.js';

export const [ORANGE, TEAL, PURPLE, LIME] = [0xf08010, 0x1090a0, 0x8020c0, 0x70e020];

export function square(colour, side = 16) {
  const pixel = Buffer.of(colour >> 16, colour >> 8, colour, 255);
  return { width: side, height: side, data: Buffer.alloc(side * side * 4, pixel) };
}

/** Returns a function that gives the colour of a pixel, as Xvfb's frame buffer has it now. */
export function screenshot() {
  const dump = readFileSync('/run/box/Xvfb_screen0');
  const [start, stride] = [dump.readUInt32BE(0) + dump.readUInt32BE(76) * 12, dump.readUInt32BE(48)];
  return (x, y) => dump.readUIntLE(start + y * stride + x * 4, 3);
}

/** Returns the points in the top third of the screen that pass `test(x, y)`, row by row. */
export function pointsWhere(test) {
  const points = [];
  for (let y = 0; y < 300; y++) for (let x = 0; x < 1280; x++) if (test(x, y)) points.push([x, y]);
  return points;
}

/** Desktops tint an icon slightly. */
const isNear = (one, other) =>
  [0, 8, 16].every((shift) => Math.abs(((one >> shift) & 255) - ((other >> shift) & 255)) < 16);

/** Returns the middle of the area that has a colour, if there is one. */
export function find(colour) {
  const colourAt = screenshot();
  const points = pointsWhere((x, y) => isNear(colourAt(x, y), colour));
  return points.length > 100 ? points[0].map((first, axis) => (first + points.at(-1)[axis]) >> 1) : undefined;
}

export const shown = (colour, timeout?) => waitFor(`#${colour.toString(16)} to show`, () => find(colour), timeout);
export const gone = (colour) => waitFor(`#${colour.toString(16)} to disappear`, () => !find(colour));
export const xdotool = (...words) => run('xdotool', words.map(String));
export const click = async (colour, button = 1) => xdotool('mousemove', ...(await shown(colour)), 'click', button);

/** Presses a menu item for 0.6 s, because GTK ignores a release within half a second of the menu's opening. */
export async function choose(colour) {
  await xdotool('mousemove', ...(await shown(colour)), 'mousedown', 1, 'sleep', 0.6, 'mouseup', 1);
}
