import { PassThrough } from 'node:stream';
import { expect } from 'chai';
import fc from 'fast-check';
import { ConnectError, MarshalError, MatchRule, parseIntrospection, ProtocolError } from '../lib/index.js';
import { parseAddress, splitAddresses } from '../lib/transport/address.js';
import { AuthLines } from '../lib/transport/auth-lines.js';
import { authenticateAsClient } from '../lib/transport/client-auth.js';
import { authenticateAsServer } from '../lib/transport/server-auth.js';
import { Framer } from '../lib/wire/framer.js';
import { decodeBody, decodeMessage, encodeBody, encodeMessage } from '../lib/wire/index.js';
import { parseSignature } from '../lib/wire/signature.js';
import { anyByteOrder, anyPayload } from './rigs/arbitraries.js';

// `npm run fuzz` sets RUNS and SEED for a longer run.
const numRuns = Number(process.env.RUNS ?? 1500);

/** Stops at 200 kB, because 20,000 copies of a whole `<interface>` take over a second to parse. */
const repeat = ([token, times]) => token.repeat(Math.min(times, 200_000 / token.length));

/** Text made of a grammar's tokens, with an occasional random character or long run of one token. */
function textOf(...tokens) {
  const token = fc.constantFrom(...tokens);
  const piece = fc.oneof(
    { weight: 30, arbitrary: token },
    { weight: 2, arbitrary: fc.string({ unit: 'binary', maxLength: 2 }) },
    { weight: 1, arbitrary: fc.tuple(token, fc.constantFrom(33, 65, 256, 20_000)).map(repeat) },
  );
  return fc.array(piece, { maxLength: 12 }).map((pieces) => pieces.join(''));
}

const edits = fc.array(
  fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 0x7f, 0xff, ...Buffer.from('av({sh')))),
  { maxLength: 3 },
);

function damage(bytes, changes) {
  for (const [at, value] of changes) bytes[at % bytes.length] = value;
  return bytes;
}

const damagedMessage = fc.tuple(anyPayload, anyByteOrder, edits).map(([payload, byteOrder, changes]) => {
  const message = { type: 'signal', serial: 1, path: '/a', interface: 'a.b', member: 'C', sender: ':1.1', ...payload };
  return damage(encodeMessage(message, { byteOrder }), changes);
});

/** Checks that `parse` either returns or throws `errorClass` for each input, and that both outcomes occur. */
async function fuzz(arbitrary, errorClass, parse) {
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(arbitrary, async (input) => {
      try {
        await parse(input);
        seen.add('value');
      } catch (error) {
        if (!(error instanceof errorClass)) throw error;
        seen.add('error');
      }
    }),
    { numRuns },
  );
  expect([...seen]).to.have.members(['value', 'error']);
}

/** The lines of a handshake whose other side sends `text` and hangs up. */
function linesFrom(text) {
  const socket = Object.assign(new PassThrough().end(text), { write: () => true });
  return new AuthLines(socket);
}

describe('fuzzing', function () {
  this.timeout(numRuns * 40);

  it('decodes a damaged message to values that encode again, or throws ProtocolError', () =>
    fuzz(damagedMessage, ProtocolError, (bytes) => {
      const { signature, body } = decodeMessage(bytes);
      encodeBody(signature, body);
    }));

  it('splits a damaged stream into messages, or throws ProtocolError', () =>
    fuzz(
      fc.tuple(fc.array(damagedMessage, { maxLength: 2 }), fc.integer({ min: 1, max: 99 })),
      ProtocolError,
      ([messages, size]) => {
        const framer = new Framer(100_000);
        const bytes = Buffer.concat(messages);
        for (let start = 0; start < bytes.length; start += size) {
          framer.push(bytes.subarray(start, start + size));
          // Reading `message` decodes the body.
          for (let frame = framer.next(); frame; frame = framer.next()) expect(frame.message.body).to.be.an('array');
        }
      },
    ));

  it('decodes a damaged body, or throws ProtocolError', () =>
    fuzz(
      fc.tuple(anyPayload, fc.uint8Array({ maxLength: 40 }), fc.boolean(), edits),
      ProtocolError,
      ([{ signature, body }, noise, isNoise, changes]) =>
        decodeBody(signature, isNoise ? noise : damage(encodeBody(signature, body), changes)),
    ));

  it('parses a signature, or throws MarshalError', () =>
    fuzz(textOf(...'aisv(){}h', 'a{s', 'a('), MarshalError, parseSignature));

  it('parses an address list, or throws ConnectError', () =>
    fuzz(textOf('unix:', 'tcp:', 'path=', 'a', ...',;=%:', '%2f', '%ff', '%0'), ConnectError, (text) =>
      splitAddresses(text).map(parseAddress),
    ));

  it('parses a match rule that prints and parses again, or throws MarshalError', () =>
    fuzz(
      textOf('member=', 'arg0=', 'arg63path=', 'arg', 'path=', 'type=', '__proto__=', 'signal', 'A', ..."'\\,/= 9"),
      MarshalError,
      (text) => {
        const rule = MatchRule.parse(text);
        expect(MatchRule.parse(String(rule)).equals(rule)).to.be.true;
      },
    ));

  const guid = '0123456789abcdef'.repeat(2);
  it('authenticates to a server that sends anything, or throws ConnectError', () =>
    fuzz(
      textOf(
        `OK ${guid}\r\n`,
        'REJECTED\r\n',
        'DATA\r\n',
        'OK ',
        'REJECTED ',
        'DATA ',
        'ERROR',
        'ANONYMOUS',
        '30',
        '\r\n',
        ' ',
      ),
      ConnectError,
      (text) => authenticateAsClient(linesFrom(text), ['EXTERNAL', 'ANONYMOUS'], false),
    ));

  it('authenticates a client that sends anything, or throws ConnectError', () => {
    const settings = {
      guid,
      mechanisms: ['EXTERNAL', 'ANONYMOUS'],
      peerCredentials: { uid: process.geteuid() },
      canPassDescriptors: true,
    };
    const tokens = [
      'AUTH ANONYMOUS\r\n',
      'AUTH EXTERNAL\r\n',
      'BEGIN\r\n',
      'DATA\r\n',
      'NEGOTIATE_UNIX_FD\r\n',
      'AUTH ',
      'CANCEL',
      '30',
      '\r\n',
      ' ',
    ];
    return fuzz(textOf(...tokens), ConnectError, (text) => authenticateAsServer(linesFrom(`\0${text}`), settings));
  });

  it('parses introspection XML, or throws ProtocolError', () => {
    const prolog = textOf('<!DOCTYPE ', '<!--', '-->', '<?x', ...'[]"> ');
    const inside = textOf(
      '<node name="a"/>',
      '<node>',
      '</node>',
      '<interface name="a.b"><method name="M"><arg type="a"/></method></interface>',
      '&a;',
    );
    return fuzz(fc.tuple(prolog, inside), ProtocolError, ([before, content]) =>
      parseIntrospection(`${before}<node>${content}</node>`),
    );
  });
});
