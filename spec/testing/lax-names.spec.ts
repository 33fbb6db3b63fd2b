// dbus-daemon accepts unique names that the specification forbids, such as `:1`. The library refuses to send them, so
// these tests write their messages to a socket as raw bytes.
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect } from 'chai';
import { startBus } from '../../lib/testing/index.js';
import { parseAddress } from '../../lib/transport/address.js';
import { decodeMessage, encodeMessage } from '../../lib/wire/index.js';
import { field, rawMessage, SIGNAL_FIELDS } from '../rigs/bytes.js';
import { afterTest } from '../rigs/cleanup.js';
import { DAEMON } from '../rigs/daemon.js';
import { need } from '../rigs/programs.js';

const ABSENT = [':9.9', 'a.Absent'];
const LAX = [':1', ':', ':-', ':.1', ':.1.2', `:${'1'.repeat(254)}`];
const MALFORMED = [':1.', ':.', ':1..2', ':1 ', `:${'1'.repeat(255)}`, 'nodots', '1.a', ''];

/** The serial of the message under test. Those before it have lower serials, and a closing `GetId` the next one. */
const SERIAL = 9;

const busCall = (member, signature = '', body = [], more = {}) =>
  encodeMessage({ ...DAEMON, type: 'method_call', serial: SERIAL, member, signature, body, ...more });

const becomeMonitor = (rule) =>
  busCall('BecomeMonitor', 'asu', [[rule], 0], { interface: 'org.freedesktop.DBus.Monitoring' });

const sentTo = (type, flags, fields) => (name) =>
  rawMessage({ type, flags, serial: SERIAL, fields: [...fields, field(6, 's', name)] });

/** Each way to put a name in a message. */
const USES = {
  call: sentTo(1, 0, SIGNAL_FIELDS),
  'call without a reply': sentTo(1, 1, SIGNAL_FIELDS),
  'call without auto-start': sentTo(1, 2, SIGNAL_FIELDS),
  reply: sentTo(2, 1, [field(5, 'u', 7)]),
  error: sentTo(3, 1, [field(5, 'u', 7), field(4, 's', 'a.Failed')]),
  signal: sentTo(4, 1, SIGNAL_FIELDS),
  'GetNameOwner without a reply': (name) => busCall('GetNameOwner', 's', [name], { flags: 1 }),
};
for (const member of ['GetNameOwner', 'NameHasOwner', 'ListQueuedOwners', 'ReleaseName', 'GetConnectionCredentials']) {
  USES[member] = (name) => busCall(member, 's', [name]);
}
USES.StartServiceByName = (name) => busCall('StartServiceByName', 'su', [name, 0]);
for (const key of ['sender', 'destination', 'arg0namespace']) {
  for (const member of ['AddMatch', 'RemoveMatch']) {
    USES[`${member} ${key}`] = (name) => busCall(member, 's', [`${key}='${name}'`]);
  }
}

/** Yields the messages that arrive on a socket, until it closes. */
async function* messagesFrom(socket) {
  let bytes = Buffer.alloc(0);
  const nextSize = () => 16 + Math.ceil(bytes.readUInt32LE(12) / 8) * 8 + bytes.readUInt32LE(4);
  try {
    for await (const chunk of socket) {
      bytes = Buffer.concat([bytes, chunk]);
      while (bytes.length >= 16 && bytes.length >= nextSize()) {
        yield decodeMessage(bytes.subarray(0, nextSize()));
        bytes = bytes.subarray(nextSize());
      }
    }
  } catch (error) {
    if (error.code !== 'ECONNRESET') throw error;
  }
}

/** Connects, sends `Hello` and then `messages`, and returns the messages that arrive. */
async function rawClient(address, ...messages) {
  const socket = connect(parseAddress(address).parameters.get('path'));
  afterTest(() => socket.destroy());
  socket.write(`\0AUTH EXTERNAL ${Buffer.from(String(process.getuid())).toString('hex')}\r\n`);
  await once(socket, 'readable');
  socket.read();
  socket.write(Buffer.concat([Buffer.from('BEGIN\r\n'), busCall('Hello', '', [], { serial: 1 }), ...messages]));
  return messagesFrom(socket);
}

/** Sends messages on a new connection, and resolves to all that arrives after `Hello`, or to `'disconnected'`. */
async function exchange(address, ...messages) {
  const received = [];
  for await (const message of await rawClient(address, ...messages, busCall('GetId', '', [], { serial: SERIAL + 1 }))) {
    if (message.replySerial === SERIAL + 1) return received;
    if (message.replySerial === 1 || message.member === 'NameAcquired') continue;
    received.push(message.errorName?.split('.').at(-1) ?? message.body);
  }
  return 'disconnected';
}

async function startEngine(engine) {
  if (engine === 'dbus-daemon') need('dbus-daemon');
  const testBus = await startBus({ engine });
  afterTest(() => testBus.close());
  return testBus.address;
}

describe('a name that nobody can own', () => {
  it('has the same effect on the embedded bus as on dbus-daemon, wherever a message has it', async () => {
    const outcomesOn = async (engine) => {
      const address = await startEngine(engine);
      const outcomes = {};
      for (const name of [...ABSENT, ...LAX, ...MALFORMED]) {
        const tryUse = async ([use, build]) => (outcomes[`${use} "${name}"`] = await exchange(address, build(name)));
        await Promise.all(Object.entries(USES).map(tryUse));
      }
      return outcomes;
    };
    const real = await outcomesOn('dbus-daemon');
    expect(await outcomesOn('embedded')).to.eql(real);
  });

  for (const engine of ['embedded', 'dbus-daemon']) {
    it(`gets an error from ${engine} if it is :1, and disconnects the sender if it is malformed`, async () => {
      const address = await startEngine(engine);
      expect(await exchange(address, USES.call(':1'))).to.eql(['ServiceUnknown']);
      expect(await exchange(address, USES.signal(':1'))).to.eql(['ServiceUnknown']);
      expect(await exchange(address, USES.call(':1.'))).to.equal('disconnected');
    });

    it(`selects the messages that a monitor of ${engine} receives`, async () => {
      const address = await startEngine(engine);
      const monitor = await rawClient(address, becomeMonitor("member='C',destination=':1'"));
      const nextWhere = async (test) => {
        for (;;) {
          const { value } = await monitor.next();
          if (test(value)) return value;
        }
      };
      await nextWhere(({ member }) => member === 'NameLost');
      await exchange(address, USES.call(':2'), USES.call(':1'));
      expect((await nextWhere(({ member }) => member === 'C')).destination).to.equal(':1');
    });

    it(`selects signals on ${engine} until its rule is removed`, async () => {
      const signal = (text) =>
        encodeMessage({
          type: 'signal',
          serial: 2,
          path: '/',
          interface: 'a.b',
          member: 'C',
          signature: 's',
          body: [text],
        });
      const [namespace, sender] = ["member='C',arg0namespace=':'", "member='C',sender=':1'"];
      const change = (member, rule) => busCall(member, 's', [rule], { flags: 1 });
      const received = await exchange(
        await startEngine(engine),
        change('AddMatch', namespace),
        change('AddMatch', sender),
        signal(':.1'),
        signal(':1'),
        change('RemoveMatch', namespace),
        signal(':.2'),
      );
      // dbus-daemon may acknowledge a call although no reply is expected.
      expect(received.filter((body) => body.length > 0)).to.eql([[':.1']]);
    });
  }
});
