import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { runInThisContext } from 'node:vm';
import { expect } from 'chai';
import * as marshalling from '../../lib/dbus-next/marshalling.js';
import { parseIntrospection } from '../../lib/index.js';
import { setEnv } from '../rigs/cleanup.js';
import { DAEMON } from '../rigs/daemon.js';
import { TEMPLATES } from '../rigs/mock.js';
import { suiteNeeds, requirePeer } from '../rigs/programs.js';
import { defineServed, NAME, outcome, pair, play, shape, throws } from './scenario.js';

const DECORATED = `const { Interface, method, property, signal, ACCESS_READ } = dbus.interface;
  class Base extends Interface {
    @property({ signature: 's', access: ACCESS_READ }) Model = 'one';
  }
  class Served extends Base {
    level = 1;
    @property({ signature: 'u' }) get Level() { return this.level; }
    set Level(level) { this.level = level; Interface.emitPropertiesChanged(this, { Level: level }, ['Model']); }
    @property({ signature: 'b', name: 'is-on' }) isOn = true;
    @method({ inSignature: 's', outSignature: 's', name: 'Shout' }) shout(text) { return this.Said(text) ?? text.toUpperCase(); }
    @method({ outSignature: 'i', disabled: true }) Unlisted() { return 1; }
    @signal({ signature: 's' }) Said(text) { return text; }
  }
  return Served;`;

function compileDecorated(dbus) {
  const plugins = [
    [requirePeer('@babel/plugin-proposal-decorators'), { version: '2018-09', decoratorsBeforeExport: true }],
    requirePeer('@babel/plugin-transform-class-properties'),
  ];
  const options = {
    plugins,
    configFile: false,
    sourceType: 'script',
    parserOpts: { allowReturnOutsideFunction: true },
  };
  const { code } = requirePeer('@babel/core').transformSync(DECORATED, options);
  return runInThisContext(`(dbus) => { ${code} }`)(dbus);
}

/** A service of dbus-rx itself that gives back whatever it is sent. */
function echoOn({ dbus, native, record }, bus) {
  record(native.calls('/echo'), (call) => call.reply(call.message));
  return async (signature, ...body) =>
    (
      await bus.call(
        new dbus.Message({ destination: native.uniqueName, path: '/echo', member: 'Echo', signature, body }),
      )
    ).body;
}

async function inTurn(items, work) {
  const results = [];
  for (const item of items) results.push(await outcome(() => work(item)));
  return results;
}

const SCENARIOS = {
  'the constants and the names that are exported'({ dbus }) {
    const constants = ['NameFlag', 'RequestNameReply', 'ReleaseNameReply', 'MessageType', 'MessageFlag'];
    const names = [dbus, dbus.interface, dbus.validators].map((part) => Object.keys(part).sort());
    return [names, constants.map((name) => ({ ...dbus[name] }))];
  },

  async validators({ dbus: { validators } }) {
    const names = [
      '',
      'a',
      'a.b',
      'a..b',
      'a-b.c',
      '1a.b',
      ':1.5',
      ':',
      '/',
      '/a/b',
      '/a/',
      '//',
      'a'.repeat(256),
      5,
      undefined,
    ];
    const tests = Object.keys(validators).filter((name) => name !== 'assertMemberNameValid');
    return inTurn(tests.sort(), (test) => inTurn(names, (name) => validators[test](name)));
  },

  async 'making messages, variants and errors'({ dbus: { Message, Variant, DBusError, setBigIntCompat } }) {
    const call = new Message({ path: '/a', member: 'B', sender: ':1.1000', serial: 7 });
    const bad = [
      {},
      { path: '/a' },
      { path: 'a', member: 'B' },
      { type: 4, path: '/a', member: 'B' },
      { type: 3 },
      { type: 9 },
      { path: '/', member: 'B', destination: 'a' },
    ];
    const made = [
      call,
      Message.newError(call, 'a.b'),
      Message.newMethodReturn(call, 's', ['a']),
      Message.newSignal('/a', 'a.b', 'C'),
    ];
    const error = new DBusError('a.b');
    return [
      made.map((message) => ({ ...message, serial: message.serial })),
      await inTurn(bad, (fields) => new Message(fields)),
      [new Variant(), new Variant('s', 'a'), { ...error, message: error.message }, error instanceof Error],
      await inTurn([() => new DBusError('a'), () => Message.newError(call, ''), () => setBigIntCompat(1)], (action) =>
        action(),
      ),
    ];
  },

  async 'a bus that is used before it has connected'({ dbus, keep, native, record, sync }) {
    const heard = record(native.signals({ member: 'Early' }), ({ body }) => body[0]);
    await native.daemon.GetId();
    const bus = keep(dbus.systemBus(), 'early');
    const log = [bus.name];
    bus.on('connect', () => log.push('connect', bus.name));
    bus.export('/a', new (defineServed(dbus))(NAME));
    for (const n of [1, 2]) bus.send(dbus.Message.newSignal('/a', 'a.b', 'Early', 'u', [n]));
    log.push(await bus.requestName(NAME), bus.newSerial());
    await sync(bus);
    return [log, await heard.count(2)];
  },

  async 'a bus that is not there'({ dbus, daemon, open }) {
    const [{ code, syscall }] = await once(dbus.sessionBus({ busAddress: `unix:path=${daemon.folder}/none` }), 'error');
    const given = await open('given', { busAddress: `unix:socket=${daemon.socket}`, authMethods: ['EXTERNAL'] });
    setEnv({ DBUS_SESSION_BUS_ADDRESS: undefined });
    return [code, syscall, given.name, await throws(() => dbus.sessionBus())];
  },

  async names({ dbus: { NameFlag }, open }) {
    const [a, b] = [await open('a'), await open('b')];
    return inTurn(
      [
        () => a.requestName(NAME, NameFlag.ALLOW_REPLACEMENT),
        () => a.requestName(NAME, NameFlag.ALLOW_REPLACEMENT),
        () => b.requestName(NAME, NameFlag.DO_NOT_QUEUE),
        () => b.releaseName(NAME),
        () => b.requestName(NAME),
        () => b.requestName(NAME, NameFlag.REPLACE_EXISTING),
        () => b.releaseName(NAME),
        () => b.releaseName('a.b'),
        () => b.requestName('a'),
      ],
      (action) => action(),
    );
  },

  async 'values of every type'(stage) {
    const { Variant } = stage.dbus;
    const echo = echoOn(stage, await stage.open('client'));
    const nested = new Variant('a{sv}', { a: new Variant('v', new Variant('(sax)', ['b', [1n, 2]])) });
    return inTurn(
      [
        ['ynqiud', 255, -1, 65535, -5, 2 ** 32 - 1, 0.5],
        ['bbbb', true, false, 1, 0],
        ['xtxtx', -5n, 2n ** 64n - 1n, 7, '12', { toString: () => '-3' }],
        ['sogs', 'é🎵'.slice(0, 2), '/a', 'a{sv}', Buffer.from('bytes')],
        ['ayayayaay', Buffer.of(1), [2], Uint8Array.of(3), [[4], Buffer.of()]],
        ['a{ss}a{oa{sv}}a(sb)', { a: 'b' }, { '/a': { b: new Variant('ay', Buffer.of(1)) } }, [['a', 1]]],
        ['vav(v)', nested, [new Variant('as', [])], [new Variant('t', 1)]],
        ['a{xs}', { 5: 'five' }],
      ],
      (args) => echo(...args),
    );
  },

  async 'values that do not fit'(stage) {
    const { dbus, sync } = stage;
    const bus = await stage.open('client');
    const echo = echoOn(stage, bus);
    const bad = [
      ['s', 1],
      ['u', -1],
      ['i', 0.5],
      ['v', 'a'],
      ['a{sv}', { a: 'b' }],
      ['ss', 'a'],
      ['(ss)', ['a']],
      ['as', 'a'],
      ['t', -1],
      ['b', 2],
      ['s', undefined],
      ['z', 1],
    ];
    const results = await inTurn(bad, async ([signature, ...body]) => [
      await echo(signature, ...body).catch((error) => error instanceof Error),
      await throws(() => bus.send(dbus.Message.newSignal('/a', 'a.b', 'C', signature, body))),
    ]);
    await sync(bus);
    return [
      results,
      await outcome(bus.call({})),
      await outcome(() => bus.send({})),
      await outcome(bus.call(dbus.Message.newSignal('/a', 'a.b', 'C'))),
    ];
  },

  async 'a dict with numbers as keys, as it is read'({ dbus, native, open, record }) {
    const body = [new Map([[76, 'a']])];
    record(native.calls('/a'), (call) => call.reply({ signature: 'a{qs}', body }));
    return (
      await (await open('client')).call(new dbus.Message({ destination: native.uniqueName, path: '/a', member: 'B' }))
    ).body;
  },

  async setBigIntCompat(stage) {
    const echo = echoOn(stage, await stage.open('client'));
    stage.dbus.setBigIntCompat(true);
    const [long, { value }] = await echo(
      'xv',
      requirePeer('jsbi').BigInt('-9007199254740993'),
      new stage.dbus.Variant('t', 5),
    );
    return [typeof long, long.sign, `${long}`, typeof value, `${value}`];
  },

  async 'the reply to a call, and to a message that is used twice'(stage) {
    const { client, call } = await pair(stage);
    const message = new stage.dbus.Message({
      destination: NAME,
      path: '/a/b',
      interface: NAME,
      member: 'Nothing',
      flags: 2,
    });
    const [first, serial] = [await client.call(message), message.serial];
    const second = await client.call(message);
    const { reply } = await call({ member: 'Absent' }).catch((error) => error);
    return [
      [first, reply].map((each) => [shape(each), each instanceof stage.dbus.Message, typeof each.serial]),
      [
        first.replySerial === serial,
        second.replySerial === message.serial,
        message.serial - serial,
        reply.replySerial - serial,
      ],
      await call({ member: 'Tell', signature: 's', body: ['a'], flags: 1 }),
      await call({ member: 'Nothing' }).then(shape),
    ];
  },

  async "the event 'message', with a rule of the program's own and a call that is only sent"(stage) {
    const { dbus, native, sync } = stage;
    const { client, server, call } = await pair(stage);
    await client.call(new dbus.Message({ ...DAEMON, member: 'AddMatch', signature: 's', body: ["member='C'"] }));
    const [seen, served] = [[], []];
    client.on('message', (message) => seen.push(message));
    server.on('message', (message) => served.push(shape(message)));
    await native.emit({ path: '/a', interface: 'a.b', member: 'C', signature: 'a{sv}', body: [{ a: 'b' }] });
    await once(client, 'message');
    const serial = client.newSerial() + 1000;
    client.send(
      new dbus.Message({
        serial,
        destination: NAME,
        path: '/a/b',
        interface: NAME,
        member: 'Add',
        signature: 'ii',
        body: [1, 2],
      }),
    );
    await outcome(call({ member: 'Absent' }));
    await sync(client);
    return [seen.slice(0, 3).map(shape), seen[1].replySerial === serial, served];
  },

  async 'method handlers'(stage) {
    const { Message } = stage.dbus;
    const { server, call } = await pair(stage);
    const seen = [];
    const look = ({ member }) => void seen.push(member);
    const take = (message) => {
      if (message.member === 'Throw') throw new Error('on purpose');
      if (message.member === 'Later') setImmediate(() => server.send(Message.newError(message, 'a.Later')));
      else if (message.member === 'Add') server.send(Message.newMethodReturn(message, 's', ['mine']));
      return ['Later', 'Add'].includes(message.member);
    };
    for (const handler of [look, take]) server.addMethodHandler(handler);
    const add = { member: 'Add', signature: 'ii', body: [1, 2] };
    const getAll = { interface: 'org.freedesktop.DBus.Properties', member: 'GetAll', signature: 's', body: [NAME] };
    const results = await inTurn([add, { member: 'Later', path: '/' }, { member: 'Throw' }, getAll], (fields) =>
      call(fields).then(shape),
    );
    server.removeMethodHandler(take);
    return [results, (await call(add)).body, seen];
  },

  async "a proxy's methods, and a service's faults"(stage) {
    const { proxy, call } = await pair(stage);
    const ways = ['refuses', 'refuses at once', 'throws', 'rejects', 'no array', 'short', 'none'];
    const astray = [
      { member: 'Add' },
      { member: 'Add', path: '/x' },
      { member: 'Add', interface: 'a.b' },
      { member: 'Nothing', interface: undefined },
    ];
    return [
      [await proxy.Add(1, 2), await proxy.Pair('abc'), await proxy.Nothing(), await outcome(proxy.Extra())],
      await inTurn(ways, (way) => proxy.Misbehave(way)),
      await inTurn(astray, call),
      await proxy.Misbehave('refuses').catch((error) => error instanceof stage.dbus.DBusError),
    ];
  },

  async introspection(stage) {
    const { server, client, object, proxy, call } = await pair(stage);
    for (const path of ['/a/b/c/d', '/a/bc']) server.export(path, new stage.dbus.interface.Interface('a.Empty'));
    const described = async (path) => {
      const { body } = await call({ path, interface: 'org.freedesktop.DBus.Introspectable', member: 'Introspect' });
      const { interfaces, children } = await parseIntrospection(body[0]);
      return [children, interfaces.map((each) => (each.name.startsWith('org.freedesktop') ? each.name : each))];
    };
    const standard = object.getInterface('org.freedesktop.DBus.Properties');
    return [
      await inTurn(['/', '/a', '/a/b', '/a/b/c/d', '/none'], described),
      [
        object.name,
        object.path,
        object.bus === client,
        Object.keys(object.interfaces),
        (await client.getProxyObject(NAME, '/a')).nodes,
      ],
      [proxy, standard].map(({ $name, $methods, $signals, $properties }) => [$name, $methods, $signals, $properties]),
      await outcome(() => object.getInterface('a.b')),
      await inTurn(
        [
          ['a', '/'],
          ['a.b', 'a'],
          ['org.example.Absent', '/'],
        ],
        (args) => client.getProxyObject(...args),
      ),
    ];
  },

  async 'a proxy from XML, and of a service written with libdbus'({ daemon, open }) {
    await TEMPLATES.notifications(daemon);
    const name = 'org.freedesktop.Notifications';
    const target = { destination: name, path: '/org/freedesktop/Notifications', interface: name };
    const client = await open('client');
    const xml = `<node><node name="child"/><interface name="org.freedesktop.DBus.Peer"><method name="Ping"/></interface></node>`;
    const [given, read] = [
      await client.getProxyObject(target.destination, target.path, xml),
      await client.getProxyObject(target.destination, target.path),
    ];
    return [
      [given.nodes, await given.getInterface('org.freedesktop.DBus.Peer').Ping()],
      [read.getInterface(name).$methods, await read.getInterface(name).GetServerInformation()],
      (await client.getProxyObject('org.example.Absent', '/a', xml)).nodes,
      await client.getProxyObject(target.destination, '/', 'no XML').catch((error) => error instanceof Error),
    ];
  },

  async properties(stage) {
    const { Variant, DBusError } = stage.dbus;
    const { properties, served, call } = await pair(stage);
    const results = await inTurn(
      [
        () => properties.Set(NAME, 'Level', new Variant('u', 5)),
        () => properties.Get(NAME, 'Level'),
        () => properties.GetAll(NAME),
        () => properties.GetAll('a.b'),
        () => properties.Set(NAME, 'Level', new Variant('s', '')),
        () => properties.Set(NAME, 'Secret', new Variant('s', 'new')),
        () => properties.Set('a.b', 'Level', new Variant('u', 5)),
        () => properties.Get('a.b', 'Level'),
        () => properties.Get(NAME, 'Hidden'),
        () => ((served.Level = undefined), properties.Get(NAME, 'Level')),
        () => ((served.Level = new DBusError('a.Busy', 'later')), properties.GetAll(NAME)),
        () =>
          call({
            path: '/x',
            interface: 'org.freedesktop.DBus.Properties',
            member: 'Get',
            signature: 'ss',
            body: [NAME, 'Level'],
          }),
      ],
      (action) => action(),
    );
    return [results, served.Secret];
  },

  async 'signals and listeners'(stage) {
    const { server, client, served, proxy, properties } = await pair(stage);
    const { emitPropertiesChanged } = stage.dbus.interface.Interface;
    const log = [];
    const note =
      (name) =>
      (...args) =>
        log.push([name, ...args]);
    const first = note('first');
    proxy.on('Said', first).on('Said', note('second')).once('Moved', note('once')).on('Poked', note('poked'));
    properties.on('PropertiesChanged', note('changed'));
    server.export('/elsewhere', served);
    await stage.sync(client);
    const emitAll = async () => {
      served.Said('a');
      served.Moved(1, 2);
      served.Poked();
      emitPropertiesChanged(served, { Level: 2 }, ['Model']);
      log.push(await proxy.Add(1, 1));
    };
    await emitAll();
    proxy.off('Said', first);
    properties.removeAllListeners('PropertiesChanged');
    await emitAll();
    const bad = [
      () => served.Off(),
      () => served.Moved(1),
      () => emitPropertiesChanged(served, { A: 1 }),
      () => emitPropertiesChanged(served, {}, [1]),
    ];
    return [log, await inTurn(bad, (action) => action()), await throws(() => served.Said(1))];
  },

  async 'exporting and unexporting'(stage) {
    const { server, served, proxy } = await pair(stage);
    const steps = [
      () => server.export('/a/b', served),
      () => server.export('a', served),
      () => server.export('/c', 'text'),
      () => server.unexport('/a/b', served),
      () => served.Said('unheard'),
      () => proxy.Nothing(),
      () => server.unexport('/a/b', served),
      () => server.export('/a/b', served),
      () => proxy.Nothing(),
      () => server.unexport('/a/b'),
      () => proxy.Nothing(),
      () => new stage.dbus.interface.Interface('a'),
    ];
    return inTurn(steps, (step) => step());
  },

  async 'decorators, as Babel compiles them'(stage) {
    const { proxy, properties, call, client } = await pair(stage, compileDecorated(stage.dbus));
    const log = [];
    proxy.on('Said', (text) => log.push(text));
    properties.on('PropertiesChanged', (...args) => log.push(args));
    await stage.sync(client);
    await properties.Set(NAME, 'Level', new stage.dbus.Variant('u', 3));
    return [
      await proxy.Shout('a'),
      await properties.GetAll(NAME),
      proxy.$methods,
      (await call({ member: 'Unlisted' })).body,
      log,
    ];
  },

  async disconnecting({ dbus, open, native, record }) {
    const heard = record(native.signals({ member: 'Last' }), ({ body }) => body);
    await native.daemon.GetId();
    const bus = await open('client');
    const owners = record(native.watchName(bus.name));
    await owners.count(1);
    const last = () => bus.send(dbus.Message.newSignal('/a', 'a.b', 'Last', 's', ['word']));
    last();
    bus.disconnect();
    return [await outcome(last), await heard.count(1), await owners.count(2)];
  },
};

describe('the stand-in for dbus-next, beside the real one,', () => {
  suiteNeeds('npm peers');

  for (const [title, scenario] of Object.entries(SCENARIOS)) {
    it(`is the same for ${title}`, async () => {
      const [theirs, ours] = [await play('theirs', scenario), await play('ours', scenario)];
      expect(theirs.shown, 'a mistake in the scenario').to.not.match(/TypeError|ReferenceError/);
      expect(ours.shown).to.equal(theirs.shown);
      expect(ours.sent).to.equal(theirs.sent);
    });
  }

  it('has the same lib/signature and lib/message', async () => {
    const message = {
      type: 4,
      serial: 3,
      flags: 1,
      path: '/a',
      interface: 'a.b',
      member: 'C',
      signature: 'a{sv}(ayx)',
      body: [[['a', ['as', ['b']]]], [Buffer.of(1), 2n]],
    };
    const use = async ({ parseSignature, collapseSignature }, { marshall, unmarshall, unmarshalMessages }) => {
      const trees = parseSignature('sa{s(iv)}aay');
      const [bytes] = marshall({ ...message });
      const stream = new PassThrough();
      const read = new Promise((resolve) => unmarshalMessages(stream, resolve));
      for (const byte of bytes) stream.write(Buffer.of(byte));
      return [trees, trees.map(collapseSignature), bytes, unmarshall(bytes), await read];
    };
    expect(await use(marshalling, marshalling)).to.eql(
      await use(requirePeer('dbus-next/lib/signature'), requirePeer('dbus-next/lib/message')),
    );
  });
});
