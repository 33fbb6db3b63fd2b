import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { DBusError, defineInterface, unwrap } from '../../lib/index.js';
import { roundTrip, startDaemon, SYSTEM_LIMITS } from '../rigs/daemon.js';
import { record, recordWarnings } from '../rigs/outcomes.js';
import { launch, need, PYTHON } from '../rigs/programs.js';
import { deferred, NAME, PROPERTIES, startServing } from '../rigs/serving.js';
import { waitFor } from '../rigs/wait.js';

const MiB = 2 ** 20;
const PICTURE = Buffer.alloc(2 * MiB);
const Photos = defineInterface('a.Photos', {
  methods: { Load: { out: 'ay' }, Count: { out: 'u' } },
  signals: { Added: '' },
});
const times = (count, action) => Array.from({ length: count }, (_, index) => action(index));
const shortName = ({ errorName }) => errorName.split('.').at(-1);

/** A libdbus client that asks for pictures, and never reads a reply. */
const IDLE_CLIENT = `
import dbus, dbus.lowlevel, sys, time
bus = dbus.bus.BusConnection(sys.argv[1])
for _ in range(120):
    bus.send_message(dbus.lowlevel.MethodCallMessage(sys.argv[2], '/', 'a.Photos', 'Load'))
bus.flush()
print('sent', flush=True)
time.sleep(600)
`;

describe('a service under load', function () {
  this.timeout(90_000);

  async function servePhotos(load, limits = {}) {
    const daemon = await startDaemon({ limits: { ...SYSTEM_LIMITS, ...limits } });
    const server = await daemon.connect();
    const served = { loads: 0 };
    const Load = () => (served.loads++, load());
    const exported = server.export('/', Photos, { methods: { Load, Count: () => served.loads } });
    const messages = record(server.signals({ member: 'Never' }));
    const newClient = async () =>
      (await daemon.connect()).proxy(Photos, { destination: server.uniqueName, path: '/' }).$with({ timeout: 80_000 });
    return { daemon, server, served, exported, messages, newClient };
  }

  for (const [kind, load] of Object.entries({ 'a plain': () => PICTURE, 'an async': () => turn(PICTURE) })) {
    it(`sends 120 replies of 2 MiB from ${kind} handler, and its own signals and calls among them`, async () => {
      const { server, served, exported, messages, newClient } = await servePhotos(load);
      const gallery = await newClient();
      const sizes = Promise.all(times(120, async () => (await gallery.Load()).length));
      await waitFor('the first handler', () => served.loads > 0);
      await Promise.all([exported.emit('Added'), roundTrip(server)]);
      expect(await sizes).to.eql(Array(120).fill(PICTURE.length));
      expect(messages.error).to.equal(undefined);
    });
  }

  it('lets another caller go before the waiting calls of a busy one', async () => {
    const { newClient } = await servePhotos(() => PICTURE);
    const [gallery, other] = [await newClient(), await newClient()];
    const loads = times(120, () => gallery.Load().then(() => {}));
    await loads[0];
    expect(await other.Count()).to.be.below(60);
    await Promise.all(loads);
  });

  /** Starts a client that asks for 120 pictures and reads none. */
  async function startIdleClient({ daemon, server }) {
    need('python');
    const idle = launch(PYTHON, ['-c', IDLE_CLIENT, daemon.address, server.uniqueName]);
    await idle.nextLine();
    return idle;
  }

  it('serves others while a client reads none of its replies', async () => {
    const rig = await servePhotos(() => PICTURE, { max_incoming_bytes: 1e9, max_outgoing_bytes: 1e9 });
    await startIdleClient(rig);
    const other = await rig.newClient();
    await waitFor('every picture to be loaded', async () => (await other.Count()) === 120);
    await rig.exported.emit('Added');
  });

  it('stays connected while dbus-daemon stops reading from it, because a client reads none of its replies', async () => {
    const rig = await servePhotos(() => PICTURE, { max_incoming_bytes: 16 * MiB });
    const [other, observer] = [await rig.newClient(), await rig.daemon.connect()];
    const idle = await startIdleClient(rig);
    // After ten seconds without progress, the service asks over a second connection whether the bus is alive.
    const departures = await observer.signals({ member: 'NameOwnerChanged', args: { 2: '' } }).open();
    const emitted = rig.exported.emit('Added');
    expect((await departures.next()).value.body[0]).not.to.equal(rig.server.uniqueName);
    expect(rig.served.loads).to.be.below(20);
    await idle.kill();
    await Promise.all([emitted, other.Count()]);
    expect(rig.messages.error).to.equal(undefined);
  });

  it('refuses large replies to a caller that has too many unsent, and still sends those of others', async () => {
    const isLoaded = deferred();
    const { served, newClient } = await servePhotos(() => isLoaded.promise);
    const [gallery, other] = [await newClient(), await newClient()];
    const outcomes = times(100, () => gallery.Load().then(() => 'sent', shortName));
    await waitFor('the handlers to start', () => served.loads === 100);
    const late = other.Load();
    await waitFor('the last handler to start', () => served.loads === 101);
    isLoaded.resolve(Buffer.alloc(3 * MiB));
    expect(await late).to.have.length(3 * MiB);
    expect(await Promise.all(outcomes)).to.eql([...Array(86).fill('sent'), ...Array(14).fill('LimitsExceeded')]);
  });

  it('counts the objects of its unfinished listings, and refuses the listings that do not fit', async () => {
    const { server, client, call } = await startServing();
    const names = times(50_000, String);
    const isListed = deferred();
    // Each listing stops at its first leaf, and the objects are gone when it goes on.
    const children = ({ path }) => (path === '/' ? names : isListed.promise);
    const exported = server.export('/*', defineInterface('a.b', {}), {}, { children });
    server.exportManager('/');
    const list = () => call('/', 'org.freedesktop.DBus.ObjectManager', 'GetManagedObjects');
    const listings = times(5, list);
    expect(await list().catch(shortName)).to.equal('LimitsExceeded');
    exported.close();
    isListed.resolve([]);
    await Promise.all(listings);
    expect((await client.getManagedObjects({ destination: NAME, path: '/' })).size).to.equal(0);
  });

  it('refuses the calls that wait for room when their export closes', async () => {
    const rig = await servePhotos(() => {
      if (rig.served.loads === 10) rig.exported.close();
      return PICTURE;
    });
    const gallery = await rig.newClient();
    const outcomes = await Promise.all(times(30, () => gallery.Load().then(() => 'sent', shortName)));
    expect(outcomes).to.eql([...Array(10).fill('sent'), ...Array(20).fill('UnknownObject')]);
  });
});

describe('a refusal', () => {
  const Journal = defineInterface('a.Journal', { methods: { Append: {} }, properties: { Size: 'u' } });

  it('of too many calls reaches onError if they want no reply, and spares another caller', async () => {
    const { daemon, server, client, errors, reporting, settle } = await startServing();
    const isOpen = deferred();
    let handled = 0;
    const Append = () => isOpen.promise.then(() => void handled++);
    server.export('/', Journal, { methods: { Append }, properties: { Size: 1 } }, { ...reporting, order: 'serial' });
    const target = { destination: NAME, path: '/' };
    const journal = client.proxy(Journal, target).$with({ noReply: true });
    for (let line = 0; line < 10_050; line++) await journal.Append();
    await settle();
    expect(errors.map(({ error, member }) => [shortName(error), member])).to.eql(
      Array(50).fill(['LimitsExceeded', 'Append']),
    );

    const other = (await daemon.connect()).proxy(Journal, target);
    const appended = other.Append();
    expect(await other.$properties.Size.get()).to.equal(1);
    isOpen.resolve();
    await appended;
    expect(handled).to.equal(10_001);
  });

  it('that cannot reach its caller is one warning for each error name, without onError', async () => {
    const { server, client, settle } = await startServing();
    const warnings = recordWarnings();
    const Append = () => Promise.reject(new DBusError('a.Error.Full', 'no room'));
    server.export('/', Journal, { methods: { Append }, properties: { Size: 1 } });
    const journal = client.proxy(Journal, { destination: NAME, path: '/' }).$with({ noReply: true });
    await Promise.all([journal.Append(), journal.Append(), settle()]);
    await settle();
    expect(warnings.values.map(({ message }) => message)).to.eql([
      'a.Journal.Append at / failed with a.Error.Full, and its caller could not be told: no room',
    ]);
  });

  it('meets each standard call that is new in a drain, while those from before it are answered', async () => {
    const { server, call, errorNameOf } = await startServing();
    const size = deferred();
    let reads = 0;
    const Size = { get: () => (reads++, size.promise) };
    server.export('/a', Journal, { methods: { Append() {} }, properties: { Size } });
    server.exportManager('/');
    const readers = [
      ['/', 'org.freedesktop.DBus.ObjectManager', 'GetManagedObjects'],
      ['/a', PROPERTIES, 'GetAll', 's', ''],
      ['/a', PROPERTIES, 'Get', 'ss', '', 'Size'],
    ];
    const earlier = readers.map((args) => call(...args));
    await waitFor('the getters', () => reads === readers.length);
    const closed = server.close({ drain: Infinity });
    for (const args of [...readers, ['/a', 'org.freedesktop.DBus.Introspectable', 'Introspect']])
      expect(await errorNameOf(...args)).to.equal('ServiceUnknown');
    size.resolve(7);
    expect((await Promise.all(earlier)).map(({ body }) => unwrap(body[0]))).to.eql([
      { '/a': { 'a.Journal': { Size: 7 } } },
      { Size: 7 },
      7,
    ]);
    await closed;
  });
});
