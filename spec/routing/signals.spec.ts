import { execFileSync } from 'node:child_process';
import { expect } from 'chai';
import { firstValueFrom, map, Observable } from 'rxjs';
import { iterate } from '../../lib/index.js';
import { DAEMON, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { firstArgument, record } from '../rigs/outcomes.js';
import { need } from '../rigs/programs.js';
import { DEADLINE } from '../rigs/wait.js';

const NAME = 'org.example.Service';

/** Waits until a name has no owner, without letting the event loop run, so that no message is read meanwhile. */
function blockUntilUnowned(address, name) {
  const call = ['call', DAEMON.destination, DAEMON.path, DAEMON.interface, 'NameHasOwner', 's', name];
  const deadline = performance.now() + DEADLINE;
  while (execFileSync('busctl', [`--address=${address}`, ...call]).includes('true')) {
    if (performance.now() > deadline) throw new Error(`waited ${DEADLINE} ms for ${name} to lose its owner`);
  }
}

describe('signals from services', () => {
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
  });
  const emitFrom = ({ target, uniqueName }, text, to = '') =>
    bus.call({ ...target, destination: uniqueName, member: 'Emit', signature: 'ss', body: [text, to] });

  it('arrive by subscribe, by for await and through a pipe', async () => {
    const stream = bus.signals("interface='a.b'");
    expect(stream).to.be.instanceOf(Observable);
    const subscribed = record(stream, firstArgument);
    const piped = iterate(stream.pipe(map(firstArgument)));
    const opened = await stream.open();
    await daemon.busctl('emit', '/a', 'a.b', 'C', 's', 'hello');
    for await (const message of opened) {
      expect(message).to.deep.include({ type: 'signal', path: '/a', member: 'C', body: ['hello'] });
      break;
    }
    expect([subscribed.values, (await piped.next()).value]).to.eql([['hello'], 'hello']);
  });

  it('come only from the owner of the name, even when another sender addresses its signal to us', async () => {
    const [wanted, other] = await Promise.all([daemon.startService(), daemon.startService('org.example.Other')]);
    const everyone = record(bus.signals({ member: 'Said' }), firstArgument);
    const one = record(bus.signals({ sender: NAME, path: '/service', member: 'Said' }), firstArgument);
    await emitFrom(other, 'broadcast');
    await emitFrom(other, 'addressed', bus.uniqueName);
    await emitFrom(wanted, 'wanted');
    await emitFrom(wanted, 'wanted and addressed', bus.uniqueName);
    expect(everyone.values).to.have.length(4);
    expect(one.values).to.eql(['wanted', 'wanted and addressed']);
  });

  it('keep coming when the service starts late, restarts or is replaced', async () => {
    const received = record(bus.signals({ sender: NAME }), firstArgument);
    await roundTrip(bus);
    const first = await daemon.startService();
    await emitFrom(first, 'first');
    await first.kill();
    const second = await daemon.startService();
    await emitFrom(second, 'second');
    const third = await daemon.startService();
    await emitFrom(second, 'from the former owner', bus.uniqueName);
    await emitFrom(third, 'third');
    expect(received.values).to.eql(['first', 'second', 'third']);
  });

  it('are routed by the real owner, despite a forged NameOwnerChanged or NameAcquired', async () => {
    const forger = await daemon.connect();
    const received = await bus.signals({ sender: NAME }).open();
    const to = { ...DAEMON, destination: bus.uniqueName };
    await forger.emit({ ...to, member: 'NameOwnerChanged', signature: 'sss', body: [NAME, '', forger.uniqueName] });
    await forger.emit({ ...to, member: 'NameAcquired', signature: 's', body: [NAME] });
    await forger.emit({ ...to, member: 'Forged' });
    await roundTrip(forger);
    await emitFrom(await daemon.startService(), 'real');
    expect((await received.next()).value.body).to.eql(['real']);
    expect(bus.names).to.be.empty;
  });

  it('reach a subscription that is made right after the reply they follow', async () => {
    const { target, uniqueName } = await daemon.startService();
    const request = async () => (await bus.call({ ...target, member: 'Request', returns: 'o' })).body[0];
    for (let round = 0; round < 150; round++) {
      const path = await request();
      const sender = [NAME, uniqueName, undefined][round % 3];
      expect((await firstValueFrom(bus.signals({ sender, path }))).body).to.eql(['done']);
    }
  });

  it('reach a subscription that is made right after the reply, even if the service has exited by then', async () => {
    need('busctl');
    const service = await daemon.startService();
    const { body } = await bus.call({ ...service.target, member: 'RequestAndExit', returns: 'o' });
    // The bus sees the exit before we subscribe, while the signal is still undelivered.
    blockUntilUnowned(daemon.address, NAME);
    expect((await firstValueFrom(bus.signals({ sender: NAME, path: body[0] }))).body).to.eql(['done']);
  });

  it('are never missed when a call made just after subscribing causes them', async () => {
    const service = await daemon.startService();
    for (let round = 0; round < 200; round++) {
      const received = record(bus.signals({ sender: NAME, args: { 0: `${round}` } }));
      await emitFrom(service, `${round}`);
      expect(received.values).to.have.length(1);
      received.stop();
    }
  });

  it('do not deadlock a loop that awaits calls in a flood, and break removes the rule', async () => {
    const { target } = await daemon.startService();
    const counts = await bus.signals({ sender: NAME, member: 'Count' }).open();
    const flood = bus.call({ ...target, member: 'Flood', signature: 'u', body: [5000] });
    let expected = 0;
    for await (const { body } of counts) {
      expect(body).to.eql([expected]);
      await roundTrip(bus);
      if (++expected === 4000) break;
    }
    await flood;
    expect(await rulesOnBus(bus)).to.eql([]);
  });
});
