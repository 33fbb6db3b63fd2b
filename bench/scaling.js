// How our cost grows with rules, messages, objects and bytes.
import { connect, defineInterface, listen } from 'dbus-rx';
import { firstValueFrom } from 'rxjs';
import { MatchRule } from '../build/match/match-rule.js';
import { RuleIndex } from '../build/match/rule-index.js';
import { median, withBus } from './rig.js';

const place = { path: '/a', interface: 'a.b', member: 'C' };
const SIZES = [10, 10_000];
const range = (length) => Array.from({ length }, (_, i) => i);
const roundTrip = (bus) => bus.daemon.GetId();

/** Microseconds of this process's CPU. */
async function cpuOf(work) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return user + system;
}

/** Measures at each size in turn, after a round to warm up, and prints the medians and their ratio. */
async function compare(title, sizes, unit, measure) {
  const runs = sizes.map(() => []);
  for (let round = 0; round < 6; round++)
    for (const [index, size] of sizes.entries()) runs[index].push(await measure(size));
  const [small, large] = runs.map((results) => median(results.slice(1)));
  const figures = `${sizes[0]}: ${small.toFixed(2)}, ${sizes[1]}: ${large.toFixed(2)} ${unit}`;
  console.log(`${title.padEnd(42)}${figures.padEnd(56)}${(large / small).toFixed(2)}×`);
}

/** For each way in which rules can differ: the fields of rule number `i`, and of a signal that only that rule matches. */
const KINDS = {
  path: [(i) => ({ path: `/p${i}` }), (i) => ({ path: `/p${i}` })],
  namespace: [(i) => ({ pathNamespace: `/p${i}` }), (i) => ({ path: `/p${i}/child` })],
  sender: [(i) => ({ sender: `:1.${i}` }), (i) => ({ sender: `:1.${i}` })],
  member: [(i) => ({ member: `M${i}` }), (i) => ({ member: `M${i}` })],
  'first argument': [(i) => ({ args: { 0: `a${i}` } }), (i) => ({ signature: 's', body: [`a${i}`] })],
};

async function routing(address) {
  // The index is timed alone, since a socket and decoding would hide most of any difference.
  for (const [kind, [ruleOf, signalOf]] of Object.entries(KINDS)) {
    const messages = range(10).map((i) => ({
      type: 'signal',
      sender: ':1.1',
      signature: '',
      body: [],
      ...place,
      ...signalOf(i),
    }));
    const subjects = messages.map((message) => ({ header: message, message }));
    const indexes = new Map(SIZES.map((count) => [count, new RuleIndex()]));
    for (const [count, index] of indexes) for (const i of range(count)) index.add({ rule: new MatchRule(ruleOf(i)) });
    await compare(`routing among rules by ${kind}`, SIZES, 'µs a message', async (count) => {
      const [index, total] = [indexes.get(count), 1_000_000];
      const cpu = await cpuOf(() => {
        for (let n = 0; n < total; n++) if (index.find(subjects[n % 10]).length !== 1) throw new Error('misrouted');
      });
      return cpu / total;
    });
  }

  const buses = new Map();
  for (const count of SIZES) {
    buses.set(count, await connect(address));
    for (const i of range(count))
      buses
        .get(count)
        .signals({ member: `M${i}` })
        .subscribe();
  }
  for (const [kind, memberOf] of Object.entries({ 'a new': (n) => `N${n}`, 'the same': () => 'N' })) {
    await compare(`adding and removing ${kind} rule`, SIZES, 'µs', async (count) => {
      const [bus, total] = [buses.get(count), 10_000];
      const cpu = await cpuOf(async () => {
        for (let n = 1; n <= total; n++) {
          bus
            .signals({ member: memberOf(n) })
            .subscribe()
            .unsubscribe();
          if (n % 100 === 0) await roundTrip(bus);
        }
      });
      return cpu / total;
    });
  }
  for (const bus of buses.values()) await bus.close();
}

async function growth(address, folder) {
  const [server, client] = await Promise.all([connect(address), connect(address)]);
  const destination = server.uniqueName;
  const milliseconds = (work) => async (size) => (await cpuOf(() => work(size))) / 1000;

  await compare(
    'calls at once',
    [2000, 20_000],
    'ms',
    milliseconds((count) => Promise.all(range(count).map(() => roundTrip(client)))),
  );

  await compare(
    'subscriptions made and ended',
    [2000, 20_000],
    'ms',
    milliseconds(async (count) => {
      const subscriptions = range(count).map((i) => client.signals({ path: `/p${i}` }).subscribe());
      await roundTrip(client);
      for (const subscription of subscriptions) subscription.unsubscribe();
      await roundTrip(client);
    }),
  );

  const Item = defineInterface('a.Item', { properties: { Id: 'u' } });
  server.exportManager('/items');
  await compare(
    'objects exported, mirrored and removed',
    [1000, 10_000],
    'ms',
    milliseconds(async (count) => {
      const exports = range(count).map((Id) => server.export(`/items/i${Id}`, Item, { properties: { Id } }));
      const events = await client.managedObjects({ destination, path: '/items' }, Item).open();
      if ((await events.next()).value.objects.size !== count) throw new Error('objects are missing');
      for (const exported of exports) exported.close();
      for await (const { current } of events) if (current.size === 0) break;
    }),
  );
  server.export('/any/*', Item, { properties: { Id: 1 } });
  await compare(
    'property watches made and ended',
    [1000, 10_000],
    'ms',
    milliseconds(async (count) => {
      const watchOf = (i) => client.proxy(Item, { destination, path: `/any/i${i}` }).$properties.Id.watch();
      const subscriptions = [];
      await Promise.all(
        range(count).map((i) => new Promise((resolve) => subscriptions.push(watchOf(i).subscribe(resolve)))),
      );
      for (const subscription of subscriptions) subscription.unsubscribe();
      await roundTrip(client);
    }),
  );
  await Promise.all([server.close(), client.close()]);

  const listener = await listen(`unix:dir=${folder}`);
  const [receiver, sender] = await Promise.all([firstValueFrom(listener), connect(listener.address, { peer: true })]);
  const arrays = { ay: (size) => Buffer.alloc(size), au: (size) => new Array(size / 4).fill(7) };
  for (const [signature, make] of Object.entries(arrays)) {
    await compare(`MiB in one "${signature}", sent and received`, [6, 60], 'ms', async (size) => {
      const body = [make(size * 2 ** 20)];
      return milliseconds(async () => {
        const [message] = await Promise.all([
          firstValueFrom(receiver.signals()),
          sender.emit({ ...place, signature, body }),
        ]);
        if (message.body[0].length !== body[0].length) throw new Error('the array was cut');
      })();
    });
  }
  // The kernel maps fresh pages for each 60 MiB buffer, so even a bare copy grows faster than linearly.
  await compare('MiB in a bare Buffer copy, for comparison', [6, 60], 'ms', (size) => {
    const source = Buffer.alloc(size * 2 ** 20, 1);
    return milliseconds(() => Buffer.from(source))();
  });
  await Promise.all([listener.close(), sender.close(), receiver.close()]);
}

await withBus(async ({ address, folder }) => {
  await routing(address);
  await growth(address, folder);
});
