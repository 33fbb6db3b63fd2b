// Five million mixed messages with subscription churn, and the heap after each tenth. Run with --expose-gc.
import { connect, DBusError, defineInterface, Variant } from 'dbus-rx';
import { BehaviorSubject, firstValueFrom } from 'rxjs';
import { withBus } from './rig.js';

const TOTAL = 5_000_000;
const MAX_GROWTH = 2;

const Soak = defineInterface('org.example.Soak', {
  methods: { Echo: { in: 'sv', out: 'sv' }, Fail: {} },
  signals: { Tick: 'sa{sv}' },
  properties: { Level: { type: 'u', access: 'readwrite' } },
});

await withBus(async ({ address }) => {
  const [server, client] = await Promise.all([connect(address), connect(address)]);
  const implementation = () => ({
    methods: {
      Echo: async (text, value) => [text, value],
      Fail: () => Promise.reject(new DBusError('org.example.No')),
    },
    properties: { Level: new BehaviorSubject(0) },
  });
  const destination = 'org.example.Soak';
  server.exportManager('/');
  const exported = server.export('/main', Soak, implementation());
  await server.requestName(destination);
  const main = client.proxy(Soak, { destination, path: '/main' });
  let messages = 0;
  let ticks = 0;
  for (const bus of [server, client]) bus.messages.subscribe(() => messages++);
  client.managedObjects({ destination, path: '/' }).subscribe();
  const ticking = await main.$signals.Tick.open();
  void (async () => {
    for await (const [text] of ticking) ticks += Math.sign(text.length);
  })();

  /** Names, paths, keys and signatures never repeat, so any table that keeps them would grow. */
  async function round(n) {
    const object = server.export(`/objects/o${n}`, Soak, implementation());
    const absent = client.signals({ sender: `org.example.Absent${n}`, pathNamespace: `/p${n}` }).subscribe();
    const fields = Array.from(n.toString(3), (digit) => 'yiu'[digit]);
    const odd = new Variant(
      `(${fields.join('')})`,
      fields.map(() => 1),
    );
    const level = client.proxy(Soak, { destination, path: `/objects/o${n}` }).$properties.Level;
    const work = [firstValueFrom(level.watch()), level.set(n), main.Fail().catch(() => {})];
    for (let i = 0; i < 40; i++) work.push(main.Echo(`text ${n} ${i}`, odd));
    for (let i = 0; i < 100; i++) work.push(exported.emit('Tick', `tick ${n} ${i}`, { [`key${n}`]: odd }));
    await Promise.all(work);
    absent.unsubscribe();
    object.close();
  }

  const heaps = [];
  let rounds = 0;
  for (let tenth = 1; tenth <= 10; tenth++) {
    while (messages < (TOTAL * tenth) / 10) await round(++rounds);
    globalThis.gc();
    const { heapUsed, rss } = process.memoryUsage();
    heaps.push(heapUsed / 2 ** 20);
    console.log(
      `${String(messages).padStart(8)} messages: heap ${heaps.at(-1).toFixed(1)} MiB, resident ${(rss / 2 ** 20).toFixed(0)} MiB`,
    );
  }
  await main.Echo('', '');
  await Promise.all([server.close(), client.close()]);
  if (ticks !== rounds * 100) throw new Error(`${ticks} of ${rounds * 100} signals arrived`);
  // Caches fill up and are emptied, so the heap's lowest values are compared.
  const growth = Math.min(...heaps.slice(5)) - Math.min(...heaps.slice(0, 5));
  console.log(`growth from the first half to the second: ${growth.toFixed(1)} MiB`);
  if (growth > MAX_GROWTH) process.exitCode = 1;
});
