import { once } from 'node:events';
import { closeSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { expect } from 'chai';
import { defineInterface } from '../../lib/index.js';
import { rulesOnBus, SYSTEM_LIMITS } from '../rigs/daemon.js';
import { recordWarnings } from '../rigs/outcomes.js';
import { need, ROOT, runScript } from '../rigs/programs.js';
import { NAME, outcome, pair, play, throws } from './scenario.js';

const isPending = (promise, after) =>
  Promise.race([
    promise.then(
      () => false,
      () => false,
    ),
    after.then(() => true),
  ]);

/** For each bug of dbus-next that we fix: a scenario, its result there, its result here, and any bus options. */
const FIXED_BUGS = {
  'removes its rules, so that 600 listeners in turn fit under 512': [
    async (stage) => {
      const { client, proxy } = await pair(stage);
      let errors = 0;
      client.on('error', () => errors++);
      for (let i = 0; i < 600; i++) {
        proxy.on('Said', String).off('Said', String);
        await stage.sync(client);
      }
      const listed = await stage.native.call({
        destination: 'org.freedesktop.DBus',
        path: '/org/freedesktop/DBus',
        interface: 'org.freedesktop.DBus.Debug.Stats',
        member: 'GetAllMatchRules',
      });
      return [errors, listed.body[0][client.name].length];
    },
    [88, 512],
    [0, 0],
    { limits: SYSTEM_LIMITS },
  ],
  "hears a name's new owner, and no longer its old one": [
    async (stage) => {
      const { server, client, proxy, served } = await pair(stage);
      const heard = [];
      proxy.on('Said', (text) => heard.push(text));
      await stage.sync(client);
      await server.releaseName(NAME);
      await stage.native.requestName(NAME);
      const forged = stage.dbus.Message.newSignal('/a/b', NAME, 'Said', 's', ['old owner']);
      server.send(Object.assign(forged, { destination: client.name }));
      served.Poked();
      await stage.sync(server);
      await stage.native.emit({ path: '/a/b', interface: NAME, member: 'Said', signature: 's', body: ['new owner'] });
      await stage.native.daemon.GetId();
      await stage.sync(client);
      return heard;
    },
    ['old owner'],
    ['new owner'],
  ],
  'rejects a call that a disconnect leaves unanswered': [
    async (stage) => {
      const { client, proxy } = await pair(stage);
      const owners = stage.record(stage.native.watchName(client.name));
      await owners.count(1);
      const calling = proxy.Tell('a');
      client.disconnect();
      return isPending(calling, owners.count(2));
    },
    true,
    false,
  ],
  'keeps to the access of a property': [
    async (stage) => {
      const { properties, served } = await pair(stage);
      const { type } = await outcome(properties.Set(NAME, 'Model', new stage.dbus.Variant('s', 'two')));
      return [type.split('.').at(-1), served.Model];
    },
    ['InvalidArgs', 'two'],
    ['InvalidArgs', 'one'],
  ],
  'unexports only the interface that it is given': [
    async (stage) => {
      const { server, proxy } = await pair(stage);
      const other = new stage.dbus.interface.Interface('a.Other');
      server.export('/a/b', other);
      server.unexport('/a/b', other);
      return proxy.Add(1, 2).catch(() => 'gone');
    },
    'gone',
    3,
  ],
  'lists the children of the root': [
    async (stage) => (await (await pair(stage)).client.getProxyObject(NAME, '/')).nodes,
    [],
    ['/a'],
  ],
  'takes an argument without a direction for an input, and picks among overloads': [
    async (stage) => {
      const { client } = await pair(stage);
      const xml = `<node><interface name="${NAME}"><method name="Add"><arg type="i"/><arg type="i"/><arg type="i" direction="out"/></method><method name="Add"/></interface></node>`;
      return (await client.getProxyObject(NAME, '/a/b', xml))
        .getInterface(NAME)
        .Add(1, 2)
        .catch(() => 'refused');
    },
    'refused',
    3,
  ],
  'writes a dict with numbers as keys, and a NaN': [
    async ({ dbus, open }) => {
      const bus = await open('client');
      const send = (signature, value) =>
        throws(() => bus.send(dbus.Message.newSignal('/a', 'a.b', 'C', signature, [value])));
      return [await send('a{qs}', { 76: 'a' }), await send('d', NaN)];
    },
    [true, true],
    [false, false],
  ],
  'refuses a bad path in a body, for which the bus would drop it': [
    async ({ dbus, open }) => {
      const bus = await open('client');
      return throws(() => bus.on('error', () => {}).send(dbus.Message.newSignal('/a', 'a.b', 'C', 'o', ['no path'])));
    },
    false,
    true,
  ],
  'checks a member name when it is asked to': [
    ({ dbus }) => throws(() => dbus.validators.assertMemberNameValid('a.b')),
    false,
    true,
  ],
  'listens again after removeAllListeners()': [
    async (stage) => {
      const { proxy, served, client } = await pair(stage);
      const heard = [];
      proxy
        .on('Said', String)
        .removeAllListeners()
        .on('Said', (text) => heard.push(text));
      await stage.sync(client);
      served.Said('a');
      await proxy.Nothing();
      return heard;
    },
    [],
    ['a'],
  ],
  'warns of a listener that throws, and goes on': [
    async (stage) => {
      const warnings = recordWarnings();
      const { proxy, served, client } = await pair(stage);
      proxy.on('Said', JSON.parse);
      await stage.sync(client);
      served.Said('{');
      await proxy.Nothing();
      await proxy.Nothing();
      return warnings.values.map(({ name }) => name);
    },
    [],
    ['DBusListenerWarning'],
  ],
  'sends no reply to a call that wants none': [
    async (stage) => {
      const { client, call, proxy } = await pair(stage);
      let replies = 0;
      const count = () => replies++;
      const monitor = await stage.native.monitor([{ type: 'method_return', sender: NAME }]).open();
      await call({ member: 'Nothing', flags: 1 });
      await proxy.Add(1, 2);
      for await (const { message } of monitor)
        if (message.destination === client.name && (count(), message.signature === 'i')) break;
      return replies;
    },
    2,
    1,
  ],
};

describe('the stand-in for dbus-next, unlike the real one,', () => {
  for (const [title, [scenario, theirs, ours, busOptions]] of Object.entries(FIXED_BUGS)) {
    it(title, async () => {
      expect((await play('ours', scenario, busOptions)).result).to.eql(ours);
    });

    it(`${title}: the real one does not`, async () => {
      need('npm peers');
      expect((await play('theirs', scenario, busOptions)).result).to.eql(theirs);
    });
  }
});

describe('the stand-in for dbus-next', () => {
  it('passes descriptors as numbers, and leaves only those that the program got', () =>
    play('ours', async (stage) => {
      const { dbus } = stage;
      const [server, client] = [
        await stage.open('server', { negotiateUnixFd: true }),
        await stage.open('client', { negotiateUnixFd: true }),
      ];
      const readOnce = (fd) => [readFileSync(`/proc/self/fd/${fd}`, 'utf8').slice(0, 3), closeSync(fd)][0];
      class Files extends dbus.interface.Interface {
        Swap(fd) {
          this.Opened(own);
          return [readOnce(fd), own];
        }
        Opened(fd) {
          return fd;
        }
      }
      Files.configureMembers({
        methods: { Swap: { inSignature: 'h', outSignature: 'sh' } },
        signals: { Opened: { signature: 'h' } },
      });
      server.export('/a', new Files(NAME));
      const proxy = (await client.getProxyObject(server.name, '/a')).getInterface(NAME);
      for (const bus of [server, client]) bus.on('message', () => {});
      const opened = once(proxy, 'Opened');
      await stage.sync(client);
      const before = readdirSync('/proc/self/fd').length;
      const own = openSync(`${ROOT}/LICENSE`);
      const [text, back] = await proxy.Swap(own);
      expect([text, readOnce(back), readOnce((await opened)[0]), readOnce(own)]).to.eql(Array(4).fill('MIT'));
      expect(readdirSync('/proc/self/fd')).to.have.length(before);
    }));

  it('shares its connection with the Bus that it runs on, so that a program can move piece by piece', () =>
    play('ours', async (stage) => {
      const { server, client, proxy } = await pair(stage);
      const Moved = defineInterface('a.Moved', { methods: { Two: { out: 'u' } } });
      (await server.rx).export('/a/moved', Moved, { methods: { Two: () => 2 } });
      const rx = await client.rx;
      expect([
        rx.uniqueName,
        await rx.proxy(Moved, { destination: NAME, path: '/a/moved' }).Two(),
        await proxy.Add(1, 2),
      ]).to.eql([client.name, 2, 3]);
      expect((await client.getProxyObject(NAME, '/a')).nodes).to.have.members(['/a/b', '/a/moved']);
      proxy.on('Said', String);
      expect(await rulesOnBus(rx)).to.not.be.empty;
      proxy.removeAllListeners();
      expect(await rulesOnBus(rx)).to.eql([]);
    }));

  it('lets a program end that does not wait for its calls, also when there is no bus', () =>
    play('ours', async ({ daemon }) => {
      const script = (address) => `import { Message, sessionBus } from 'dbus-rx/dbus-next';
        const bus = sessionBus({ busAddress: '${address}' }).on('error', (error) => console.log(error.code));
        bus.addMethodHandler(() => true);
        bus.getProxyObject('a.b', '/');
        bus.requestName('a.b');
        bus.call(new Message({ destination: 'a.b', path: '/', member: 'Never' }));`;
      const early = `${script(daemon.address).replace("bus.getProxyObject('a.b', '/');", '')} bus.disconnect();`;
      expect([await runScript(early), await runScript(script('unix:path=/nonexistent/bus'))]).to.eql(['', 'ENOENT']);
    }));

  it("lets the bus's reply arrive that is on its way at a disconnect", () =>
    play('ours', async ({ open }) => {
      const bus = await open('client');
      const released = bus.releaseName('a.b');
      bus.disconnect();
      expect(await released).to.equal(2);
    }));

  it('delivers what is sent just before the process exits', () =>
    play('ours', async ({ daemon, native }) => {
      const script = `import { Message, sessionBus } from 'dbus-rx/dbus-next';
        const bus = sessionBus({ busAddress: '${daemon.address}' });
        bus.on('connect', () => (bus.send(Message.newSignal('/a', 'a.b', 'Last', 's', ['word'])), process.exit()));`;
      expect((await native.signals({ member: 'Last' }).after(() => runScript(script))).body).to.eql(['word']);
    }));

  it('delivers what is sent through `rx` just before the process exits', () =>
    play('ours', async ({ daemon, native }) => {
      const script = `import { sessionBus } from 'dbus-rx/dbus-next';
        const bus = await sessionBus({ busAddress: '${daemon.address}' }).rx;
        bus.emit({ path: '/a', interface: 'a.b', member: 'Last', signature: 's', body: ['word'] });
        process.exit();`;
      expect((await native.signals({ member: 'Last' }).after(() => runScript(script))).body).to.eql(['word']);
    }));

  it('rejects its calls when the bus goes away, and reports what is sent after that', async () => {
    const ended = new Error('the bus is gone, as planned');
    const scenario = async (stage) => {
      const { client, proxy } = await pair(stage);
      const errors = [];
      client.on('error', ({ message }) => errors.push(message));
      const calling = outcome(proxy.Tell('a'));
      await proxy.Nothing();
      await stage.daemon.kill();
      expect([(await calling).name, (await outcome(proxy.Nothing())).name]).to.eql(
        Array(2).fill('ConnectionClosedError'),
      );
      client.send(stage.dbus.Message.newSignal('/a', 'a.b', 'C'));
      expect(errors.at(-1)).to.include('closed stream');
      throw ended;
    };
    expect(await play('ours', scenario).catch((error) => error)).to.equal(ended);
  });
});
