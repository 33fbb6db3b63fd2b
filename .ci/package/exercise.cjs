// Uses each part of the library that depends on its surroundings. It resolves with `'exercised'`, or throws.
const { Observable } = require('rxjs');

const SPEC = {
  methods: { Echo: { in: 'aya{us}a{sv}', out: 'aya{us}a{sv}' }, Never: {}, Fail: {}, Read: { in: 'h', out: 'sh' } },
  signals: { Said: 's' },
  properties: { Count: { type: 'u', emits: 'invalidates' } },
};

function check(what, actual, expected) {
  if (String(actual) !== String(expected)) throw new Error(`${what}: expected ${expected}, got ${actual}`);
}

const failure = (promise) => promise.then(() => 'no error').catch((error) => error);

async function exerciseOn(address, { connect, defineInterface, UnixFd, unwrap }, fs) {
  const Thing = defineInterface('org.example.Thing', SPEC);
  const options = { unixFds: fs !== undefined };
  const [server, client] = await Promise.all([connect(address, options), connect(address, options)]);
  let count = 0;
  const methods = {
    Echo: (bytes, map, dict) => [bytes, map, dict],
    Never: () => new Promise(() => {}),
    Fail: () => Promise.reject(new Error('on purpose')),
    Read(given) {
      const text = fs.readFileSync(given.fd, 'utf8');
      given.close();
      return [text, new UnixFd(fs.openSync('package.json'))];
    },
  };
  const exported = server.export(
    '/a',
    Thing,
    { methods, properties: { Count: { get: () => count } } },
    { onError() {} },
  );
  await server.requestName(Thing.name);
  const target = { destination: Thing.name, path: '/a' };
  const thing = client.proxy(Thing, target);

  const [bytes, map, dict] = await thing.Echo(new Uint8Array([1, 2]), new Map([[3, 'a']]), { b: new Uint8Array([4]) });
  check('a call', [...bytes, ...map, ...unwrap(dict).b], '1,2,3,a,4');
  check('an error', (await failure(thing.Fail())).name, 'DBusError');
  check('a timeout', (await failure(thing.$with({ timeout: 20 }).Never())).name, 'CallTimeoutError');
  const controller = new AbortController();
  const aborted = failure(thing.$with({ signal: controller.signal }).Never());
  controller.abort('enough');
  check('an abort', await aborted, 'enough');

  check('the class of a stream', thing.$signals.Said instanceof Observable, true);
  const said = await thing.$signals.Said.open({ queue: Infinity });
  for (let i = 0; i < 20_000; i++) void exported.emit('Said', `${i}`);
  for (let i = 0; i < 20_000; i++) check('a flood of signals', (await said.next()).value, i);
  const counts = await thing.$properties.Count.watch().open();
  check('a property', (await counts.next()).value, 0);
  count++;
  exported.changed('Count');
  check('its change', (await counts.next()).value, 1);
  check(
    'introspection',
    (await client.introspect(target)).interfaces.some(({ name }) => name === Thing.name),
    true,
  );

  if (fs !== undefined) {
    const text = fs.readFileSync('package.json', 'utf8');
    const [read, back] = await thing.Read(fs.openSync('package.json'));
    check('descriptors', [read, fs.readFileSync(back.fd, 'utf8')], [text, text]);
  }
  await Promise.all([client.close(), server.close()]);
  check('the end', (await said.next()).done, true);
}

/** With `fs`, it passes descriptors too. */
module.exports = async function exercise(library, testing, fs) {
  const missing = await failure(library.connect('unix:path=/nonexistent/bus'));
  check('a bad address', missing instanceof library.ConnectError && missing.message.includes('ENOENT'), true);
  await exerciseOn(process.env.DBUS_SESSION_BUS_ADDRESS, library, fs);
  const embedded = await testing.startBus({ unixFds: fs !== undefined });
  await exerciseOn(embedded.address, library, fs);
  await embedded.close();
  return 'exercised';
};
