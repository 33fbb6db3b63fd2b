import { openSync } from 'node:fs';
import { expect } from 'chai';
import { Subject } from 'rxjs';
import { beforeSleep } from '../../lib/clients/login/index.js';
import { DBusError, defineInterface, UnixFd } from '../../lib/index.js';
import { startDaemon } from '../rigs/daemon.js';
import { record } from '../rigs/outcomes.js';
import { deferred } from '../rigs/serving.js';

const Manager = defineInterface('org.freedesktop.login1.Manager', {
  methods: { Inhibit: { in: 'ssss', out: 'h' } },
  signals: { PrepareForSleep: 'b' },
});

describe('beforeSleep, with faults that logind cannot play,', () => {
  let daemon, bus, exported, asked, refusal;
  beforeEach(async () => {
    daemon = await startDaemon();
    const [server, calls] = [await daemon.connect({ unixFds: true, reconnect: true }), new Subject()];
    bus = await daemon.connect({ unixFds: true, reconnect: true });
    [asked, refusal] = [record(calls), undefined];
    const Inhibit = (what) => {
      calls.next(what);
      if (refusal) throw refusal;
      return new UnixFd(openSync('/dev/null'));
    };
    exported = server.export('/org/freedesktop/login1', Manager, { methods: { Inhibit } });
    await server.requestName('org.freedesktop.login1');
  });

  it('reports a lock that is refused on waking, and asks again at the next', async () => {
    const reported = deferred();
    await beforeSleep(bus, () => {}, { onError: reported.resolve });
    refusal = new DBusError('org.freedesktop.DBus.Error.LimitsExceeded', 'too many');
    await exported.emit('PrepareForSleep', false);
    expect((await reported.promise).message).to.equal('too many');
    refusal = undefined;
    await exported.emit('PrepareForSleep', false);
    expect(await asked.count(3)).to.eql(['sleep', 'sleep', 'sleep']);
  });

  it('takes its lock again and runs the handler after a restart of the bus', async () => {
    const ran = deferred();
    await beforeSleep(bus, () => ran.resolve('ran'));
    await daemon.kill();
    await daemon.restart();
    await asked.count(2);
    await exported.emit('PrepareForSleep', true);
    expect(await ran.promise).to.equal('ran');
  });
});
