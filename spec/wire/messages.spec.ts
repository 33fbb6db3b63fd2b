import { deepStrictEqual } from 'node:assert';
import { inspect } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import { Framer } from '../../lib/wire/framer.js';
import { decodeMessage, encodeMessage, MarshalError, ProtocolError } from '../../lib/wire/index.js';
import { writeMessage } from '../../lib/wire/write-message.js';
import { Writer } from '../../lib/wire/writer.js';
import { anyByteOrder, anyPayload } from '../rigs/arbitraries.js';
import { field, hex, rawMessage, SIGNAL_FIELDS, uint32 } from '../rigs/bytes.js';

const signal = { type: 'signal', serial: 1, path: '/a', interface: 'a.b', member: 'C' };

function framesOf(chunks) {
  const framer = new Framer();
  const frames = [];
  for (const chunk of chunks) {
    framer.push(chunk);
    for (let frame = framer.next(); frame; frame = framer.next()) frames.push(frame);
  }
  return frames;
}

describe('messages', () => {
  it('have the layout of the specification', () => {
    const fields = [...SIGNAL_FIELDS, field(8, 'g', 'u')];
    expect(encodeMessage({ ...signal, signature: 'u', body: [9] })).to.eql(rawMessage({ fields, body: uint32(9) }));
  });

  it('keep every field, in both byte orders', () => {
    const message = {
      ...signal,
      type: 'error',
      serial: 0xffffffff,
      replySerial: 0x80000000,
      flags: 0x87,
      sender: ':1.1',
      destination: 'org.example.App',
      errorName: 'org.example.Error',
      signature: 's',
      body: ['text'],
    };
    for (const byteOrder of ['little', 'big']) {
      expect({ ...decodeMessage(encodeMessage(message, { byteOrder })) }).to.eql(message);
    }
  });

  it('are logged without their absent fields, and with the whole body', () => {
    const message = decodeMessage(encodeMessage({ ...signal, signature: 'aaaai', body: [[[[[77]]]]] }));
    expect(inspect(message))
      .to.match(/^Message {/)
      .and.include('77')
      .and.not.include('undefined');
  });

  for (const [change, message] of [
    [{ type: 'call' }, 'type: expected one of'],
    [{ path: undefined }, 'path: a message of type "signal" needs one'],
    [{ interface: undefined }, 'interface: a message of type "signal" needs one'],
    [{ type: 'method_call', member: undefined }, 'member: a message'],
    [{ type: 'method_return' }, 'replySerial: a message'],
    [{ type: 'error', replySerial: 1 }, 'errorName: a message'],
    [{ serial: 0 }, 'serial: expected an integer from 1'],
    [{ replySerial: 0 }, 'replySerial: expected an integer from 1'],
    [{ flags: 256 }, 'flags: expected an integer'],
    [{ path: 'a' }, 'path: expected an object path'],
    [{ path: null }, 'path: expected an object path'],
    [{ interface: 'a' }, 'interface: expected an interface name'],
    [{ member: 'a.b' }, 'member: expected a member name'],
    [{ errorName: '' }, 'errorName: expected an error name'],
    [{ destination: '' }, 'destination: expected a bus name'],
    [{ sender: 1 }, 'sender: expected a bus name'],
    [{ path: '/org/freedesktop/DBus/Local' }, 'path: "/org/freedesktop/DBus/Local" is reserved'],
    [{ interface: 'org.freedesktop.DBus.Local' }, 'is reserved'],
    [{ body: [1] }, 'expected 0 arguments'],
  ]) {
    it(`are not written with ${inspect(change)}`, () => {
      expect(() => encodeMessage({ ...signal, ...change })).to.throw(MarshalError, message);
    });
  }

  it('are written up to 128 MiB, and not beyond', () => {
    const build = (last) =>
      encodeMessage({ ...signal, signature: 'ayay', body: [Buffer.alloc(2 ** 26), Buffer.alloc(last)] });
    const spare = 2 ** 27 - build(0).length;
    expect(decodeMessage(build(spare)).body[1].length).to.equal(spare);
    expect(() => build(spare + 1)).to.throw(MarshalError, 'argument 1: the message exceeds the limit of 128 MiB');
  });

  it('leave no byte in the buffer when encoding fails, whatever the size of the buffer', () => {
    fc.assert(
      fc.property(fc.array(fc.tuple(anyPayload, fc.boolean(), fc.boolean())), fc.nat(400), (steps, bufferSize) => {
        const writer = new Writer(true, bufferSize);
        const taken = [];
        for (const [{ signature, body }, fails, takes] of steps) {
          const bad = { ...signal, signature: `${signature}u`, body: [...body, -1] };
          if (fails) expect(() => writeMessage(writer, bad, 1)).to.throw(MarshalError);
          writeMessage(writer, { ...signal, signature, body }, 1);
          if (takes) taken.push(writer.take());
        }
        const expected = steps.map(([payload]) => encodeMessage({ ...signal, ...payload }));
        deepStrictEqual(Buffer.concat([...taken, writer.take()]), Buffer.concat(expected));
      }),
    );
  });

  it('are read with unknown header fields, unknown flags and an empty SIGNATURE', () => {
    const structField = hex('c8 04287973 2900 00 07 000000 01000000 7800');
    const fields = [field(99, 's', 'new'), field(98, 'h', 0), structField, ...SIGNAL_FIELDS, field(8, 'g', '')];
    expect(decodeMessage(rawMessage({ fields, flags: 0x80 }))).to.deep.include({ ...signal, signature: '', body: [] });
  });

  const withField = (extra) => rawMessage({ fields: [...SIGNAL_FIELDS, extra] });
  const patched = (offset, bytes) => rawMessage().fill(bytes, offset, offset + bytes.length);

  for (const [message, bytes] of [
    ['for its byte order', patched(0, hex('4c'))],
    ['protocol version 2', rawMessage({ version: 2 })],
    ['message type 0', rawMessage({ type: 0 })],
    ['unknown message type 9', rawMessage({ type: 9 })],
    ['the serial is zero', rawMessage({ serial: 0 })],
    ['the reply serial is zero', withField(field(5, 'u', 0))],
    ['lacks its member', rawMessage({ fields: SIGNAL_FIELDS.slice(0, 2) })],
    ['lacks its replySerial', rawMessage({ type: 2 })],
    ['lacks its errorName', rawMessage({ type: 3, fields: [field(5, 'u', 1)] })],
    ['header field 0 is invalid', withField(field(0, 'u', 1))],
    ['header field 6 has the wrong type', withField(field(6, 'u', 1))],
    ['header field 1 occurs twice', withField(field(1, 'o', '/b'))],
    ['expected a bus name', withField(field(7, 's', 'C'))],
    ['invalid signature', withField(field(8, 'g', '('))],
    ['padding is not zero', patched(rawMessage().length - 1, hex('01'))],
    ['longer than its signature', rawMessage({ body: hex('00') })],
    ['exceeds the limit of 128 MiB', patched(4, uint32(2 ** 27))],
    ['the header declares', Buffer.concat([rawMessage(), hex('00')])],
    ['too few', hex('6c')],
  ]) {
    it(`are not read when: ${message}`, () => {
      expect(() => decodeMessage(bytes)).to.throw(ProtocolError, message);
    });
  }
});

describe('framing', () => {
  it('reassembles messages that are split at any byte, or arrive one byte at a time', () => {
    const bodies = [['one'], [''], ['three']];
    const bytes = Buffer.concat(bodies.map((body) => encodeMessage({ ...signal, signature: 's', body })));
    const splits = Array.from(bytes, (_, at) => [bytes.subarray(0, at), bytes.subarray(at)]);
    for (const chunks of [...splits, Array.from(bytes, (byte) => Buffer.of(byte))]) {
      expect(framesOf(chunks).map((frame) => frame.message.body)).to.eql(bodies);
    }
  });

  it('returns the same messages for any split points', () => {
    fc.assert(
      fc.property(fc.array(fc.tuple(anyPayload, anyByteOrder)), fc.array(fc.nat()), (messages, points) => {
        const bytes = Buffer.concat(
          messages.map(([payload, byteOrder]) => encodeMessage({ ...signal, ...payload }, { byteOrder })),
        );
        const ends = [...points.map((point) => point % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
        const frames = framesOf(ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end)));
        deepStrictEqual(
          frames.map((frame) => frame.message.body),
          messages.map(([payload]) => payload.body),
        );
      }),
    );
  });

  it('decodes each header correctly, however little it differs from the previous header', () => {
    const variations = [
      {},
      {},
      { serial: 2, flags: 1 },
      { type: 'method_call' },
      { member: 'D' },
      { replySerial: 1 },
      { replySerial: 1 },
      { replySerial: 0x01020304 },
      { replySerial: 2, member: 'D' },
      {},
    ];
    const messages = variations.map((variation) => ({ ...signal, flags: 0, ...variation }));
    for (const byteOrder of ['little', 'big']) {
      const frames = framesOf(messages.map((message) => encodeMessage(message, { byteOrder })));
      frames.forEach(({ header }, index) => expect(header).to.include({ replySerial: undefined, ...messages[index] }));
    }
  });

  it('refuses a reply serial of zero in a header that otherwise equals the previous header', () => {
    const good = encodeMessage({ type: 'method_return', serial: 1, replySerial: 0x55 });
    const bad = Buffer.from(good.map((byte) => (byte === 0x55 ? 0 : byte)));
    expect(() => framesOf([good, bad])).to.throw(ProtocolError, 'the reply serial is zero');
  });

  it('reuses the memory of a large message only after the message is released', () => {
    const framer = new Framer();
    const read = (fill) => {
      const bytes = encodeMessage({ ...signal, signature: 'ay', body: [Buffer.alloc(50_000, fill)] });
      for (const chunk of [bytes.subarray(0, 20), bytes.subarray(20)]) framer.push(chunk);
      return framer.next();
    };
    const [first, second] = [read(1), read(2)];
    const { body } = first.message;
    first.release();
    const third = read(3);
    expect([body, second.message.body, third.message.body].map(([bytes]) => bytes.at(-1))).to.eql([1, 2, 3]);
  });

  it('skips a message of an unknown type', () => {
    const frames = framesOf([rawMessage({ type: 9, fields: [] }), rawMessage({ serial: 2 })]);
    expect(frames.map((frame) => frame.header.serial)).to.eql([2]);
  });

  it('decodes a body only when it is asked for', () => {
    const [frame] = framesOf([rawMessage({ fields: [...SIGNAL_FIELDS, field(8, 'g', 'b')], body: uint32(2) })]);
    expect(frame.header.member).to.equal('C');
    expect(() => frame.message).to.throw(ProtocolError, 'boolean');
    expect(() => frame.message).to.throw(ProtocolError, 'boolean');
  });
});
