import { MAX_MESSAGE_SIZE } from '../../wire/limits.js';

/** The link type of a capture in which each packet is one D-Bus message. */
const LINKTYPE_DBUS = 231;

function uint32s(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32LE(value, 4 * index));
  return bytes;
}

/** The start of a pcap file: its magic number, version 2.4, two unused fields, the size limit and the link type. */
export function pcapHeader(): Buffer {
  return uint32s(0xa1b2c3d4, 2 | (4 << 16), 0, 0, MAX_MESSAGE_SIZE, LINKTYPE_DBUS);
}

/** One message as a packet of a pcap file. `time` is in milliseconds since 1970. */
export function pcapRecord(time: number, bytes: Buffer): Buffer {
  const header = uint32s(Math.floor(time / 1000), Math.floor((time % 1000) * 1000), bytes.length, bytes.length);
  return Buffer.concat([header, bytes]);
}
