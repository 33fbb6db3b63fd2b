import { deepStrictEqual } from 'node:assert';
import { expect } from 'chai';
import fc from 'fast-check';
import { MarshalError, Variant } from '../../lib/index.js';
import { anyPayload } from '../rigs/arbitraries.js';
import { hex } from '../rigs/bytes.js';
import { roundTrip, startDaemon } from '../rigs/daemon.js';
import { rejection } from '../rigs/outcomes.js';
import { launch, need } from '../rigs/programs.js';

const SIGNAL = { path: '/a', interface: 'a.b', member: 'C' };

/** One body of each kind, as we, busctl and GLib write it. */
const SAMPLES = [
  {
    signature: 'ybnqiu',
    body: [255, true, -32768, 65535, -2147483648, 4294967295],
    busctl: '255 true -32768 65535 -2147483648 4294967295',
    glib: ['byte 0xff', 'true', 'int16 -32768', 'uint16 65535', '-2147483648', 'uint32 4294967295'],
  },
  {
    signature: 'xtd',
    body: [-(2n ** 63n), 2n ** 64n - 1n, -0.25],
    busctl: '-9223372036854775808 18446744073709551615 -0.25',
    glib: ['int64 -9223372036854775808', 'uint64 18446744073709551615', '-0.25'],
  },
  {
    signature: 'sog',
    body: ['é€😀', '/a/b', 'a{sv}'],
    busctl: 'é€😀 /a/b a{sv}',
    json: '"é€😀","/a/b","a{sv}"',
    glib: ["'é€😀'", "objectpath '/a/b'", "signature 'a{sv}'"],
  },
  {
    signature: 'yaxaya(ys)',
    body: [
      1,
      [],
      hex('0102'),
      [
        [2, 'a'],
        [3, 'b'],
      ],
    ],
    busctl: '1 0 2 1 2 2 2 a 3 b',
    json: '1,[],[1,2],[[2,"a"],[3,"b"]]',
    glib: ['byte 0x01', '@ax []', '[byte 0x01, 0x02]', "[(byte 0x02, 'a'), (0x03, 'b')]"],
  },
  {
    signature: 'a{sv}',
    body: [{ RSSI: new Variant('n', -60), Deep: new Variant('v', new Variant('(bt)', [false, 7n])) }],
    busctl: '2 RSSI n -60 Deep v (bt) false 7',
    json: '{"RSSI":{"type":"n","data":-60},"Deep":{"type":"v","data":{"type":"(bt)","data":[false,7]}}}',
    glib: ["{'RSSI': <int16 -60>, 'Deep': <<(false, uint64 7)>>}"],
  },
];

const NUMBER_KEYS = {
  signature: 'a{qv}',
  body: [new Map([[76, new Variant('ay', hex('0215'))]])],
  busctl: '1 76 ay 2 2 21',
  glib: ['{uint16 76: <[byte 0x02, 0x15]>}'],
};

describe('interoperability with sd-bus, GLib and libdbus', () => {
  let daemon;
  beforeEach(async () => (daemon = await startDaemon()));

  /** Starts a monitor, and waits until it prints a probe. Returns a function that reads its next line on `SIGNAL`. */
  async function monitor(bus, command, args) {
    need(command);
    const { nextLine } = launch(command, args, {
      env: { LC_ALL: 'C.UTF-8', DBUS_SESSION_BUS_ADDRESS: daemon.address },
    });
    const lineWith = async (pattern) => {
      for (;;) {
        const line = await nextLine();
        if (pattern.test(line)) return line;
      }
    };
    const probing = setInterval(() => bus.emit({ ...SIGNAL, member: 'Probe' }), 10);
    await lineWith(/Probe/).finally(() => clearInterval(probing));
    return () => lineWith(/a\.b\.C|"member":"C"/);
  }

  it('reads what busctl and gdbus write', async () => {
    const bus = await daemon.connect();
    const queue = await bus.signals(SIGNAL).open();
    for (const { signature, body, busctl, glib } of [...SAMPLES, NUMBER_KEYS]) {
      await daemon.busctl('emit', '--', '/a', 'a.b', 'C', signature, ...busctl.split(' '));
      await daemon.gdbus('emit', '--object-path', '/a', '--signal', 'a.b.C', '--', ...glib);
      for (const { value } of [await queue.next(), await queue.next()]) {
        deepStrictEqual([value.signature, value.body], [signature, body]);
      }
    }
  });

  for (const byteOrder of ['little', 'big']) {
    it(`writes what gdbus reads, ${byteOrder}-endian`, async () => {
      const bus = await daemon.connect({ byteOrder });
      const next = await monitor(bus, 'gdbus', ['monitor', '--session', '--dest', bus.uniqueName]);
      for (const { signature, body, glib } of [...SAMPLES, NUMBER_KEYS]) {
        await bus.emit({ ...SIGNAL, signature, body });
        expect(await next()).to.equal(`/a: a.b.C (${glib.join(', ')}${glib.length === 1 ? ',' : ''})`);
      }
    });

    it(`writes what busctl reads, ${byteOrder}-endian`, async () => {
      const bus = await daemon.connect({ byteOrder });
      const next = await monitor(bus, 'busctl', [`--address=${daemon.address}`, '--json=short', 'monitor']);
      for (const { signature, body, busctl, json = busctl.replaceAll(' ', ',') } of SAMPLES) {
        await bus.emit({ ...SIGNAL, signature, body });
        // busctl writes a double with an exponent.
        const line = (await next()).replace(/-2\.50*e-01/, '-0.25');
        expect(line).to.include(`"payload":{"type":"${signature}","data":[${json}]}`);
      }
    });

    it(`gets generated values back from libdbus, which decodes and encodes them, ${byteOrder}-endian`, async () => {
      const { target } = await daemon.startService();
      const bus = await daemon.connect({ byteOrder });
      await fc.assert(
        fc.asyncProperty(anyPayload, async (payload) => {
          const { signature, body } = await bus.call({ ...target, member: 'Echo', ...payload });
          deepStrictEqual({ signature, body }, payload);
        }),
      );
    });
  }

  it('stays connected to dbus-daemon after sending values at the limits, and refuses those beyond them', async () => {
    // dbus-broker allows one level less than the specification.
    const bus = await (await startDaemon({})).connect();
    const queue = await bus.signals(SIGNAL).open();
    const wrap = (depth, outer, value) => (depth === 0 ? value : outer(wrap(depth - 1, outer, value)));
    const variants = (depth) => wrap(depth - 1, (inner) => new Variant('v', inner), new Variant('y', 1));
    for (const payload of [
      { signature: 'v', body: [variants(64)] },
      { signature: `${'a('.repeat(32)}y${')'.repeat(32)}`, body: [wrap(64, (inner) => [inner], 1)] },
      { signature: `${'a{s'.repeat(32)}y${'}'.repeat(32)}`, body: [wrap(32, (k) => ({ k }), 1)] },
      { signature: 'y'.repeat(255), body: new Array(255).fill(1) },
      { signature: 'ay', body: [Buffer.alloc(5_000_000, 'abc')] },
    ]) {
      await bus.emit({ ...SIGNAL, ...payload });
      deepStrictEqual((await queue.next()).value.body, payload.body);
    }
    await rejection(bus.emit({ ...SIGNAL, signature: 'v', body: [variants(65)] }), MarshalError);
    await rejection(bus.emit({ ...SIGNAL, path: '/org/freedesktop/DBus/Locale' }), MarshalError, 'reserved');
    await roundTrip(bus);
  });
});
