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
  let daemon, plain, withFds, exported;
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
    [plain, withFds] = await Promise.all([daemon.connect(), daemon.connect({ unixFds: true })]);
    plain.export('/a', Locks, implementation);
    exported = withFds.export('/a', Locks, implementation);
  });

  it('has passesDescriptors set to false', () => {
    expect([plain.passesDescriptors, withFds.passesDescriptors]).to.eql([false, true]);
  });

  it('rejects a call that returns a descriptor, names the option to set, and leaks no descriptor', async () => {
    const [locks, before] = [locksOf(withFds, plain), readdirSync('/proc/self/fd').length];
    for (let i = 0; i < 20; i++) await rejection(locks.Take(), ProtocolError, ADVICE);
    await rejection(locks.$properties.Lock.get(), ProtocolError, ADVICE);
    expect(readdirSync('/proc/self/fd').length).to.be.at.most(before);
    await rejection(
      commandOn(daemon.address, WITHOUT_KOFFI).text('call', withFds.uniqueName, '/a', Locks.name, 'Take'),
      Error,
      'descriptor',
    );
  });

  it('reads the other entries of a dict with a descriptor, and throws only when the descriptor is used', async () => {
    const { name, fd } = await locksOf(withFds, plain).Describe();
    expect([name.value, (await locksOf(withFds, plain).$getAll()).Name]).to.eql(['lock', 'a']);
    expect(() => fd.value.fd).to.throw(ProtocolError, ADVICE);
    const command = commandOn(daemon.address, WITHOUT_KOFFI);
    expect(await command.text('get', withFds.uniqueName, '/a', Locks.name))
      .to.include('"a"')
      .and.include('descriptor');
    expect((await command.json('call', withFds.uniqueName, '/a', Locks.name, 'Describe'))[0].data[0].fd).to.eql({
      type: 'h',
      data: null,
    });
  });

  it('receives the messages after a descriptor, even if the peer disconnected before they were read', async () => {
    const address = `unix:path=${daemon.folder}/peer`;
    const peer = launch(
      process.execPath,
      [
        '--input-type=module',
        '--eval',
        `
      import { listen } from 'dbus-rx';
      const header = { path: '/a', interface: 'a.b' };
      (await listen('${address}', { unixFds: true })).subscribe((bus) => {
        process.on('SIGUSR2', async () => {
          await bus.emit({ ...header, member: 'Opened', signature: 'h', body: [0] });
          await bus.emit({ ...header, member: 'Bye' });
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
    const received = record(
      (await connectTo(address, { peer: true })).signals({ interface: 'a.b' }),
      ({ member }) => member,
    );
    await peer.nextLine();
    peer.signal('SIGUSR2');
    // This blocks the event loop, so that nothing is read until the peer has disconnected.
    spawnSync('sh', ['-c', `until test -e ${daemon.folder}/gone; do sleep 0.02; done`], { timeout: 10_000 });
    await received.ended();
    expect(received.values).to.eql(['Bye']);
  });

  it('stays on the bus as a callee, a subscriber and a monitor', async () => {
    const received = record(plain.signals({ sender: withFds.uniqueName }), ({ member }) => member);
    const seen = await plain.monitor([{ interface: Locks.name }]).open();
    await rejection(locksOf(plain, withFds).Give(0), DBusError, ADVICE);
    await Promise.all([exported.emit('Opened', 0), exported.emit('Said', 'later')]);
    expect(await received.count(1)).to.eql(['Said']);
    const events = [(await seen.next()).value, (await seen.next()).value];
    expect(events.map(({ message, unreadable }) => [message.member, unreadable?.message.includes(ADVICE)])).to.eql([
      ['Opened', true],
      ['Said', undefined],
    ]);
  });

  it("reads a caller's credentials, as a connection with unixFds does, and neither leaks ProcessFD", async () => {
    const before = readdirSync('/proc/self/fd').length;
    for (let i = 0; i < 20; i++) {
      expect([await locksOf(plain, withFds).Who(), await locksOf(withFds, plain).Who()]).to.eql([
        process.getuid(),
        process.getuid(),
      ]);
    }
    expect((await plain.daemon.GetConnectionCredentials(withFds.uniqueName)).ProcessID).to.equal(process.pid);
    await roundTrip(withFds);
    expect(readdirSync('/proc/self/fd').length).to.be.at.most(before);
    expect(await commandOn(daemon.address, WITHOUT_KOFFI).text('list')).to.include(`pid ${process.pid}`);
  });
});
