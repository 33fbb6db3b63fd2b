import { expect } from 'chai';
import { defer, finalize, NEVER, of, startWith, take, throwError } from 'rxjs';
import { retryDelay } from '../../lib/base/backoff.js';
import { CallTimeoutError, ConnectionClosedError, DBusError, defineInterface, MarshalError } from '../../lib/index.js';
import { connectTo, roundTrip, rulesOnBus, startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';
import { runScript } from '../rigs/programs.js';

const NAME = 'org.example.Lamp';
const Lamp = defineInterface(NAME, { properties: { Level: 'u' } });
const standardError = (name) => new DBusError(`org.freedesktop.DBus.Error.${name}`);
const theOwner = (owner) => NEVER.pipe(startWith(owner));

describe('followService', () => {
  let daemon, bus;
  beforeEach(async () => {
    daemon = await startDaemon();
    bus = await daemon.connect();
  });
  async function own(options?) {
    // Without the address's guid, which a restart changes.
    const service = await connectTo(`unix:path=${daemon.socket}`);
    await service.requestName(NAME, options);
    return service;
  }

  it('follows each owner in turn, emits undefined between them, and leaves nothing behind', async () => {
    const ended = [];
    const log = record(bus.followService(NAME, (owner) => theOwner(owner).pipe(finalize(() => ended.push(owner)))));
    await log.count(1);
    const [first, second] = [await own(), await own({ queue: true })];
    await first.close();
    await second.close();
    expect(await log.count(4)).to.eql([undefined, first.uniqueName, second.uniqueName, undefined]);
    log.stop();
    expect([ended, await rulesOnBus(bus)]).to.eql([[first.uniqueName, second.uniqueName], []]);
  });

  it('goes on to the next owner after the Observable has completed, and completes with the bus', async () => {
    const first = await own();
    const log = record(bus.followService(NAME, of));
    await log.count(1);
    await first.close();
    const second = await own();
    await log.count(3);
    await bus.close();
    expect([log.values, log.completed]).to.eql([[first.uniqueName, undefined, second.uniqueName], true]);
  });

  it('waits for a service that takes its name before it exports its object', async () => {
    const service = await own();
    const level = (destination) => defer(() => bus.proxy(Lamp, { destination, path: '/' }).$properties.Level.get());
    const log = record(bus.followService(NAME, level));
    await log.count(1);
    service.export('/', Lamp, { properties: { Level: 7 } });
    expect(await log.count(2)).to.eql([undefined, 7]);
  });

  const unavailable =
    'ServiceUnknown NameHasNoOwner NoReply Spawn.ChildExited UnknownObject UnknownInterface UnknownMethod';
  for (const error of [
    ...unavailable.split(' ').map(standardError),
    new CallTimeoutError(),
    new ConnectionClosedError(),
  ]) {
    it(`emits undefined once and tries again after ${error.errorName ?? error.name}`, async () => {
      await own();
      let attempts = 0;
      const log = record(bus.followService(NAME, () => (++attempts < 3 ? throwError(() => error) : of('ready'))));
      expect(await log.count(2)).to.eql([undefined, 'ready']);
    });
  }

  it('errors for any other failure, whether the function throws it or returns it', async () => {
    await own();
    for (const error of [standardError('AccessDenied'), new DBusError('org.example.NoReply'), new RangeError()]) {
      const thrower = () => {
        throw error;
      };
      for (const each of [thrower, () => throwError(() => error)])
        expect(await record(bus.followService(NAME, each)).ended()).to.equal(error);
    }
    expect((await record(bus.followService(NAME, async () => 1)).ended()).message).to.include('an Observable');
    expect(await rulesOnBus(bus)).to.eql([]);
  });

  it('doubles its delay up to ten seconds', () => {
    expect([1, 2, 3, 9, 10, 5000].map(retryDelay)).to.eql([25, 50, 100, 6400, 10_000, 10_000]);
  });

  it('does not try again once its subscriber has left, and does not keep the process alive to try', async () => {
    await own();
    const source = `import { connect, CallTimeoutError } from 'dbus-rx';
      const bus = await connect(process.env.ADDRESS);
      const attempts = [0, 0];
      const follow = (index) => bus.followService('${NAME}', () => {
        if (++attempts[index] === 3) bus.unref();
        throw new CallTimeoutError();
      });
      const first = follow(0).subscribe(() => first.unsubscribe());
      follow(1).subscribe();
      process.on('exit', () => console.log(attempts[0], attempts[1] >= 3));`;
    expect(await runScript(source, { ADDRESS: daemon.address })).to.equal('1 true');
  });

  it('unsubscribes from an Observable whose first value ends the subscription', async () => {
    await own();
    let isEnded = false;
    await record(
      bus.followService(NAME, (owner) => theOwner(owner).pipe(finalize(() => (isEnded = true)))).pipe(take(1)),
    ).ended();
    expect(isEnded).to.equal(true);
  });

  it('emits undefined while the bus reconnects, and errors if the bus is lost for good', async () => {
    await own();
    const reconnecting = await daemon.connect({ reconnect: true });
    const [lasting, lost] = [reconnecting, bus].map((each) => record(each.followService(NAME, () => theOwner('up'))));
    await Promise.all([lasting.count(1), lost.count(1)]);
    await daemon.kill();
    expect(await lost.ended()).to.be.instanceOf(ConnectionClosedError);
    await lasting.count(2);
    const late = record(reconnecting.followService(NAME, () => theOwner('up')));
    await late.count(1);
    await daemon.restart();
    await own();
    expect([await lasting.count(3), await late.count(2)]).to.eql([
      ['up', undefined, 'up'],
      [undefined, 'up'],
    ]);
  });

  it('emits undefined if the bus cannot start the service, and follows a later owner', async () => {
    const log = record(bus.followService(NAME, () => of('up'), { start: true }));
    await log.count(1);
    await own();
    expect(await log.count(2)).to.eql([undefined, 'up']);
  });

  it('refuses bad arguments', async () => {
    expect(() => bus.followService('no name', of)).to.throw(MarshalError, 'name');
    expect(() => bus.followService(NAME)).to.throw(MarshalError, 'a function');
    expect(() => bus.followService(NAME, of, { begin: true })).to.throw(MarshalError, 'begin');
    expect(() => bus.followService(NAME, of, { start: 1 })).to.throw(MarshalError, 'start');
    await roundTrip(bus);
  });
});
