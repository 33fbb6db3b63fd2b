// box: avahi
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { getEventListeners } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import * as avahi from '../../lib/clients/avahi/index.js';
import { ConnectionClosedError, DBusError, parseIntrospection } from '../../lib/index.js';
import { afterTest, tempFolder } from '../rigs/cleanup.js';
import { connectTo, rulesOnBus } from '../rigs/daemon.js';
import { definitionsIn, expectSameMembers } from '../rigs/definitions.js';
import { stopService, system } from '../rigs/in-box.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, run } from '../rigs/programs.js';
import { startRelay } from '../rigs/relay.js';

const { browse, publish, Server } = avahi;
const AVAHI = Server.at.destination;

const latest = async (log, test) => (await log.until((all) => all.length > 0 && test(all.at(-1)))).at(-1);

async function lineWith(program, text) {
  for (;;) {
    const line = await program.nextLine();
    if (line.includes(text)) return line;
  }
}

/** Calls `act` whenever this process has sent a call of `member`. */
function whenSent(member, act) {
  const listener = ({ message }) => message.member === member && queueMicrotask(act);
  subscribe('dbus-rx:message:sent', listener);
  afterTest(() => unsubscribe('dbus-rx:message:sent', listener));
}

/** The paths of all the objects that the daemon makes for a connection, and which of them it still has. */
function objectsOf(bus) {
  const replies = record(bus.messages);
  const made = () => replies.values.filter(({ signature }) => signature === 'o').map(({ body }) => body[0]);
  const exists = (path) =>
    bus.introspect({ destination: AVAHI, path }).then(
      ({ interfaces }) => interfaces.some(({ name }) => name.startsWith(AVAHI)),
      (error) => (expect(error.errorName).to.match(/Unknown(Object|Method)$/), false),
    );
  const alive = async () => {
    await bus.proxy(Server).GetState();
    const answers = await Promise.all(made().map(exists));
    return made().filter((_, at) => answers[at]);
  };
  return { made, alive };
}

/** Starts a second daemon with one service, in a network of its own. `plugIn` lets the two hear each other. */
async function neighbour(name, type) {
  const folder = tempFolder();
  const serve = (port) =>
    writeFileSync(
      `${folder}/far.service`,
      `<service-group><name>${name}</name><service><type>${type}</type><port>${port}</port></service></service-group>`,
    );
  serve(7000);
  writeFileSync(`${folder}/conf`, '[server]\nhost-name=far\nenable-dbus=no\nuse-ipv6=no\n');
  const script = `ip netns add far; ip link add near type veth peer name far netns far
    ip link set near addrgenmode none; ip link set near up
    ip -n far address add 198.51.100.2/24 dev far; ip -n far link set far up`;
  await run('sh', ['-ec', script]);
  afterTest(() => run('sh', ['-ec', 'ip link delete near; ip netns delete far']));
  const start = `mount -t tmpfs tmpfs /run/avahi-daemon; mount --bind ${folder} /etc/avahi/services
    exec avahi-daemon --no-chroot --no-rlimits --no-drop-root -f ${folder}/conf 2>&1`;
  const daemon = launch('ip', ['netns', 'exec', 'far', 'sh', '-ec', start]);
  await lineWith(daemon, 'successfully established');
  return {
    plugIn: () => run('ip', ['address', 'add', '198.51.100.1/24', 'dev', 'near']),
    moveTo: (port) => (serve(port), daemon.signal('SIGHUP')),
  };
}

describe('the Avahi client, with avahi-daemon,', () => {
  let bus, type;
  let count = 0;
  beforeEach(async () => {
    bus = await system();
    type = `_test${++count}._tcp`;
  });

  const theirs = (name, port, ...rest) => launch('avahi-publish', ['-s', name, type, String(port), ...rest]);
  const watcher = () => launch('stdbuf', ['-oL', 'avahi-browse', '--resolve', '--parsable', '--no-fail', type]);

  it('has the definitions that the daemon ships', async () => {
    const folder = '/usr/share/dbus-1/interfaces';
    const files = readdirSync(folder).filter((file) => file.startsWith(AVAHI));
    const parsed = await Promise.all(files.map((file) => parseIntrospection(readFileSync(`${folder}/${file}`))));
    const real = parsed.flatMap(({ interfaces }) => interfaces).filter(({ name }) => name.startsWith(AVAHI));
    expect(definitionsIn(avahi).map(({ name }) => name)).to.have.members(real.map(({ name }) => name));
    for (const definition of definitionsIn(avahi)) expectSameMembers(definition, real);
    const found = await bus.proxy(Server).ResolveHostName(-1, 'ipv4', 'box.local', 'ipv4', ['useMulticast']);
    expect(found).to.include({ name: 'box.local', addressProtocol: 'ipv4' });
    expect([...found.flags]).to.include.members(['multicast', 'local']);
  });

  it('lists a service once for all its links, drops it when it goes, and frees what it made', async () => {
    const objects = objectsOf(bus);
    const lists = record(browse(bus, type));
    const other = theirs('Café. One', 8080, 'path=/a=b', 'flag', 'empty=', 'PATH=second');
    const has = (addresses, pattern) => addresses.some((address) => pattern.test(address));
    const [service] = await latest(
      lists,
      ([one]) => one && [/^192/, /^127/, /^fe80:.*%veth\d$/].every((pattern) => has(one.addresses, pattern)),
    );
    expect(service).to.include({ name: 'Café. One', type, domain: 'local', host: 'box.local', port: 8080 });
    expect(service.txt).to.eql({ path: '/a=b', flag: true, empty: '' });
    expect([service.addresses[0], service.addresses.at(-1)]).to.eql(['192.0.2.2', '127.0.0.1']);
    expect(await objects.alive()).to.have.length.above(3);
    await other.kill();
    await latest(lists, (list) => list.length === 0);
    expect([lists.values[0], Math.max(...lists.values.map(({ length }) => length))]).to.eql([[], 1]);
    expect(await objects.alive()).to.eql([objects.made()[0]]);
    lists.stop();
    expect([await objects.alive(), await rulesOnBus(bus)]).to.eql([[], []]);
  });

  it('browses a subtype, and frees a browser or resolver that is being made as the subscriber leaves', async () => {
    const subtype = `_colour._sub.${type}`;
    theirs('Plain', 1);
    theirs('Colour', 2, `--subtype=${subtype}`);
    const other = await system();
    await latest(record(browse(other, type)), (list) => list.length === 2);
    const some = await latest(record(browse(other, subtype)), (list) => list.length > 0);
    expect(some.map(({ name }) => name)).to.eql(['Colour']);

    for (const kind of ['ServiceResolver', 'ServiceBrowser']) {
      const own = await system();
      const objects = objectsOf(own);
      const lists = record(browse(own, type));
      await new Promise((resolve) => whenSent(`${kind}New`, () => resolve(lists.stop())));
      expect([await objects.alive(), await rulesOnBus(own), lists.values]).to.eql([[], [], [[]]]);
      expect(objects.made().join()).to.include(kind);
    }
  });

  it('publishes text, bytes and bare keys, changes them in place, and withdraws on disposal', async () => {
    const [objects, seen, lists] = [objectsOf(bus), watcher(), record(browse(await system(), type))];
    const txt = { a: 'é', raw: Uint8Array.of(0, 255), bare: true, empty: '', off: false };
    const ours = await publish(bus, { name: 'Ours', type, port: 81, txt });
    const line = await lineWith(seen, ';box.local;');
    for (const part of [';Ours;', ';81;', '"bare"', '"empty="', '"raw=\\000']) expect(line).to.include(part);
    const [{ txt: text, txtBytes }] = await latest(lists, (list) => list.length === 1);
    expect([text.a, txtBytes]).to.eql([
      'é',
      { a: Buffer.from('é'), raw: Buffer.of(0, 255), bare: true, empty: Buffer.of() },
    ]);
    await ours.setTxt({ a: '2' });
    expect((await latest(lists, ([one]) => one.txt.a === '2'))[0].txt).to.eql({ a: '2' });
    await lineWith(watcher(), '"a=2"');
    expect(lists.values.filter(({ length }) => length === 0)).to.have.length(1);

    const states = record(ours.state);
    expect(await objects.alive()).to.have.length(1);
    await ours[Symbol.asyncDispose]();
    await ours.setTxt({ a: '3' });
    expect([await objects.alive(), await rulesOnBus(bus), states.completed]).to.eql([[], [], true]);
    await lineWith(seen, '-;');
  });

  it('frees the browser, resolvers and group of a shared handle that is closed', async () => {
    const [handle, keeper] = [await system({ shared: true }), await system({ shared: true })];
    const [objects, lists] = [objectsOf(keeper), record(browse(handle, type))];
    const state = record((await publish(handle, { name: 'Shared', type, port: 81 })).state);
    await latest(lists, (list) => list.length === 1);
    expect((await objects.alive()).join())
      .to.match(/Browser/)
      .and.match(/Resolver/)
      .and.match(/Group/);
    await handle.close();
    expect([await objects.alive(), lists.completed, state.completed]).to.eql([[], true, true]);
  });

  it('frees a group that is being made as its shared handle is closed', async () => {
    const [handle, keeper] = [await system({ shared: true }), await system({ shared: true })];
    const objects = objectsOf(keeper);
    whenSent('EntryGroupNew', () => handle.close());
    await rejection(publish(handle, { name: 'Early', type, port: 81 }), ConnectionClosedError);
    expect([objects.made().length, await objects.alive()]).to.eql([1, []]);
  });

  it('keeps the order of TXT entries on the wire, both ways', async () => {
    const items = record(bus.signals({ interface: avahi.RecordBrowser.name, member: 'ItemNew' }));
    await publish(bus, { name: 'Order', type, port: 1, txt: { a: '1', b: '2', A: '3' } });
    await bus.proxy(Server).RecordBrowserNew(-1, 'any', `Order.${type}.local`, 1, 16, []);
    expect(String((await items.count(1))[0].body[5])).to.equal('\x03a=1\x03b=2\x03A=3');
    const [{ txt }] = await latest(record(browse(bus, type)), (list) => list.length === 1);
    expect(Object.entries(txt).join(' ')).to.equal('a,1 b,2');
  });

  it('takes the next name when another program here has it', async () => {
    const [objects, seen] = [objectsOf(bus), watcher()];
    theirs('Twin', 1);
    theirs('Twin #2', 2);
    await latest(record(browse(await system(), type)), (list) => list.length === 2);
    expect((await publish(bus, { name: 'Twin', type, port: 3 })).name).to.equal('Twin #3');
    expect(await lineWith(seen, ';3;')).to.include('Twin\\032\\0353');
    expect(await objects.alive()).to.have.length(1);
  });

  it('gives way to another machine that turns out to have its name, and follows the port of that one', async () => {
    const objects = objectsOf(bus);
    const [ours, far] = await Promise.all([publish(bus, { name: 'Twin', type, port: 1 }), neighbour('Twin', type)]);
    const states = record(ours.state);
    await far.plugIn();
    await latest(states, ({ status, name }) => status === 'established' && name === 'Twin #2');
    expect([states.values[0], ours.name]).to.eql([{ status: 'established', name: 'Twin' }, 'Twin #2']);
    expect(await objects.alive()).to.have.length(1);
    const lists = record(browse(bus, type));
    const shows = (...wanted) =>
      latest(lists, (list) => wanted.every((line) => list.some((s) => `${s.name} ${s.host} ${s.port}` === line)));
    await shows('Twin far.local 7000', 'Twin #2 box.local 1');
    far.moveTo(7001);
    expect(await shows('Twin far.local 7001')).to.have.length(2);
  });

  for (const member of ['EntryGroupNew', 'AddService', 'Commit']) {
    it(`frees the group at an abort during ${member}`, async () => {
      const [objects, controller] = [objectsOf(bus), new AbortController()];
      whenSent(member, () => controller.abort(new RangeError('enough')));
      await rejection(publish(bus, { name: 'Brief', type, port: 1, signal: controller.signal }), RangeError);
      expect([await objects.alive(), objects.made().length, await rulesOnBus(bus)]).to.eql([[], 1, []]);
      expect(getEventListeners(controller.signal, 'abort')).to.eql([]);
    });
  }

  it('comes back under a new host name, and is withdrawn by a late abort', async () => {
    const [objects, seen, controller] = [objectsOf(bus), watcher(), new AbortController()];
    const ours = await publish(bus, { name: 'Mover', type, port: 1, signal: controller.signal });
    const [states, lists] = [record(ours.state), record(browse(await system(), type))];
    await latest(lists, ([one]) => one?.host === 'box.local');
    await bus.proxy(Server).SetHostName('moved');
    await latest(lists, ([one]) => one?.host === 'moved.local');
    await lineWith(seen, ';moved.local;');
    await states.count(3);
    expect(states.values.map(({ status }) => status)).to.eql(['established', 'registering', 'established']);
    expect([ours.name, (await objects.alive()).length]).to.eql(['Mover', 1]);
    controller.abort();
    expect([await objects.alive(), states.completed]).to.eql([[], true]);
  });

  it('browses and publishes across a restart of the daemon, and refuses to publish without one', async () => {
    const ours = await publish(bus, { name: 'Phoenix', type, port: 1 });
    const [states, lists] = [record(ours.state), record(browse(bus, type))];
    await latest(lists, (list) => list.length === 1);
    const pending = rejection(publish(bus, { name: 'Late', type: '_late._tcp', port: 2 }), DBusError);
    const start = await stopService(bus, AVAHI);
    await Promise.all([pending, latest(lists, (list) => list.length === 0)]);
    expect(states.values.at(-1)).to.eql({ status: 'offline', name: 'Phoenix' });
    await rejection(publish(bus, { name: 'None', type, port: 2 }), DBusError, AVAHI);
    const meanwhile = record(browse(bus, type));
    expect(await meanwhile.count(1)).to.eql([[]]);
    await ours.setTxt({ life: '2' });
    await start();
    for (const log of [lists, meanwhile]) await latest(log, ([one]) => one?.txt.life === '2');
    expect(await lineWith(watcher(), '"life=2"')).to.include(';Phoenix;');
    await latest(states, ({ status }) => status === 'established');
  });

  it('browses and publishes across a reconnection, and completes when the bus is closed', async () => {
    const relay = await startRelay('/run/dbus/system_bus_socket');
    const own = await connectTo(relay.address, { reconnect: true });
    const ours = await publish(own, { name: 'Steady', type, port: 1 });
    const [states, lists] = [record(ours.state), record(browse(own, type))];
    await latest(lists, (list) => list.length === 1);
    relay.cut();
    await relay.closeBusSide();
    await states.count(4);
    expect(states.values.slice(1)).to.eql(
      ['offline', 'registering', 'established'].map((status) => ({ status, name: 'Steady' })),
    );
    await latest(lists, (list) => list.length === 1);
    whenSent('Commit', () => void own.close());
    await rejection(publish(own, { name: 'Late', type, port: 2 }), ConnectionClosedError);
    expect([await states.ended(), await lists.ended()]).to.eql([undefined, undefined]);
  });
});
