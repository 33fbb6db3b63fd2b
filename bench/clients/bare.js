// The least that a call can cost in Node. This client checks and decodes nothing: it patches three numbers into a
// ready-made message, and reads only the last four bytes of each reply.
import { connect } from 'node:net';
import { encodeMessage } from 'dbus-rx/wire';
import { BENCH, destination, path } from '../names.js';

const BUS = 'org.freedesktop.DBus';
const METHOD_RETURN = 2;
const SLOTS = 1024;

export async function open(address) {
  const call = { type: 'method_call', serial: 1 };
  const hello = encodeMessage({
    ...call,
    destination: BUS,
    path: '/org/freedesktop/DBus',
    interface: BUS,
    member: 'Hello',
  });
  const add = encodeMessage({
    ...call,
    destination,
    path,
    interface: BENCH,
    member: 'Add',
    signature: 'ii',
    body: [0, 0],
  });
  const [input, output] = [Buffer.alloc(64 * 1024), Buffer.alloc(SLOTS * add.length, add)];
  const waiting = [];
  let [serial, start, end] = [1, 0, 0];

  // The bus writes each of these small messages whole, so a read never splits one.
  const readReplies = (size) => {
    for (let at = 0; at < size;) {
      const type = input[at + 1];
      at += 16 + ((input.readUInt32LE(at + 12) + 7) & ~7) + input.readUInt32LE(at + 4);
      if (type === METHOD_RETURN) waiting.shift()(input.readInt32LE(at - 4));
    }
  };
  const flush = () => {
    if (end > start) socket.write(output.subarray(start, end));
    start = end %= output.length;
  };

  let onRead;
  const socket = connect({ path: address.split('=')[1], onread: { buffer: input, callback: (size) => onRead(size) } });
  socket.write(`\0AUTH EXTERNAL ${Buffer.from(`${process.getuid()}`).toString('hex')}\r\n`);
  await new Promise((resolve) => (onRead = resolve));
  onRead = readReplies;
  socket.write(Buffer.concat([Buffer.from('BEGIN\r\n'), hello]));
  await new Promise((resolve) => waiting.push(resolve));

  return {
    add(a, b) {
      if (start === end) process.nextTick(flush);
      output.writeUInt32LE(++serial, end + 8);
      end += add.length;
      output.writeInt32LE(a, end - 8);
      output.writeInt32LE(b, end - 4);
      if (end === output.length) flush();
      return new Promise((resolve) => waiting.push(resolve));
    },
    sumOf: (sum) => sum,
  };
}
