// A stand-in for a bus, which writes ready-made signals as fast as the socket takes them. Usage: flooding-bus.js SOCKET
import { once } from 'node:events';
import { createServer } from 'node:net';
import { decodeMessage, encodeMessage, Variant } from 'dbus-rx/wire';
import { DATA, DEVICE, devicePath, PROPERTIES } from './names.js';

const OWNER = ':1.1';
const BATCH = 1000;

function change(n) {
  const changed = {
    RSSI: new Variant('n', 0 - (n % 100)),
    Connected: true,
    ManufacturerData: new Variant('a{qv}', { 76: DATA }),
  };
  const place = { path: devicePath(0), interface: PROPERTIES, member: 'PropertiesChanged' };
  return encodeMessage({
    type: 'signal',
    serial: n + 1,
    sender: OWNER,
    ...place,
    signature: 'sa{sv}as',
    body: [DEVICE, changed, []],
  });
}

const batch = Buffer.concat(Array.from({ length: BATCH }, (_, n) => change(n)));

async function answer(socket, { member, serial, body }) {
  for (let sent = 0; member === 'Flood' && sent < body[0]; sent += BATCH)
    if (!socket.write(batch)) await once(socket, 'drain');
  const name = { Hello: ':1.2', GetNameOwner: OWNER }[member];
  const sender = member === 'Flood' ? OWNER : 'org.freedesktop.DBus';
  const payload = name && { signature: 's', body: [name] };
  socket.write(
    encodeMessage({ type: 'method_return', serial, replySerial: serial, sender, destination: ':1.2', ...payload }),
  );
}

function greeting(line) {
  if (line.endsWith('AUTH EXTERNAL')) return 'DATA';
  return line.startsWith('NEGOTIATE') ? 'ERROR' : `OK ${'0'.repeat(32)}`;
}

createServer((socket) => {
  let unread = Buffer.alloc(0);
  let hasBegun = false;
  socket
    .on('error', () => {})
    .on('data', (chunk) => {
      unread = Buffer.concat([unread, chunk]);
      for (let end; !hasBegun && (end = unread.indexOf('\r\n')) !== -1; unread = unread.subarray(end + 2)) {
        const line = unread.toString('latin1', 0, end);
        hasBegun = line === 'BEGIN';
        if (!hasBegun) socket.write(`${greeting(line)}\r\n`);
      }
      while (hasBegun && unread.length >= 16) {
        const size = 16 + ((unread.readUInt32LE(12) + 7) & ~7) + unread.readUInt32LE(4);
        if (unread.length < size) break;
        void answer(socket, decodeMessage(unread.subarray(0, size)));
        unread = unread.subarray(size);
      }
    });
}).listen(process.argv[2], () => console.log('ready'));
