import { spawnSync } from 'node:child_process';
import { openSync, readdirSync } from 'node:fs';
import { expect } from 'chai';
import { DBusError, defineInterface, ProtocolError, UnixFd, Variant } from '../../lib/index.js';
import { commandOn } from '../rigs/command.js';
import { connectTo, roundTrip, startDaemon } from '../rigs/daemon.js';
import { record, rejection } from '../rigs/outcomes.js';
import { launch, ROOT } from '../rigs/programs.js';

const WITHOUT_KOFFI = { NODE_OPTIONS: '--no-addons' };
const ADVICE = '"unixFds: true"';
const Locks = defineInterface('a.Locks', {
  methods: { Take: { out: 'h' }, Describe: { out: 'a{sv}' }, Give: { in: 'h' }, Who: { out: 'u' } },
  signals: { Opened: 'h', Said: 's' },
  properties: { Lock: 'h', Name: 's' },
});

describe('a connection without unixFds, among programs that pass descriptors', () => {
  let daemon, plain, able, exported;
  const implementation = {
    methods: {
      Take: () => new UnixFd(openSync('/dev/null')),
      Describe: () => ({ name: 'lock', fd: new Variant('h', 0) }),
      Give: (fd) => fd.close(),
      Who: async ({ credentials }) => (await credentials()).uid,
    },
    properties: { Lock: 0, Name: 'a' },
  };
  const locksOf = (owner, user) => user.proxy(Locks, { destination: owner.uniqueName, path: '/a' });
  beforeEach(async () => {
    daemon = await startDaemon();
    [plain, able] = await Promise.all([daemon.connect(), daemon.connect({ unixFds: true })]);
    [, exported] = [plain, able].map((bus) => bus.export('/a', Locks, implementation));
  });

  it('says that it passes none', () => {
    expect([plain.passesDescriptors, able.passesDescriptors]).to.eql([false, true]);
  });

  it('fails a call whose result is one at once, says what to turn on, and leaks none', async () => {
    const [locks, before] = [locksOf(able, plain), readdirSync('/proc/self/fd').length];
    for (let i = 0; i < 20; i++) await rejection(locks.Take(), ProtocolError, ADVICE);
    await rejection(locks.$properties.Lock.get(), ProtocolError, ADVICE);
    expect(readdirSync('/proc/self/fd').length).to.be.at.most(before);
    await rejection(
      commandOn(daemon.address, WITHOUT_KOFFI).text('call', able.uniqueName, '/a', Locks.name, 'Take'),
      Error,
      'descriptor',
    );
  });

  it('reads the entries beside one in a dict, and throws only when that is used', async () => {
    const { name, fd } = await locksOf(able, plain).Describe();
    expect([name.value, (await locksOf(able, plain).$getAll()).Name]).to.eql(['lock', 'a']);
    expect(() => fd.value.fd).to.throw(ProtocolError, ADVICE);
    const command = commandOn(daemon.address, WITHOUT_KOFFI);
    expect(await command.text('get', able.uniqueName, '/a', Locks.name))
      .to.include('"a"')
      .and.include('descriptor');
    expect((await command.json('call', able.uniqueName, '/a', Locks.name, 'Describe'))[0].data[0].fd).to.eql({
      type: 'h',
      data: null,
    });
  });

  it('loses nothing behind one if the other side has gone before it reads', async () => {
    const address = `unix:path=${daemon.folder}/peer`;
    const peer = launch(
      process.execPath,
      [
        '--input-type=module',
        '--eval',
        `
      import { listen } from 'dbus-rx';
      const place = { path: '/a', interface: 'a.b' };
      (await listen('${address}', { unixFds: true })).subscribe((bus) => {
        process.on('SIGUSR2', async () => {
          await bus.emit({ ...place, member: 'Opened', signature: 'h', body: [0] });
          await bus.emit({ ...place, member: 'Bye' });
          await bus.close();
          (await import('node:fs')).writeFileSync('${daemon.folder}/gone', '');
        });
        console.log('connected');
      });
      console.log('listening');`,
      ],
      { cwd: ROOT },
    );
    await peer.nextLine();
    const heard = record(
      (await connectTo(address, { peer: true })).signals({ interface: 'a.b' }),
      ({ member }) => member,
    );
    await peer.nextLine();
    peer.signal('SIGUSR2');
    spawnSync('sh', ['-c', `until test -e ${daemon.folder}/gone; do sleep 0.02; done`], { timeout: 10_000 });
    await heard.ended();
    expect(heard.values).to.eql(['Bye']);
  });

  it('stays on the bus as a callee, a subscriber and a monitor', async () => {
    const heard = record(plain.signals({ sender: able.uniqueName }), ({ member }) => member);
    const seen = await plain.monitor([{ interface: Locks.name }]).open();
    await rejection(locksOf(plain, able).Give(0), DBusError, ADVICE);
    await Promise.all([exported.emit('Opened', 0), exported.emit('Said', 'later')]);
    expect(await heard.count(1)).to.eql(['Said']);
    const events = [(await seen.next()).value, (await seen.next()).value];
    expect(events.map(({ message, unreadable }) => [message.member, unreadable?.message.includes(ADVICE)])).to.eql([
      ['Opened', true],
      ['Said', undefined],
    ]);
  });

  it("learns who is calling, as does one with unixFds, and neither keeps the bus's descriptor of the caller", async () => {
    const before = readdirSync('/proc/self/fd').length;
    for (let i = 0; i < 20; i++) {
      expect([await locksOf(plain, able).Who(), await locksOf(able, plain).Who()]).to.eql([
        process.getuid(),
        process.getuid(),
      ]);
    }
    expect((await plain.daemon.GetConnectionCredentials(able.uniqueName)).ProcessID).to.equal(process.pid);
    await roundTrip(able);
    expect(readdirSync('/proc/self/fd').length).to.be.at.most(before);
    expect(await commandOn(daemon.address, WITHOUT_KOFFI).text('list')).to.include(`pid ${process.pid}`);
  });
});
