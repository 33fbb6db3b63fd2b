import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Subject } from 'rxjs';
import { iterate } from '../../lib/index.js';
import { Framer } from '../../lib/wire/framer.js';
import { encodeMessage } from '../../lib/wire/index.js';
import { afterTest, tempFolder } from './cleanup.js';
import { connectTo } from './daemon.js';

export const GUID = '0123456789abcdef0123456789abcdef';
export const BUS = 'org.freedesktop.DBus';

/** Listens on a private socket for the current test, and resolves with its address. */
export async function serve(onSocket) {
  const path = join(tempFolder(), 'fake');
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    onSocket(socket);
  });
  afterTest(() => {
    sockets.forEach((socket) => socket.destroy());
    server.close();
  });
  await once(server.listen(path), 'listening');
  return `unix:path=${path}`;
}

/** Answers each line of the handshake with `answer(line)`. After BEGIN, calls `begin(socket, unreadBytes)`. */
export function serveHandshake(answer, begin) {
  return serve((socket) => {
    let unread = Buffer.alloc(0);
    socket.on('data', function onData(chunk) {
      unread = Buffer.concat([unread, chunk]);
      while (unread.includes('\r\n')) {
        const end = unread.indexOf('\r\n');
        const line = unread.toString('latin1', 0, end).replace(/^\0/, '');
        unread = unread.subarray(end + 2);
        if (line === 'BEGIN') return begin(socket.off('data', onData), unread);
        socket.write(`${answer(line)}\r\n`);
      }
    });
  });
}

/**
 * Connects to a fake bus that answers Hello and nothing else, to test misbehaviour that a real bus will not produce.
 * The test reads the client's messages with `next()` or from `sent`, and sends its own with `write`.
 */
export async function connectToFake({ answer = () => `OK ${GUID}`, options = {} } = {}) {
  const incoming = new Subject();
  const sent = iterate(incoming);
  let serial = 0;
  let socket;
  const encode = (message) =>
    Buffer.isBuffer(message) ? message : encodeMessage({ serial: ++serial, destination: ':1.1', ...message });
  /** Writes messages, or raw bytes, in one piece. */
  const write = (...messages) => socket.write(Buffer.concat(messages.map(encode)));

  const address = await serveHandshake(answer, (accepted, rest) => {
    socket = accepted;
    const framer = new Framer();
    const onData = (chunk) => {
      framer.push(chunk);
      for (let frame = framer.next(); frame; frame = framer.next()) {
        if (frame.header.member === 'Hello') write(replyTo(frame.header, 's', ':1.1'));
        else incoming.next(frame.message);
      }
    };
    socket.on('data', onData).on('end', () => incoming.complete());
    onData(rest);
  });
  const bus = await connectTo(address, options);
  afterTest(() => socket.destroy());
  return { bus, socket, write, encode, sent, next: async () => (await sent.next()).value };
}

/** The method return for a call, to pass to `write`. */
export function replyTo(call, signature = '', ...body) {
  return { type: 'method_return', sender: call.destination, replySerial: call.serial, signature, body };
}

/** A signal of the interface `a.b` at `/a`, or one of the bus's own if `sender` is `BUS`. */
export function signalFrom(sender, member, signature = '', ...body) {
  const origin = sender === BUS ? { path: '/org/freedesktop/DBus', interface: BUS } : { path: '/a', interface: 'a.b' };
  return { type: 'signal', sender, ...origin, member, signature, body };
}
